// Turns what the inspector does into entries, and shows what stands. Saving writes a copy of
// this page that holds the entries, and shows them with scripts off too.
{
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const one = (selector, root = document) => root.querySelector(selector);
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const fromTemplate = (id) => one(id).content.querySelector("tr").cloneNode(true);
  const { subjects } = standing, { words } = subjects;
  const FIELDS = all("[data-field] textarea").map((box) => box.id);
  const SIGNERS = { inspector: ["#inspector", "#date", "Signed"], second: ["#second", "#second-date", "Countersigned"] };
  let blank = null, editing = null, warnedOf = 0;

  function setText(box, text) {
    if (box !== editing) box.value = box.nextElementSibling.textContent = text;
  }
  function setChecked(box, checked) {
    box.toggleAttribute("checked", checked);
    box.checked = checked;
  }
  function setState(element, text, inTheWay) {
    element.textContent = text;
    element.classList.toggle("doubt", inTheWay);
  }

  function showDecision(root) {
    const items = standing.openItems(), headline = words.headlines[Number(!items.length)];
    one("#decision", root).className = items.length ? "blocked" : "ready";
    for (const id of ["#headline", "#now"]) one(id, root).textContent = headline;
    one("title", root).textContent = `${headline}: ${one("title", root).dataset.name}`;
    one("#open-items", root).replaceChildren(...items.map(({ title, labels, anchor }) => {
      const item = make("li", { textContent: `${title}:` });
      labels.slice(0, words.links + 1).forEach((label, index) => {
        const textContent = index < words.links ? label : `and ${labels.length - index} more`;
        item.append(" ", make("a", { href: `#${anchor.replace("{}", label)}`, textContent }));
      });
      return item;
    }));
  }

  function showMarks(root) {
    const rows = all("#dispositions tbody tr", root);
    all(".finding", root).forEach((card, index) => {
      const { kind, state, note, settled } = standing.disposition(subjects.findings[index]);
      const [, word, remark] = rows[index].cells;
      for (const part of [card, one(`#pin-${subjects.findings[index].label}`, root), rows[index]]) {
        for (const name in words.states) part.classList.toggle(name, name === state);
      }
      word.textContent = one(".mark", card).textContent = words.states[state];
      remark.textContent = note;
      one(".notice", card)?.classList.toggle("hidden", settled);
      setText(one("textarea", card), note);
      one("textarea", card).disabled = kind === "open";
      for (const choice of all("input", card)) setChecked(choice, choice.value === kind);
    });
  }

  function showTicks(root, selector, things, isTicked, [no, yes]) {
    all(selector, root).forEach((input, index) => {
      const ticked = isTicked(things[index]);
      setState(one(".state", input.closest("article")), ticked ? yes : no, !ticked);
      setChecked(input, ticked);
    });
  }

  function showChecks(root) {
    const checks = standing.checks(), body = one("#checked tbody", root), covered = standing.areaChecks();
    // Rows that stay are not made anew, or a click that ends an edit would miss its button.
    for (const row of [...body.rows]) if (!checks.some((check) => check.id === row.check?.id)) row.remove();
    for (const check of checks.filter(({ id }) => ![...body.rows].some((row) => row.check.id === id))) {
      const row = Object.assign(body.appendChild(fromTemplate("#check-row")), { check });
      const amend = (fields) => (row.check = log.add("check", { ...row.check, ...fields }, [row.check]));
      row.cells[0].textContent = check.place;
      setText(one("textarea", row), check.note);
      one("textarea", row).commit = (note) => amend({ note });
      one("button", row).onclick = () => (amend({ withdrawn: true }), show());
    }
    all("#areas input", root).forEach((box, index) => {
      setChecked(box, covered[index].length > 0);
      one(`#outline-${box.dataset.area}`, root)?.classList.toggle("checked", box.checked);
    });
    one("#none-checked", root).classList.toggle("hidden", checks.length > 0);
    one("#hand-checked", root).setAttribute("d", planView.pathOf(checks.flatMap((check) => check.outline)));
  }

  function showLost(root) {
    const tools = standing.lost(), body = one("#lost tbody", root);
    for (const row of [...body.rows]) if (!row.tool) row.remove();
    for (const { name, outcome } of tools) {
      const row = [...body.rows].find((row) => row.tool === name) ?? body.appendChild(fromTemplate("#lost-row"));
      row.tool = row.cells[0].textContent = name;
      setState(row.cells[1], words.outcomes[outcome], outcome === "missing");
      for (const button of all("button", row)) {
        button.disabled = button.value === outcome;
        button.onclick = () => (log.add("lost", { name, outcome: button.value }, standing.tools(name)), show());
      }
    }
    const names = tools.filter((tool) => tool.outcome === "not_found").map((tool) => tool.name).join(", ");
    one("#not-found", root).textContent = names && words.notFound.replace("{}", () => names);
    one("#lost", root).classList.toggle("none", !tools.length);
  }

  function showSignOff(root) {
    const signer = ({ inspector, date }) => inspector + (date && ` (${date})`), lines = [];
    for (const name of FIELDS) setText(one(`#${name}`, root), standing.text(name));
    for (const [role, [name, date, verb]] of Object.entries(SIGNERS)) {
      const holding = standing.signatures(role).filter(standing.holds).pop();
      setText(one(name, root), holding?.inspector ?? "");
      setText(one(date, root), holding?.date ?? "");
      if (holding?.inspector) lines.push(`${verb} by ${signer(holding)}.`);
    }
    const outdated = standing.signatures().filter((signature) => signature.inspector && !standing.holds(signature));
    const notices = outdated.map((signature) => words.void.replace("{}", () => signer(signature)));
    one("#void", root).replaceChildren(...notices.map((textContent) => make("li", { textContent })));
    one("#signed", root).textContent = [...lines, ...notices].join(" ") || "Not signed.";
  }

  function show(root = document) {
    showDecision(root);
    showMarks(root);
    showTicks(root, "#excused input", subjects.excused, standing.accepted, ["NOT ACCEPTED", "Accepted"]);
    showTicks(root, "#doubts input", subjects.doubts, standing.ruledOut, ["NOT RULED OUT", "Ruled out"]);
    showChecks(root);
    showLost(root);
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
  addEventListener("beforeunload", (event) => {
    if (editing) commit();
    if (log.undrafted > warnedOf) event.preventDefault();
  });

  function save() {
    commit();
    const copy = blank.cloneNode(true);
    show(copy);
    one("#record", copy).textContent = log.serialised();
    const page = new TextEncoder().encode(`<!DOCTYPE html>\n${copy.outerHTML}\n`.replace(/\r\n?/g, "\n"));
    const file = new Blob([page, words.checksum.replace("{}", sha256(page))], { type: "text/html" });
    make("a", { href: URL.createObjectURL(file), download: "reviewed.html" }).click();
    warnedOf = log.undrafted;
  }

  function connectFindings() {
    all(".finding").forEach((card, index) => {
      const finding = subjects.findings[index];
      const mark = (fields) => {
        const { kind, note, entries } = standing.disposition(finding);
        log.add("mark", { ...finding.box, kind, note, ...fields }, entries);
      };
      one("textarea", card).commit = (note) => mark({ note });
      for (const choice of all("input", card)) choice.onclick = () => (mark({ kind: choice.value }), show());
    });
  }

  function connectTicks(selector, things, type, fieldsOf, entriesOf) {
    all(selector).forEach((input, index) => {
      const thing = things[index];
      input.onchange = () => (log.add(type, { ...fieldsOf(thing), withdrawn: !input.checked }, entriesOf(thing)), show());
    });
  }

  function connectChecks() {
    const check = (fields) => log.add("check", { outline: [], note: "", withdrawn: false, ...fields });
    all("#areas input").forEach((box, index) => {
      box.onchange = () => {
        if (box.checked) check(subjects.areas[index].tick);
        else for (const own of standing.areaChecks()[index]) log.add("check", { ...own, withdrawn: true }, [own]);
        show();
      };
    });
    planView.onArea = (box) => {
      const [x0, y0, x1, y1] = box.map((value) => value.toFixed(2));
      check({ outline: [box], place: `x ${x0} to ${x1} m, y ${y0} to ${y1} m, at every height` });
      show();
    };
  }

  function addLostTool() {
    const name = one("#lost-name").value.trim();
    if (name) log.add("lost", { name, outcome: "missing" }, standing.tools(name));
    one("#lost-name").value = "";
    show();
  }

  addEventListener("DOMContentLoaded", () => {
    blank = document.documentElement.cloneNode(true);
    document.body.classList.add("scripted");
    for (const name of FIELDS) one(`#${name}`).commit = (text) => log.add("text", { name, text }, standing.texts(name));
    for (const [role, [name, date]] of Object.entries(SIGNERS)) {
      one(name).commit = one(date).commit = () => log.sign(role, one(name).value, one(date).value);
    }
    connectFindings();
    connectTicks("#excused input", subjects.excused, "acceptance", ({ box }) => box, standing.acceptances);
    connectTicks("#doubts input", subjects.doubts, "confirmation", ({ text }) => ({ doubt: text }), standing.confirmations);
    connectChecks();
    one("#add-lost").onclick = one("#lost-name").onchange = addLostTool;
    one("#save").onclick = save;
    log.onDraft = show;
    show();
  });
}
