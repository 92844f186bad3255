// The 3D view. It has its own depth buffer, because remote desktops often have no WebGL.
{
  const scene = JSON.parse(document.getElementById("scene").textContent);
  const decode = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const points = new Uint16Array(decode(scene.points).buffer);
  const areas = decode(scene.areas);
  const sides = decode(scene.sides);
  const normals = new Int8Array(decode(scene.normals).buffer);
  const colours = Uint32Array.from(areas, (area, i) => {
    const light = 0.78 + (0.077 * normals[3 * i] + 0.055 * normals[3 * i + 1] + 0.198 * normals[3 * i + 2]) / 127;
    const [red, green, blue] = scene.colours[area].map((value) => value * light);
    return (255 << 24) | (blue << 16) | (green << 8) | red;
  });

  const canvas = document.querySelector("#belief canvas");
  const context = canvas.getContext("2d");
  const filters = [...document.querySelectorAll("[data-state]")];
  const NEAR = 0.05, BEHIND = 0.08; // Metres: the nearest that is drawn, and the depth that hides.
  const LIFT = 0.04; // Metres. At a low angle, the floor's own squares would hide a flat finding.
  const PIN = 14; // Pixels.
  let width, height, focal, image, pixels, depths, view, pins = [];
  let pending = false;

  function resize() {
    [width, height] = [canvas.width, canvas.height] = [canvas.clientWidth || 1, canvas.clientHeight || 1];
    focal = 0.8 * Math.max(width, height);
    image = context.createImageData(width, height);
    pixels = new Uint32Array(image.data.buffer);
    depths = new Float32Array(width * height);
  }

  // The camera's right, down and forward directions in the map.
  function axes() {
    const [cy, sy] = [Math.cos(view.yaw), Math.sin(view.yaw)];
    const [cp, sp] = [Math.cos(view.pitch), Math.sin(view.pitch)];
    return [[cy, sy, 0], [sy * sp, -cy * sp, -cp], [-sy * cp, cy * cp, -sp]];
  }

  // Gives a function from a place in metres to its pixel and depth.
  function projection() {
    const [[rx, ry], [dx, dy, dz], [fx, fy, fz]] = axes();
    const [tx, ty, tz] = view.target;
    return (x, y, z) => {
      [x, y, z] = [x - tx, y - ty, z - tz];
      const depth = fx * x + fy * y + fz * z + view.distance;
      const u = width / 2 + (focal * (rx * x + ry * y)) / depth;
      return [u, height / 2 + (focal * (dx * x + dy * y + dz * z)) / depth, depth];
    };
  }

  function drawPatches(project) {
    const shown = filters.map((filter) => filter.checked);
    const { step } = scene, forward = axes()[2];
    const [ex, ey, ez] = view.target.map((value, axis) => value - forward[axis] * view.distance);
    pixels.fill(0xfffcfaf8);
    depths.fill(Infinity);
    for (let i = 0; i < areas.length; i++) {
      if (!shown[areas[i]]) continue;
      const x = points[3 * i] * step, y = points[3 * i + 1] * step, z = points[3 * i + 2] * step;
      // Only a face's inner side is drawn, so the roof and the near wall hide nothing.
      if (normals[3 * i] * (ex - x) + normals[3 * i + 1] * (ey - y) + normals[3 * i + 2] * (ez - z) < 0) continue;
      const [u, v, depth] = project(x, y, z);
      if (depth < NEAR) continue;
      const half = Math.min(Math.max((0.00062 * sides[i] * focal) / depth, 1), 80);
      const [left, right] = [Math.max(Math.round(u - half), 0), Math.min(u + half, width)];
      for (let row = Math.max(Math.round(v - half), 0); row < Math.min(v + half, height); row++) {
        for (let at = row * width + left; at < row * width + right; at++) {
          if (depth >= depths[at]) continue;
          depths[at] = depth;
          pixels[at] = colours[i];
        }
      }
    }
    context.putImageData(image, 0, 0);
  }

  function drawFinding(project, { number, centre, size }) {
    const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((bits) =>
      project(...centre.map((value, axis) => value + size[axis] * (((bits >> axis) & 1) - 0.5))),
    );
    const [x, y, z] = centre;
    const inSight = ([u, v, depth]) => u >= 0 && u < width && depth - BEHIND < depths[Math.floor(v) * width + Math.floor(u)];
    if (corners.some((corner) => corner[2] < NEAR) || ![project(...centre), project(x, y, z + size[2] / 2 + LIFT)].some(inSight)) return;
    const [u] = project(...centre);
    const v = Math.max(Math.min(...corners.map((corner) => corner[1])) - PIN - 4, PIN);
    pins.push({ number, u, v });
    context.strokeStyle = context.fillStyle = "#c4161c";
    context.lineWidth = 1.5;
    context.beginPath();
    corners.forEach(([x, y], bits) => {
      for (const bit of [1, 2, 4]) {
        context.moveTo(x, y);
        context.lineTo(...corners[bits | bit].slice(0, 2));
      }
    });
    context.stroke();
    context.beginPath();
    context.arc(u, v, PIN, 0, 2 * Math.PI);
    context.fill();
    Object.assign(context, { fillStyle: "#fff", font: "bold 14px sans-serif", textAlign: "center" });
    context.fillText(number, u, v + 5);
  }

  function draw() {
    pending = false;
    const project = projection();
    drawPatches(project);
    pins = [];
    for (const finding of scene.findings) drawFinding(project, finding);
    canvas.setAttribute("aria-description", `Findings in sight: ${pins.map((pin) => pin.number).join(", ") || "none"}`);
  }

  function change(values) {
    view = { ...view, ...values };
    view.pitch = Math.min(Math.max(view.pitch, -Math.PI / 2), Math.PI / 2);
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }

  function reset() {
    const [x, y, z] = scene.extent;
    const distance = focal * Math.max((1.15 * x) / width, (0.95 * y + 0.6 * z) / height) + 0.3 * y;
    change({ target: [x / 2, y / 2, z / 3], distance, yaw: -0.12, pitch: 0.95 });
    choose(null);
  }

  // From where its best photo was taken, so that nothing is in between.
  function lookAt({ number, centre, eye }) {
    const [x, y, z] = centre.map((value, axis) => value - eye[axis]);
    change({ target: centre, distance: Math.hypot(x, y, z), yaw: Math.atan2(-x, y), pitch: Math.atan2(-z, Math.hypot(x, y)) });
    choose(number);
  }

  function choose(number) {
    for (const links of document.querySelectorAll("[data-chosen]")) links.classList.toggle("hidden", Number(links.dataset.chosen) !== number);
  }

  const turn = (yaw, pitch) => change({ yaw: view.yaw + yaw, pitch: view.pitch + pitch });
  const zoom = (factor) => change({ distance: Math.max(view.distance * factor, 0.3) });
  function move(from, to) {
    const [right, down] = axes();
    const shift = (axis) => ((right[axis] * (to.x - from.x) + down[axis] * (to.y - from.y)) * view.distance) / focal;
    change({ target: view.target.map((value, axis) => value - shift(axis)) });
  }

  followGestures(canvas, {
    drag: (from, to, { shiftKey }) => (shiftKey ? move(from, to) : turn((from.x - to.x) / 200, (to.y - from.y) / 200)),
    pinch: (factor, from, to) => (move(from, to), zoom(1 / factor)),
  });
  canvas.onclick = ({ offsetX, offsetY, defaultPrevented }) => {
    const pin = pins.findLast(({ u, v }) => Math.hypot(u - offsetX, v - offsetY) < 1.6 * PIN);
    if (pin && !defaultPrevented) document.querySelector(`[data-chosen="${pin.number}"] a`).click();
  };
  canvas.onwheel = (event) => {
    if (document.activeElement !== canvas) return; // Otherwise the page could not be scrolled past it.
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.15 : 1 / 1.15);
  };
  canvas.onkeydown = (event) => {
    const action = {
      ArrowLeft: () => turn(0.1, 0),
      ArrowRight: () => turn(-0.1, 0),
      ArrowUp: () => turn(0, -0.1),
      ArrowDown: () => turn(0, 0.1),
      "+": () => zoom(1 / 1.25),
      "-": () => zoom(1.25),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  };
  for (const filter of filters) filter.onchange = () => change({});
  document.getElementById("reset-view").onclick = reset;
  for (const button of document.querySelectorAll("[data-finding]")) {
    button.onclick = () => {
      lookAt(scene.findings[button.dataset.finding]);
      canvas.scrollIntoView({ block: "center" });
    };
  }
  // The canvas has no size until the page is known to have scripts.
  new ResizeObserver(() => {
    resize();
    if (!view && canvas.clientWidth) reset();
    if (view) draw();
  }).observe(canvas);
}
