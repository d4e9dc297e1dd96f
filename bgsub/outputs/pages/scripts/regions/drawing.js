// Show the shapes on the picture, and in a list.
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

const perScreenPixel = () => width / canvas.getBoundingClientRect().width;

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
  for (const button of document.querySelectorAll("#kinds button, #forms button")) button.ariaPressed = [kind, form].includes(button.value);
  [...byId("shapes").children].forEach((item, at) => item.classList.toggle("selected", shapes[at] === selected));
  byId("help").textContent = `${PURPOSES[kind]} ${GESTURES[form]} Tap a shape, then drag it or its corners.`;
  byId("config").value = configText();
  byId("save").disabled = Boolean(byId("problem").textContent = problem());
  noteChange();
}

function list() {
  byId("shapes").replaceChildren();
  for (const shape of shapes) {
    const item = add(byId("shapes"), "li", {class: shape.kind});
    if (shape.kind === "zone") {
      const name = add(item, "input", {"aria-label": "The zone's name"});
      name.value = shape.name;
      name.oninput = () => { shape.name = name.value.replace(/[\x00-\x1f\x7f]/g, " "); draw(); };
      name.onblur = draw;
    } else {
      add(item, "span").textContent = TITLES[shape.kind] + (shape.file ? `: ${shape.file}` : "");
    }
    item.onfocusin = item.onpointerdown = () => { selected = shape; draw(); };
    Object.assign(add(item, "button"), {textContent: "Delete", onclick: () => remove(shape)});
  }
  draw();
}
