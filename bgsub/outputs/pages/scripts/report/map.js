// The background, with the watched area, the zones, and the paths of the chosen events.
const COLOURS = ["#ffb000", "#56c8ff", "#3cdca0", "#ff82c8", "#f0e442"];  // those of the boxes in videos
const MOST_MAPPED = 300;  // events; more would hide the scene

const outlinePath = outline => outline.map(line => `M${line.join(" ")}z`).join("");

function drawPaths(parent, event) {
  for (const [track, path] of Object.entries(event.paths)) {
    const stroke = COLOURS[track % COLOURS.length], end = path.slice(-2);
    add(parent, "polyline", {points: path.join(" "), stroke});
    add(parent, "polyline", {points: [...end, ...end].join(" "), stroke, class: "end"});
  }
}

function drawAreas() {
  const areas = byId("areas");
  areas.parentNode.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  if (scene.watched) {
    add(areas, "path", {class: "unwatched", d: `M0 0H${WIDTH}V${HEIGHT}H0z${outlinePath(scene.watched)}`});
    add(areas, "path", {class: "watched", d: outlinePath(scene.watched)});
  }
  for (const [name, outline] of scene.zones) {
    const zone = add(areas, "path", {class: "zone", d: outlinePath(outline)}), box = zone.getBBox();
    zone.dataset.name = name;
    zone.onclick = () => {
      byId("zone").value = byId("zone").value === name ? "" : name;
      choose();
    };
    add(byId("map"), "b", {style: `left:${100 * box.x / WIDTH}%;top:${100 * box.y / HEIGHT}%`}).textContent = name;
  }
}

function drawMap() {
  byId("paths").replaceChildren();
  for (const event of chosen.slice(0, MOST_MAPPED)) {
    const group = add(byId("paths"), "g", {"data-event": event.event});
    add(group, "title").textContent = `Event ${event.event}, ${when(event)}`;
    drawPaths(group, event);
    group.onclick = () => play(event);
  }
  for (const zone of byId("areas").children) zone.classList.toggle("chosen", zone.dataset.name === byId("zone").value);
  byId("mapped").textContent = chosen.length > MOST_MAPPED ? `first ${MOST_MAPPED} chosen` : "chosen";
}
