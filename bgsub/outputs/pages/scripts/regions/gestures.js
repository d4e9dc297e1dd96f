// Draw, move and select shapes with a mouse or a finger.
const TAP_PIXELS = 6, CLOSE_PIXELS = 14;  // on the screen

const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) / perScreenPixel();

function place(pointer) {
  const box = canvas.getBoundingClientRect();
  return [
    clamp(Math.round((pointer.clientX - box.left) / box.width * width), 0, width),
    clamp(Math.round((pointer.clientY - box.top) / box.height * height), 0, height),
  ];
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
