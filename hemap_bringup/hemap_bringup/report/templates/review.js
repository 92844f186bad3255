// The inspector's marks and entries. Saving writes a copy of this page that holds them.
{
  const all = (selector) => [...document.querySelectorAll(selector)];
  const byId = (id) => document.getElementById(id);
  const KINDS = { debris: "Debris", false: "False", known: "Known part" };
  const written = byId("record").textContent, cards = all(".finding");
  const draftKey = `hemap ${location.pathname} ${JSON.stringify(JSON.parse(written))}`;
  let blank = null, record = JSON.parse(written), saved = JSON.stringify(record);

  // A draft outlives a reload. Some browsers give a local file no storage.
  const draft = (text) => {
    try {
      return text ? localStorage.setItem(draftKey, text) : localStorage.getItem(draftKey);
    } catch {
      return null;
    }
  };

  function showMarks() {
    const rows = all("#dispositions tr").slice(1);
    record.marks.forEach((mark, index) => {
      rows[index].cells[1].textContent = mark ? KINDS[mark.kind] : "OPEN: not reviewed";
      rows[index].cells[1].className = mark ? "" : "doubt";
      rows[index].cells[2].textContent = mark?.note ?? "";
      cards[index].querySelector(".mark").textContent = mark ? KINDS[mark.kind] : "";
      cards[index].querySelector("textarea").disabled = !mark;
      cards[index].classList.toggle("dismissed", Boolean(mark) && mark.kind !== "debris");
    });
    const open = record.marks.filter((mark) => !mark || mark.kind === "debris").length;
    byId("recount").textContent = `Since this verdict was written, the marks have changed: ${open} of ${cards.length} findings are debris, or not reviewed.`;
    byId("recount").classList.toggle("hidden", open === Number(byId("recount").dataset.open));
  }

  function showChecks() {
    const { checked } = record.review, body = document.querySelector("#checked tbody");
    body.replaceChildren();
    for (const check of checked) {
      const row = body.insertRow(), note = document.createElement("textarea"), remove = document.createElement("button");
      const [x0, y0, x1, y1] = (check.box ?? []).map((value) => value.toFixed(2));
      row.insertCell().textContent = check.box ? `x ${x0} to ${x1} m, y ${y0} to ${y1} m` : `Area ${check.area}`;
      Object.assign(note, { rows: 1, value: check.note, placeholder: "What was found", ariaLabel: "Note" });
      note.oninput = () => change(() => (check.note = note.value));
      remove.textContent = "Remove";
      remove.onclick = () => change(() => checked.splice(checked.indexOf(check), 1), showChecks);
      row.insertCell().append(note);
      row.insertCell().append(remove);
    }
    for (const box of all("[data-gap]")) box.checked = checked.some((check) => check.area === box.dataset.gap);
    byId("none-checked").classList.toggle("hidden", checked.length > 0);
    planView.showAreas(checked.filter((check) => check.box).map((check) => check.box));
  }

  function fitTexts() {
    for (const text of all("textarea")) {
      text.style.height = "0";
      text.style.height = `${text.scrollHeight + 2}px`;
    }
  }

  function change(edit = () => {}, show = showMarks) {
    edit();
    show();
    fitTexts();
    draft(JSON.stringify(record));
    if (JSON.stringify(record) !== saved) byId("saving").classList.remove("hidden");
  }

  byId("save").onclick = () => {
    saved = JSON.stringify(record);
    blank.querySelector("#record").textContent = saved.replaceAll("<", "\\u003c");
    const page = new Blob(["<!DOCTYPE html>\n", blank.outerHTML], { type: "text/html" });
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(page), download: "reviewed.html" }).click();
  };

  addEventListener("DOMContentLoaded", () => {
    blank = document.documentElement.cloneNode(true);
    record = JSON.parse(draft() ?? written);
    const { review } = record;
    for (const field of all("[data-field]")) {
      field.value = review[field.id];
      field.oninput = () => change(() => (review[field.id] = field.value));
    }
    cards.forEach((card, index) => {
      const note = card.querySelector("textarea"), position = JSON.parse(card.dataset.position);
      const choices = [...card.querySelectorAll("input")], mark = record.marks[index];
      note.value = mark?.note ?? "";
      for (const choice of choices) choice.checked = choice.value === (mark?.kind ?? "");
      card.oninput = () => change(() => {
        const kind = choices.find((choice) => choice.checked).value;
        record.marks[index] = kind ? { position, kind, note: note.value } : null;
      });
    });
    for (const box of all("[data-gap]")) {
      box.onchange = () => change(() => {
        review.checked = review.checked.filter((check) => check.area !== box.dataset.gap);
        if (box.checked) review.checked.push({ area: box.dataset.gap, box: null, note: "" });
      }, showChecks);
    }
    planView.onArea = (box) => change(() => review.checked.push({ area: "", box, note: "" }), showChecks);
    showChecks();
    change();
  });
  addEventListener("beforeprint", fitTexts);
}
