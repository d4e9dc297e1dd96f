// The shapes, and what is being done to them.
const data = dataOf("data"), canvas = byId("canvas"), [width, height] = data.size;

// A shape has `points` (two opposite corners make a rectangle), or is a mask picture's `file`.
let shapes = data.shapes.map(({kind, name, shape}) => {
  if (typeof shape === "string") return {kind, name, file: shape};
  const points = shape.flatMap((x, at) => at % 2 ? [] : [[x, shape[at + 1]]]);
  if (points.length === 2) points[1] = [shape[0] + shape[2], shape[1] + shape[3]];
  return {kind, name, points};
});
let kind = "region", form = "rectangle", selected = null, unfinished = null, drag = null;

const extent = (points, axis) => [Math.min, Math.max].map(pick => pick(...points.map(point => point[axis])));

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
