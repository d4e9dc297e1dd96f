const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent), canvas = byId("canvas"), [width, height] = data.size;
const TAP_PIXELS = 6, CLOSE_PIXELS = 14;  // on the screen
const TITLES = {region: "Region", ignore: "Ignored", zone: "Zone"};
const PURPOSES = {
  region: "If there is any region, only regions are watched.",
  ignore: "An ignored area is never watched.",
  zone: "Events say which zones they entered.",
};
const GESTURES = {
  rectangle: "Drag to draw one.",
  polygon: "Tap its corners, then the first one again.",
};

// A shape has `points` (two opposite corners make a rectangle), or is a mask picture's `file`.
const shapes = data.shapes.map(({kind, name, shape}) => {
  if (typeof shape === "string") return {kind, name, file: shape};
  const points = shape.flatMap((x, at) => at % 2 ? [] : [[x, shape[at + 1]]]);
  if (points.length === 2) points[1] = [shape[0] + shape[2], shape[1] + shape[3]];
  return {kind, name, points};
});
let kind = "region", form = "rectangle", selected = null, unfinished = null, drag = null;

const clamp = (value, least, most) => Math.max(least, Math.min(value, most));
const perScreenPixel = () => width / canvas.getBoundingClientRect().width;
const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) / perScreenPixel();
const extent = (points, axis) => [Math.min, Math.max].map(pick => pick(...points.map(point => point[axis])));

function place(pointer) {
  const box = canvas.getBoundingClientRect();
  return [
    clamp(Math.round((pointer.clientX - box.left) / box.width * width), 0, width),
    clamp(Math.round((pointer.clientY - box.top) / box.height * height), 0, height),
  ];
}

function numbers({file, points}) {
  if (file) return JSON.stringify(file);
  const [[left, right], [top, bottom]] = [0, 1].map(axis => extent(points, axis));
  return `[${(points.length === 2 ? [left, top, right - left, bottom - top] : points.flat()).join(", ")}]`;
}

function configText() {
  const lines = [...data.others], of = kind => shapes.filter(shape => shape.kind === kind);
  for (const key of ["region", "ignore"]) {
    if (of(key).length) lines.push(`${key} = [${of(key).map(numbers).join(", ")}]`);
  }
  if (of("zone").length) lines.push("", "[zone]");
  for (const zone of of("zone")) lines.push(`${JSON.stringify(zone.name.trim())} = ${numbers(zone)}`);
  return lines.join("\n").trimStart() + "\n";
}

function problem() {
  const names = shapes.filter(shape => shape.kind === "zone").map(zone => zone.name.trim());
  if (names.includes("")) return "Each zone needs a name.";
  if (new Set(names).size < names.length) return "Two zones have the same name.";
  return shapes.some(({points}) => points && [0, 1].some(axis => new Set(extent(points, axis)).size < 2))
    ? "A shape has no area." : "";
}

function add(parent, tag, attributes = {}) {
  const child = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  return child;
}

function draw() {
  canvas.replaceChildren();
  const unit = perScreenPixel(), drawn = new Set([...shapes.filter(shape => shape !== selected), selected, unfinished]);
  for (const shape of [...drawn].filter(shape => shape?.points)) {
    const group = add(canvas, "g", {class: `${shape.kind} ${shape === selected ? "selected" : ""}`});
    const [a, b] = shape.points, isRectangle = shape.points.length === 2 && shape !== unfinished;
    const outline = isRectangle ? [a, [b[0], a[1]], b, [a[0], b[1]]] : shape.points;
    add(group, shape === unfinished ? "polyline" : "polygon", {points: outline.join(" ")}).shape = shape;
    const label = {x: extent(outline, 0)[0] + 8 * unit, y: extent(outline, 1)[0] + 20 * unit, "font-size": 14 * unit};
    add(group, "text", label).textContent = shape.name;
    if (shape !== selected && shape !== unfinished) continue;
    for (const point of shape.points) {
      Object.assign(add(group, "circle", {cx: point[0], cy: point[1], r: 6 * unit}), {shape, point});
    }
  }
  for (const button of document.querySelectorAll("fieldset button")) button.ariaPressed = [kind, form].includes(button.value);
  [...byId("shapes").children].forEach((item, at) => item.classList.toggle("selected", shapes[at] === selected));
  byId("help").textContent = `${PURPOSES[kind]} ${GESTURES[form]} Tap a shape, then drag it or its corners.`;
  byId("config").value = configText();
  byId("save").disabled = Boolean(byId("problem").textContent = problem());
}

function list() {
  byId("shapes").replaceChildren();
  for (const shape of shapes) {
    const item = add(byId("shapes"), "li", {class: shape.kind});
    if (shape.kind === "zone") {
      const name = add(item, "input", {"aria-label": "The zone's name"});
      name.value = shape.name;
      name.oninput = () => { shape.name = name.value.replace(/[\x00-\x1f\x7f]/g, " "); draw(); };
    } else {
      add(item, "span").textContent = TITLES[shape.kind] + (shape.file ? `: ${shape.file}` : "");
    }
    item.onfocusin = item.onpointerdown = () => { selected = shape; draw(); };
    Object.assign(add(item, "button"), {textContent: "Delete", onclick: () => remove(shape)});
  }
  draw();
}

function create(points) {
  let number = 1;
  while (shapes.some(shape => shape.name === `zone ${number}`)) number++;
  shapes.push(selected = {kind, name: kind === "zone" ? `zone ${number}` : "", points});
  unfinished = null;
  list();
}

function remove(shape) {
  shapes.splice(shapes.indexOf(shape), 1);
  selected = null;
  list();
}

function tap(point, shape) {
  if (!unfinished && (form === "rectangle" || shape?.kind === kind)) {
    selected = shape ?? null;
  } else if (unfinished?.points.length > 2 && [0, -1].some(at => apart(point, unfinished.points.at(at)) < CLOSE_PIXELS)) {
    create(unfinished.points);
  } else {
    selected = null;
    (unfinished ??= {kind, name: "", points: []}).points.push(point);
  }
}

canvas.onpointerdown = pointer => {
  if (!pointer.isPrimary || pointer.button) return;
  canvas.setPointerCapture(pointer.pointerId);
  const {shape, point} = unfinished ? {} : pointer.target;
  // Inside a shape of another kind a drag draws, so that an ignored area can lie in a region.
  const moves = shape && (shape === selected || shape.kind === kind);
  drag = {from: place(pointer), shape, point, original: moves && structuredClone(shape.points)};
};
canvas.onpointermove = pointer => {
  if (!drag || !pointer.isPrimary) return;
  const to = place(pointer);
  if (!(drag.moved ||= apart(to, drag.from) > TAP_PIXELS)) return;
  if (drag.point) {
    drag.point.splice(0, 2, ...to);
  } else if (drag.original) {
    const shift = data.size.map((side, axis) => {
      const [low, high] = extent(drag.original, axis);
      return clamp(to[axis] - drag.from[axis], -low, side - high);
    });
    (selected = drag.shape).points = drag.original.map(([x, y]) => [x + shift[0], y + shift[1]]);
  } else if (form === "rectangle") {
    create([drag.from, drag.point = to]);
  }
  draw();
};
canvas.onpointerup = canvas.onpointercancel = pointer => {
  if (drag && !drag.moved && pointer.type === "pointerup") tap(drag.from, drag.shape);
  drag = null;
  draw();
};
document.onkeydown = key => {
  if (key.target.matches("input")) return;
  if (["Delete", "Backspace"].includes(key.key) && selected) remove(selected);
  if (key.key === "Enter" && unfinished?.points.length > 2) {
    key.preventDefault();
    create(unfinished.points);
  }
  if (key.key === "Escape") selected = unfinished = null;
  draw();
};
for (const button of document.querySelectorAll("fieldset button")) {
  button.onclick = () => {
    if (button.value in TITLES) kind = button.value; else form = button.value;
    selected = unfinished = null;
    draw();
  };
}
byId("toggle").onclick = click => { click.target.ariaPressed = !(byId("heat").hidden = !byId("heat").hidden); };
byId("save").onclick = () => {
  if (unfinished?.points.length > 2) create(unfinished.points);
  const href = URL.createObjectURL(new Blob([configText()], {type: "application/toml"}));
  Object.assign(document.createElement("a"), {href, download: data.file}).click();
};
canvas.setAttribute("viewBox", `0 0 ${width} ${height}`);
byId("stage").style.maxWidth = `${70 * width / height}vh`;
addEventListener("resize", draw);
addEventListener("load", draw);
list();
