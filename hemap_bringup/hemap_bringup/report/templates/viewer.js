// The plan: zoom, move, measure, and draw an area that was checked by hand.
const planView = (() => {
  const svg = document.querySelector("#plan svg");
  const [scale, left, top] = ["scale", "left", "top"].map((key) => Number(svg.dataset[key]));
  const box = svg.viewBox.baseVal, whole = { x: box.x, y: box.y, width: box.width, height: box.height };
  const ruler = svg.querySelector("#ruler"), readout = document.getElementById("readout");
  const tool = () => document.querySelector("input[name=tool]:checked").value;
  const onPage = ({ x, y }) => new DOMPoint(x, y).matrixTransform(svg.getScreenCTM().inverse());
  const inMap = ({ x, y }) => [left + x / scale, top - y / scale];
  const outline = (a, b) => `M${a.x} ${a.y}H${b.x}V${b.y}H${a.x}z`;
  const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
  const view = { onArea: () => {} };
  const NARROWEST = 0.15, AROUND = 1; // Metres across the plan, and around what it is asked to show.

  // Show `width` units, with the point `at` at these shares of the width and the height.
  function frame(width, at, across = 0.5, down = 0.5) {
    width = clamp(width, NARROWEST * scale, whole.width);
    const height = (width * whole.height) / whole.width;
    const x = clamp(at.x - across * width, whole.x, whole.x + whole.width - width);
    const y = clamp(at.y - down * height, whole.y, whole.y + whole.height - height);
    Object.assign(box, { x, y, width, height });
    svg.classList.toggle("zoomed", width < whole.width);
    svg.style.setProperty("--pixel", 1 / svg.getScreenCTM().a);
  }
  function zoom(factor, at = { x: box.x + box.width / 2, y: box.y + box.height / 2 }) {
    frame(box.width / factor, at, (at.x - box.x) / box.width, (at.y - box.y) / box.height);
  }
  function move(from, to) {
    const [a, b] = [from, to].map(onPage);
    frame(box.width, { x: box.x + a.x - b.x, y: box.y + a.y - b.y }, 0, 0);
  }
  document.getElementById("zoom-in").onclick = () => zoom(2);
  document.getElementById("zoom-out").onclick = () => zoom(0.5);
  addEventListener("beforeprint", () => zoom(0));
  for (const event of ["DOMContentLoaded", "resize"]) addEventListener(event, () => setTimeout(zoom, 0, 1));
  svg.addEventListener("wheel", (event) => {
    if (document.activeElement !== svg) return; // Or it would trap the page's scrolling.
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, onPage(event));
  });
  svg.onpointermove = (event) => {
    const [x, y] = inMap(onPage(event));
    if (tool() !== "measure") readout.textContent = `x = ${x.toFixed(2)} m, y = ${y.toFixed(2)} m`;
  };
  for (const choice of document.querySelectorAll("input[name=tool]")) {
    choice.onchange = () => {
      svg.classList.toggle("drawing", tool() !== "move"); // A finger then draws, and does not scroll.
      ruler.removeAttribute("d");
      readout.textContent = "";
    };
  }

  let anchor;
  followGestures(svg, {
    start: (from) => (anchor = onPage(from)),
    drag(from, to) {
      const end = onPage(to);
      if (tool() === "move") move(from, to);
      else if (tool() === "check") ruler.setAttribute("d", outline(anchor, end));
      else {
        ruler.setAttribute("d", `M${anchor.x} ${anchor.y}L${end.x} ${end.y}`);
        readout.textContent = `${((Math.hypot(end.x - anchor.x, end.y - anchor.y) / scale) * 1000).toFixed(0)} mm`;
      }
    },
    end(to) {
      if (tool() === "check" || !to) ruler.removeAttribute("d");
      if (!to && tool() === "measure") readout.textContent = "";
      if (!to || tool() !== "check") return;
      const [[x0, y0], [x1, y1]] = [anchor, onPage(to)].map(inMap);
      const area = [Math.min(x0, x1), Math.min(y0, y1), Math.max(x0, x1), Math.max(y0, y1)];
      if (x0 !== x1 && y0 !== y1) view.onArea(area.map((value) => Number(value.toFixed(3))));
    },
    pinch(factor, from, to) {
      zoom(factor, onPage(from));
      move(from, to);
    },
  });

  // A link to a mark on the plan zooms to it. The mark links back.
  addEventListener("click", (event) => {
    const link = event.target.closest("a[data-show]");
    if (!link) return;
    event.preventDefault();
    const parts = [link.dataset.show, link.hash.slice(1)].map((id) => document.getElementById(id));
    for (const own of svg.querySelectorAll(".chosen")) own.classList.remove("chosen");
    for (const own of parts) own.classList.add("chosen");
    ruler.before(parts[1]); // On top of the marks beside it.
    const extent = (parts[0].querySelector("rect") ?? parts[0]).getBoundingClientRect();
    const [a, b] = [extent, { x: extent.right, y: extent.bottom }].map(onPage);
    const width = Math.max(b.x - a.x, ((b.y - a.y) * whole.width) / whole.height) + AROUND * scale;
    frame(width, { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });
    svg.scrollIntoView({ block: "center" });
  });

  view.pathOf = (areas) => {
    const corner = (x, y) => ({ x: (x - left) * scale, y: (top - y) * scale });
    return areas.map(([x0, y0, x1, y1]) => outline(corner(x0, y0), corner(x1, y1))).join("");
  };
  return view;
})();
