// The config file that the shapes make.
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

function save() {
  if (unfinished?.points.length > 2) create(unfinished.points);
  const href = URL.createObjectURL(new Blob([configText()], {type: "application/toml"}));
  Object.assign(document.createElement("a"), {href, download: data.file}).click();
}
