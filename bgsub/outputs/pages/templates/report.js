const byId = id => document.getElementById(id);
const events = JSON.parse(byId("events").textContent), scene = JSON.parse(byId("scene").textContent);
const list = document.querySelector(".events"), dialog = document.querySelector("dialog");
const video = dialog.querySelector("video"), track = byId("track");
const first = Math.min(scene.first, events[0]?.start_seconds ?? Infinity);
const length = Math.max(scene.last - first, 0.001);
const COLOURS = ["#ffb000", "#56c8ff", "#3cdca0", "#ff82c8", "#f0e442"];  // those of the boxes
const MOST_ZOOM = 4, NEAR_PIXELS = 6;
const ORDERS = {
  time: (a, b) => a.event - b.event,
  newest: (a, b) => b.event - a.event,
  length: (a, b) => b.duration - a.duration,
  size: (a, b) => b.peak_area - a.peak_area,
  score: (a, b) => (b.score ?? 0) - (a.score ?? 0),  // an earlier release's events have none
  zone: (a, b) => !a.zones.length - !b.zones.length || a.zones.join().localeCompare(b.zones.join()),
};
let shown = events, current = null, startAt = 0;

// The objects that made no event are drawn on the background, which the page holds only once.
byId("plate")?.setAttribute("href", document.querySelector(".scene img").src);

const two = number => String(Math.floor(number)).padStart(2, "0");
const timecode = seconds => `${two(seconds / 3600)}:${two(seconds / 60 % 60)}:${two(seconds % 60)}`;
function shownClock(text) {
  const [, sign, hours, minutes] = text.match(/([-+])(\d\d):(\d\d)$/) ?? [];
  const ahead = +hours || +minutes ? `${sign}${+hours}${+minutes ? `:${minutes}` : ""}` : "";
  return text.slice(0, 19).replace("T", " ") + (sign ? ` UTC${ahead}` : "");
}
const when = event => shownClock(event.start_clock) ||
  `${timecode(event.start_seconds)} – ${timecode(event.end_seconds)}`;
const about = event => [
  `${event.duration.toFixed(1)} s`, `peak ${event.peak_area.toLocaleString("en")} pixels`,
  ...(event.score === undefined ? [] : [`score ${event.score.toFixed(2)}`]), ...event.zones,
  ...(event.photos ? [event.photos.join(" to ")] : []),
].join(" · ");

// The snapshot, enlarged around the object and the paths.
function drawPicture(picture, event) {
  const [width, height] = scene.size, [x, y, w, h] = event.box ?? [0, 0, width, height];
  const points = [x - w / 2, y - h / 2, x + 1.5 * w, y + 1.5 * h, ...Object.values(event.paths).flat()];
  const shares = [width, height].map((side, axis) => points.filter((_, at) => at % 2 === axis).map(at => at / side));
  const zoom = Math.max(1, Math.min(MOST_ZOOM, ...shares.map(one => 0.9 / (Math.max(...one) - Math.min(...one)))));
  const [left, top] = shares.map(one =>
    Math.max(0, Math.min(1 - 1 / zoom, (Math.max(...one) + Math.min(...one) - 1 / zoom) / 2)));
  picture.style.aspectRatio = width * scene.aspect / height;
  picture.firstChild.style.transform = `scale(${zoom}) translate(${-100 * left}%, ${-100 * top}%)`;
  const image = picture.querySelector("img");
  // A stream's earlier run may have made no snapshots.
  image.addEventListener("error", () => { image.src = document.querySelector(".scene img").src; }, {once: true});
  image.src = event.snapshot;
  const svg = picture.querySelector("svg"), weight = width / 130 / zoom;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  for (const [number, path] of Object.entries(event.paths)) {
    // The second line is a dot, where the path ends.
    for (const [line, thickness] of [[path, weight], [[...path.slice(-2), ...path.slice(-2)], 3 * weight]]) {
      const drawn = svg.appendChild(document.createElementNS(svg.namespaceURI, "polyline"));
      drawn.setAttribute("points", line.join(" "));
      Object.assign(drawn.style, {stroke: COLOURS[number % COLOURS.length], strokeWidth: thickness});
    }
  }
}

function build(event) {
  const card = event.card = byId("card").content.firstChild.cloneNode(true);
  card.id = `event-${event.event}`;
  card.querySelector("b").textContent = `Event ${event.event}`;
  card.querySelector(".when").textContent = when(event);
  card.querySelector(".soft").textContent = about(event);
  card.firstChild.href = event.clip;
  card.firstChild.onclick = click => {
    if (click.ctrlKey || click.metaKey) return;
    click.preventDefault();
    play(event);
  };
  drawPicture(card.querySelector(".picture"), event);
  const mark = event.mark = document.createElement("a");
  Object.assign(mark, {href: `#${card.id}`, tabIndex: -1, title: `Event ${event.event}, ${when(event)}`});
  mark.style.left = `${100 * (event.start_seconds - first) / length}%`;
  mark.style.width = `${100 * event.duration / length}%`;
}

function choose() {
  const zone = byId("zone").value, shortest = +byId("length").value, smallest = +byId("size").value;
  const kept = events.filter(event =>
    (!zone || event.zones.includes(zone)) && event.duration >= shortest && event.peak_area >= smallest);
  shown = kept.slice().sort(ORDERS[byId("sort").value]);
  for (const [parent, chosen, part] of [[list, shown, "card"], [byId("marks"), kept, "mark"]]) {
    parent.replaceChildren();
    for (const event of chosen) parent.append(event[part]);
  }
  if (kept.length) kept[0].mark.tabIndex = 0;
  byId("count").textContent = `${shown.length.toLocaleString("en")} of ${events.length.toLocaleString("en")} shown`;
}

function play(event, seconds = 0) {
  if (!event) return;
  current?.card.classList.remove("current");
  (current = event).card.classList.add("current");
  history.replaceState(null, "", `#${event.card.id}`);
  byId("playing").textContent = `Event ${event.event}`;
  byId("about").textContent = `${when(event)} · ${about(event)}`;
  byId("previous").disabled = event === shown[0];
  byId("next").disabled = event === shown.at(-1);
  byId("gone").hidden = true;
  startAt = seconds;
  video.src = event.clip;
  if (!dialog.open) dialog.showModal();
  video.play().catch(() => {});  // the controls remain if the browser will not start by itself
}

const step = by => play(shown[current ? shown.indexOf(current) + by : 0]);

// In a pause, the next event is what there is to play.
track.onclick = click => {
  click.preventDefault();
  if (!click.detail) return play(shown.find(event => event.mark === click.target));  // by key
  const box = track.getBoundingClientRect(), time = first + length * (click.clientX - box.left) / box.width;
  const inOrder = shown.slice().sort(ORDERS.time), slack = length * NEAR_PIXELS / box.width;
  const within = inOrder.find(event => event.start_seconds <= time && time <= event.end_seconds);
  if (within) return play(within, time - within.start_seconds);
  const distance = event => Math.min(Math.abs(event.start_seconds - time), Math.abs(event.end_seconds - time));
  const [near] = inOrder.filter(event => distance(event) <= slack).sort((a, b) => distance(a) - distance(b));
  play(near ?? inOrder.find(event => event.start_seconds > time) ?? inOrder.at(-1));
};
track.onkeydown = key => {
  const marks = [...byId("marks").children], at = marks.indexOf(key.target);
  const next = marks[{ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: marks.length - 1}[key.key]];
  if (!next) return;
  key.preventDefault();
  key.target.tabIndex = -1;
  next.tabIndex = 0;
  next.focus();
};
document.addEventListener("keydown", key => {
  const by = {n: 1, p: -1, ...dialog.open && {ArrowRight: 1, ArrowLeft: -1}}[key.key];
  if (!by || key.ctrlKey || key.metaKey || key.altKey || key.target.matches("input, select")) return;
  key.preventDefault();
  step(by);
}, true);
byId("previous").onclick = () => step(-1);
byId("next").onclick = () => step(1);
byId("choices").oninput = choose;
byId("choices").onsubmit = submit => submit.preventDefault();
video.onloadedmetadata = () => { if (startAt) video.currentTime = Math.min(startAt, video.duration); };
video.onerror = () => { byId("gone").hidden = false; };
dialog.onclose = () => {
  video.pause();
  current.card.firstChild.focus();
};

const curve = track.querySelector("svg");
curve.setAttribute("viewBox", `0 0 ${scene.levels.length} 100`);
curve.style.width = `${100 * (scene.last - scene.first) / length}%`;
curve.firstChild.setAttribute("d", `M0 100${scene.levels.map(level => `V${100 - level}h1`).join("")}V100z`);
document.querySelectorAll(".ticks span").forEach((tick, at) => { tick.textContent = timecode(first + length * at / 2); });
for (const zone of new Set([...scene.zones, ...events.flatMap(event => event.zones)])) byId("zone").add(new Option(zone, zone));
byId("zone").parentNode.hidden = byId("zone").length === 1;
events.forEach(build);
choose();
document.getElementById(location.hash.slice(1))?.scrollIntoView();
