// The plan: zoom, move, measure, and draw an area that was checked by hand.
const planView = (() => {
  const svg = document.querySelector("#plan svg");
  const [scale, left, top] = ["scale", "left", "top"].map((key) => Number(svg.dataset[key]));
  const box = svg.viewBox.baseVal, whole = { x: box.x, y: box.y, width: box.width, height: box.height };
  const ruler = svg.querySelector("#ruler"), readout = document.getElementById("readout");
  const tool = () => document.querySelector("input[name=tool]:checked").value;
  const onPage = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const inMap = ({ x, y }) => [left + x / scale, top - y / scale];
  const outline = (a, b) => `M${a.x} ${a.y}H${b.x}V${b.y}H${a.x}z`;
  const view = { onArea: () => {} };

  function zoom(factor, at = { x: box.x + box.width / 2, y: box.y + box.height / 2 }) {
    const width = Math.min(Math.max(box.width / factor, 0.15 * scale), whole.width), k = width / box.width;
    const next = { x: at.x - (at.x - box.x) * k, y: at.y - (at.y - box.y) * k, width, height: box.height * k };
    Object.assign(box, width === whole.width ? whole : next);
    svg.classList.toggle("zoomed", width < whole.width);
    svg.classList.toggle("close", width < whole.width / 2.5);
  }
  document.getElementById("zoom-in").onclick = () => zoom(2);
  document.getElementById("zoom-out").onclick = () => zoom(0.5);
  addEventListener("beforeprint", () => zoom(0));
  svg.addEventListener("wheel", (event) => {
    if (document.activeElement !== svg) return; // Or it would trap the page's scrolling.
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, onPage(event));
  });

  let from = null;
  svg.onpointerdown = (event) => {
    if (event.button || event.target.closest("a") && tool() === "move") return;
    from = onPage(event);
    svg.setPointerCapture(event.pointerId);
  };
  svg.onpointermove = (event) => {
    const to = onPage(event), [x, y] = inMap(to);
    if (!from) {
      if (tool() !== "measure") readout.textContent = `x = ${x.toFixed(3)} m, y = ${y.toFixed(3)} m`;
    } else if (tool() === "move") {
      if (box.width < whole.width) Object.assign(box, { x: box.x + from.x - to.x, y: box.y + from.y - to.y });
    } else if (tool() === "measure") {
      ruler.setAttribute("d", `M${from.x} ${from.y}L${to.x} ${to.y}`);
      readout.textContent = `${(Math.hypot(to.x - from.x, to.y - from.y) / scale * 1000).toFixed(0)} mm`;
    } else ruler.setAttribute("d", outline(from, to));
  };
  svg.onpointerup = (event) => {
    if (from && tool() === "check") {
      const [[x0, y0], [x1, y1]] = [from, onPage(event)].map(inMap);
      const area = [Math.min(x0, x1), Math.min(y0, y1), Math.max(x0, x1), Math.max(y0, y1)];
      if (x0 !== x1 && y0 !== y1) view.onArea(area.map((value) => Number(value.toFixed(3))));
      ruler.removeAttribute("d");
    }
    from = null;
  };

  view.pathOf = (areas) => {
    const corner = (x, y) => ({ x: (x - left) * scale, y: (top - y) * scale });
    return areas.map(([x0, y0, x1, y1]) => outline(corner(x0, y0), corner(x1, y1))).join("");
  };
  return view;
})();
