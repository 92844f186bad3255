// What stands after all entries, and what is then in the way. It follows the run's own rules.
const standing = (() => {
  const subjects = JSON.parse(document.getElementById("subjects").textContent);
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
  const joined = (texts) => [...new Set(texts.filter(Boolean))].join("\n");
  const upheld = (entries) => entries.length > 0 && !entries.some((entry) => entry.withdrawn);
  const KINDS = ["debris", "open", "removed", "verified", "known", "false"]; // The most cautious first.
  const OUTCOMES = ["missing", "not_found", "found"]; // Likewise.
  const own = { subjects };

  // The run has resolved the marks in its log. They stand unless one made here replaces them.
  own.disposition = (finding) => {
    const added = log.added().filter((entry) => entry.type === "mark" && same(entry.position, finding.box.position));
    const left = finding.standing.filter((id) => !added.some((entry) => entry.replaces.includes(id)));
    const marks = [...(left.length ? [finding] : []), ...log.standing("mark", added)];
    const kind = KINDS.find((kind) => marks.some((mark) => mark.kind === kind)) ?? "open";
    return {
      kind,
      state: kind === "removed" && finding.bare ? "verified" : kind,
      note: joined(marks.map((mark) => mark.note)),
      entries: [...left.map((id) => ({ id })), ...log.standing("mark", added)],
      settled: added.length > 0 && !left.length,
    };
  };
  own.texts = (name) => log.standing("text").filter((entry) => entry.name === name);
  own.text = (name) => joined(own.texts(name).map((entry) => entry.text));
  own.acceptances = ({ box }) => log.standing("acceptance").filter((entry) => same([entry.position, entry.size], [box.position, box.size]));
  own.accepted = (excused) => upheld(own.acceptances(excused));
  own.confirmations = ({ text }) => log.standing("confirmation").filter((entry) => entry.doubt === text);
  own.ruledOut = (doubt) => upheld(own.confirmations(doubt));
  own.tools = (name) => log.standing("lost").filter((entry) => entry.name === name);
  own.lost = () => [...new Set(log.standing("lost").map((entry) => entry.name))].map((name) => (
    { name, outcome: OUTCOMES.find((outcome) => own.tools(name).some((entry) => entry.outcome === outcome)) }
  ));
  own.signatures = (role) => log.standing("signature").filter((entry) => !role || entry.role === role);
  own.holds = (signature) => log.holds(signature) && !subjects.broken.includes(signature.id);

  own.checks = () => log.standing("check").filter((check) => !check.withdrawn);
  // For each area, the hand checks that cover it. Only the run can add up two that were drawn here.
  own.areaChecks = () => {
    const checks = own.checks(), lineages = checks.map(log.lineage);
    return subjects.areas.map(({ tick, bounds, checks: earlier }) => {
      const heirs = earlier.map((id) => checks.find((_, index) => lineages[index].includes(id)));
      const holds = ([x0, y0, x1, y1]) => bounds && x0 <= bounds[0] && y0 <= bounds[1] && x1 >= bounds[2] && y1 >= bounds[3];
      const whole = checks.filter((check) => (tick.unmapped ? check.unmapped : check.patches === tick.patches) || check.outline.some(holds));
      return [...new Set([...(heirs.every(Boolean) ? heirs : []), ...whole])];
    });
  };

  own.openItems = () => {
    const labels = (things) => things.map((thing) => thing.label), covered = own.areaChecks();
    const findings = (state) => labels(subjects.findings.filter((finding) => own.disposition(finding).state === state));
    const left = subjects.areas.filter((_, index) => !covered[index].length);
    const area = Math.max(left.reduce((sum, { area }) => sum + area, 0), 0.01).toFixed(2);
    const open = {
      run: subjects.run,
      open: findings("open"),
      debris: findings("debris"),
      removed: findings("removed"),
      lost: own.lost().filter((tool) => tool.outcome === "missing").map((tool) => tool.name),
      excused: labels(subjects.excused.filter((excused) => !own.accepted(excused))),
      doubts: labels(subjects.doubts.filter((doubt) => !own.ruledOut(doubt))),
      surface: labels(left),
    };
    const kinds = subjects.words.kinds.filter(([kind]) => open[kind].length);
    return kinds.map(([kind, title, anchor]) => ({ title: title.replace("{}", area), labels: open[kind], anchor }));
  };
  return own;
})();
