// The run's review log, and the entries that are added in this page. It only grows.
const log = (() => {
  const record = JSON.parse(document.getElementById("record").textContent);
  const prefix = `hemap ${location.pathname} ${record.run} `;
  const written = new Set(record.log.map((entry) => entry.id));
  const added = new Map(record.added.map((entry) => [entry.id, entry]));
  const saved = new Set(added.keys());
  const log = { author: "", undrafted: 0, onDraft: () => {} };

  // Each entry is drafted under a key of its own, so that one tab cannot overwrite another's.
  function readDrafts() {
    try {
      const keys = Object.keys(localStorage).filter((key) => key.startsWith(prefix));
      const drafts = keys.map((key) => JSON.parse(localStorage.getItem(key)));
      for (const entry of drafts.sort((a, b) => a.time.localeCompare(b.time))) {
        if (!written.has(entry.id)) added.set(entry.id, entry);
      }
    } catch {} // Some browsers give a local file no storage.
  }
  readDrafts();
  addEventListener("storage", () => (readDrafts(), log.onDraft()));

  // A draft from before the run went on is saved, but only the run can tell what it bears on.
  log.added = () => [...added.values()].filter((entry) => entry.evidence === record.evidence);
  const entries = () => [...record.log, ...log.added()];
  const signed = () => entries().filter((entry) => entry.type !== "signature").map((entry) => entry.id).sort();

  log.standing = (type, among = entries()) => {
    const replaced = new Set(among.flatMap((entry) => entry.replaces));
    return among.filter((entry) => entry.type === type && !replaced.has(entry.id));
  };
  log.add = (type, fields, replaced = []) => {
    const id = [...crypto.getRandomValues(new Uint8Array(8))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
    const replaces = replaced.map((entry) => entry.id);
    const entry = { ...fields, type, id, replaces, author: log.author, time: new Date().toISOString(), evidence: record.evidence };
    added.set(id, entry);
    try {
      localStorage.setItem(prefix + id, JSON.stringify(entry));
    } catch {
      log.undrafted++;
    }
    return entry;
  };
  log.sign = (role, inspector, date) => {
    log.author = inspector;
    const earlier = log.standing("signature").filter((entry) => entry.role === role);
    log.add("signature", { role, inspector, date, covers: signed() }, earlier);
  };
  // The ids of an entry and of all that it replaces, however indirectly.
  log.lineage = (entry) => {
    const ids = new Set([entry.id, ...entry.replaces]), known = entries();
    for (const id of ids) for (const earlier of known.find((own) => own.id === id)?.replaces ?? []) ids.add(earlier);
    return [...ids];
  };
  log.holds = (signature) => signature.evidence === record.evidence && String([...new Set(signature.covers)].sort()) === String(signed());
  log.unsaved = () => [...added.keys()].some((id) => !saved.has(id));
  log.serialised = () => JSON.stringify({ ...record, added: [...added.values()] }).replaceAll("<", "\\u003c");
  return log;
})();
