// Drags and pinches of a mouse or of fingers. A press that hardly moves stays a click.
function followGestures(element, { start = () => {}, drag, end = () => {}, pinch }) {
  const SLOP = 4; // Pixels.
  const pointers = new Map();
  let origin = null, dragged = false;
  const spread = () => {
    const [a, b] = pointers.values();
    return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, width: Math.max(Math.hypot(a.x - b.x, a.y - b.y), 1) };
  };

  element.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    if (event.isPrimary) pointers.clear();
    if (origin && dragged) end(null);
    pointers.set(event.pointerId, { x: event.clientX, y: event.clientY });
    origin = pointers.size === 1 ? pointers.get(event.pointerId) : null;
    dragged = pointers.size > 1;
  });
  addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    const from = pointers.get(event.pointerId), to = { x: event.clientX, y: event.clientY };
    if (!dragged && Math.hypot(to.x - from.x, to.y - from.y) < SLOP) return;
    if (!dragged) start(from);
    dragged = true;
    const before = pointers.size > 1 && spread();
    pointers.set(event.pointerId, to);
    if (before) pinch(spread().width / before.width, before, spread());
    else if (origin) drag(from, to, event);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, (event) => {
      if (!pointers.delete(event.pointerId)) return;
      if (origin && dragged) end(type === "pointerup" ? { x: event.clientX, y: event.clientY } : null);
      origin = null;
    });
  }
  element.addEventListener("dragstart", (event) => event.preventDefault());
  element.addEventListener("click", (event) => dragged && event.detail && event.preventDefault(), true);
}
