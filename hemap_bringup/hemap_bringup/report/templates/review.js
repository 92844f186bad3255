// Turns what the inspector does into entries, and shows what stands. Saving writes a copy of
// this page that holds the entries, and shows them with scripts off too.
{
  const KINDS = { debris: "Debris", open: "", known: "Known part", false: "False" }; // The most cautious first.
  const FIELDS = ["asset", "operator", "equipment", "remarks"];
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const one = (selector, root = document) => root.querySelector(selector);
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
  const joined = (texts) => [...new Set(texts.filter(Boolean))].join("\n");
  const subjects = JSON.parse(one("#subjects").textContent);
  let blank = null, editing = null;

  // The run has resolved the marks in its log. They stand unless one made here replaces them.
  function disposition(finding) {
    const own = log.added().filter((entry) => entry.type === "mark" && same(entry.position, finding.box.position));
    const left = finding.standing.filter((id) => !own.some((entry) => entry.replaces.includes(id)));
    const marks = [...(left.length ? [finding] : []), ...log.standing("mark", own)];
    const kind = Object.keys(KINDS).find((kind) => marks.some((mark) => mark.kind === kind)) ?? "open";
    const standing = [...left.map((id) => ({ id })), ...log.standing("mark", own)];
    return { kind, note: joined(marks.map((mark) => mark.note)), standing, settled: own.length > 0 && !left.length };
  }
  const texts = (name) => log.standing("text").filter((entry) => entry.name === name);
  const checks = () => log.standing("check").filter((check) => !check.withdrawn);
  const checksOf = (gap) => checks().filter((check) => [gap.outline, ...gap.within].some((own) => same(own, check.outline)));
  const acceptances = (box) => log.standing("acceptance").filter((entry) => same(entry.position, box.position) && same(entry.size, box.size));

  function setText(box, text) {
    if (box !== editing) box.value = box.nextElementSibling.textContent = text;
  }
  function setChecked(box, checked) {
    box.toggleAttribute("checked", checked);
    box.checked = checked;
  }
  function setList(list, lines) {
    list.replaceChildren(...lines.map((line) => Object.assign(document.createElement("li"), { textContent: line })));
  }

  function showMarks(root) {
    const rows = all("#dispositions tr", root).slice(1), pins = all(".pin", root);
    let found = 0;
    all(".finding", root).forEach((card, index) => {
      const { kind, note, settled } = disposition(subjects.findings[index]);
      const dismissed = kind === "false" || kind === "known", [, word, remark] = rows[index].cells;
      Object.assign(word, { textContent: KINDS[kind] || "OPEN: not reviewed", className: kind === "open" ? "doubt" : "" });
      remark.textContent = note;
      one(".mark", card).textContent = KINDS[kind];
      one(".notice", card)?.classList.toggle("hidden", settled);
      setText(one("textarea", card), note);
      one("textarea", card).disabled = kind === "open";
      for (const choice of all("input", card)) setChecked(choice, choice.value === kind);
      for (const part of [card, pins[index]]) part.classList.toggle("dismissed", dismissed);
      found += !dismissed;
    });
    return found;
  }

  function showExcused(root) {
    return all("#excused input", root).map((input, index) => {
      const own = acceptances(subjects.excused[index]), accepted = own.length > 0 && !own.some((entry) => entry.withdrawn);
      const state = one(".state", input.closest("article"));
      state.textContent = accepted ? "Accepted" : "NOT ACCEPTED";
      state.classList.toggle("doubt", !accepted);
      setChecked(input, accepted);
      return accepted;
    }).every(Boolean);
  }

  function showVerdict(root, { level, headline, review }) {
    one("#verdict", root).className = level;
    one("h1", root).textContent = headline;
    one("title", root).textContent = `${one("title", root).dataset.site}: ${headline}`;
    setList(one("#review-lines", root), review);
  }

  function showChecks(root) {
    const standing = checks(), body = one("#checked tbody", root);
    // Rows that stay are not made anew, or a click that ends an edit would miss its button.
    for (const row of [...body.rows]) if (!standing.some((check) => check.id === row.check?.id)) row.remove();
    for (const check of standing.filter(({ id }) => ![...body.rows].some((row) => row.check.id === id))) {
      const row = Object.assign(body.appendChild(one("#check-row").content.querySelector("tr").cloneNode(true)), { check });
      const amend = (fields) => (row.check = log.add("check", { ...row.check, ...fields }, [row.check]));
      row.cells[0].textContent = check.place;
      setText(one("textarea", row), check.note);
      one("textarea", row).commit = (note) => amend({ note });
      one("button", row).onclick = () => (amend({ withdrawn: true }), show());
    }
    for (const box of all("[data-gap]", root)) setChecked(box, checksOf(subjects.gaps[box.dataset.gap]).length > 0);
    one("#none-checked", root).classList.toggle("hidden", standing.length > 0);
    one("#hand-checked", root).setAttribute("d", planView.pathOf(standing.flatMap((check) => check.outline)));
  }

  function showSignOff(root) {
    for (const name of FIELDS) setText(one(`#${name}`, root), joined(texts(name).map((entry) => entry.text)));
    const signatures = log.standing("signature"), holding = signatures.filter(log.holds).pop();
    for (const name of ["inspector", "date"]) setText(one(`#${name}`, root), holding?.[name] ?? "");
    const outdated = signatures.filter((signature) => signature.inspector && !log.holds(signature));
    const notice = ({ inspector, date }) => subjects.void.replace("{}", () => inspector + (date && ` (${date})`));
    setList(one("#void", root), outdated.map(notice));
  }

  function show(root = document) {
    showVerdict(root, subjects.verdicts[showMarks(root)][Number(showExcused(root))]);
    showChecks(root);
    showSignOff(root);
    if (log.unsaved()) one("#saving").classList.remove("hidden");
  }

  // Text becomes an entry when its box is left, and before the page is saved, printed or closed.
  function commit() {
    const box = editing;
    editing = null;
    box?.commit(box.value);
    show();
  }
  addEventListener("input", ({ target }) => {
    if (!target.commit) return;
    editing = target;
    target.nextElementSibling.textContent = target.value;
    one("#saving").classList.remove("hidden");
  });
  for (const event of ["focusout", "beforeprint", "pagehide", "visibilitychange"]) {
    addEventListener(event, () => editing && commit());
  }

  one("#save").onclick = () => {
    commit();
    const copy = blank.cloneNode(true);
    show(copy);
    one("#record", copy).textContent = log.serialised();
    const page = new Blob(["<!DOCTYPE html>\n", copy.outerHTML], { type: "text/html" });
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(page), download: "reviewed.html" }).click();
  };

  addEventListener("DOMContentLoaded", () => {
    blank = document.documentElement.cloneNode(true);
    document.body.classList.add("scripted");
    for (const name of FIELDS) one(`#${name}`).commit = (text) => log.add("text", { name, text }, texts(name));
    one("#inspector").commit = one("#date").commit = () => log.sign(one("#inspector").value, one("#date").value);
    all(".finding").forEach((card, index) => {
      const finding = subjects.findings[index];
      const mark = (fields) => {
        const { kind, note, standing } = disposition(finding);
        log.add("mark", { ...finding.box, kind, note, ...fields }, standing);
      };
      one("textarea", card).commit = (note) => mark({ note });
      for (const choice of all("input", card)) choice.onclick = () => (mark({ kind: choice.value }), show());
    });
    all("#excused input").forEach((input, index) => {
      const box = subjects.excused[index];
      input.onchange = () => (log.add("acceptance", { ...box, withdrawn: !input.checked }, acceptances(box)), show());
    });
    const check = (outline, place) => log.add("check", { outline, place, note: "", withdrawn: false });
    for (const box of all("[data-gap]")) {
      const gap = subjects.gaps[box.dataset.gap];
      box.onchange = () => {
        if (box.checked) check(gap.outline, gap.place);
        else for (const own of checksOf(gap)) log.add("check", { ...own, withdrawn: true }, [own]);
        show();
      };
    }
    planView.onArea = (box) => {
      const [x0, y0, x1, y1] = box.map((value) => value.toFixed(2));
      check([box], `x ${x0} to ${x1} m, y ${y0} to ${y1} m`);
      show();
    };
    log.onDraft = show;
    show();
  });
}
