// The chosen events in time, over what was recorded. Above it, an overview of the whole recording.
const COLUMNS = 1000;
const LEAST_LEVEL = 0.15;  // of the height, so that the smallest event still shows
const LEAST_PIXELS = 3, NEAR_PIXELS = 8;
let shownSections = scene.sections;

// One day, or some hours of it, if that is what is chosen.
function sectionsToShow() {
  const day = chosenDay() ?? (scene.days.length === 1 ? scene.days[0][0] : null);
  const [from, until] = chosenHours();
  if (day === null || (chosenDay() === null && until - from === 24)) return scene.sections;
  const [first, last] = (from < until ? [from, until] : [0, 24]).map(hour => DAY * day + HOUR * hour);
  const start = Math.max(first, scene.sections[0].start), end = Math.min(last, scene.sections.at(-1).end);
  return [start < end ? {start, end, left: 0, width: 100} : {start: first, end: last, left: 0, width: 100}];
}

// The outline of columns whose heights are shares.
const skyline = levels => `M0 1${levels.map(level => `V${(1 - level).toFixed(3)}h1`).join("")}V1z`;

function fill(levels, start, end, level) {
  const [from, to] = [start, end].map(time => placeOf(shownSections, time) * COLUMNS / 100);
  const least = Math.ceil(LEAST_PIXELS * COLUMNS / byId("track").clientWidth);
  const first = Math.min(Math.floor(from), COLUMNS - least);
  for (let at = first; at < Math.min(Math.max(to, first + least), COLUMNS); at++) levels[at] = Math.max(levels[at], level);
}

function eventLevels() {
  const levels = Array(COLUMNS).fill(0);
  const peak = Math.sqrt(chosen.reduce((most, event) => Math.max(most, event.peak_area), 1));
  for (const event of chosen) {
    const own = event.levels ?? [Math.sqrt(event.peak_area)], step = event.duration / own.length;
    own.forEach((level, at) =>
      fill(levels, event.at + at * step, event.at + (at + 1) * step, clamp(level / peak, LEAST_LEVEL, 1)));
  }
  return levels;
}

function recordedLevels() {
  const levels = Array(COLUMNS).fill(0), first = shownSections[0].start, last = shownSections.at(-1).end;
  for (const [start, end] of scene.recorded ?? [[first, last]]) {
    if (start <= last && first <= end) fill(levels, start, end, 1);
  }
  return levels;
}

function drawOverview() {
  byId("overview").hidden = shownSections === scene.sections;
  const [left, right] = [shownSections[0].start, shownSections.at(-1).end].map(time => placeOf(scene.sections, time));
  Object.assign(byId("window").style, {left: `${left}%`, width: `${right - left}%`});
  const most = Math.max(1, ...scene.levels), picture = byId("overview").querySelector("svg");
  picture.setAttribute("viewBox", `0 0 ${scene.levels.length} 1`);
  picture.firstChild.setAttribute("d", skyline(scene.levels.map(count => Math.sqrt(count / most))));
}

function drawTimeline() {
  shownSections = sectionsToShow();
  const recorded = recordedLevels();
  byId("track").querySelector("svg").setAttribute("viewBox", `0 0 ${COLUMNS} 1`);
  byId("recorded").setAttribute("d", skyline(recorded));
  byId("levels").setAttribute("d", skyline(eventLevels()));
  byId("gaps").hidden = recorded.every(Boolean);
  drawTicks(byId("ticks"), shownSections, hasClock);
  drawOverview();
}

function timeOfClick(click, sections, pixelsOn = 0) {
  const box = click.currentTarget.getBoundingClientRect();
  return timeAt(sections, 100 * (click.clientX + pixelsOn - box.left) / box.width);
}

const nearest = (items, distance) => items.reduce((a, b) => distance(b) < distance(a) ? b : a, items[0]);

// In a pause, the next event is what there is to play.
function playFromClick(click) {
  const time = timeOfClick(click, shownSections), slack = time - timeOfClick(click, shownSections, -NEAR_PIXELS);
  const distance = event => Math.max(event.at - time, time - event.at - event.duration, 0);
  const near = nearest(chosen, distance), later = chosen.filter(event => event.at > time);
  if (near && !distance(near)) return play(near, time - near.at);
  play(near && distance(near) <= slack ? near : nearest(later, distance) ?? near);
}

function chooseDayFromClick(click) {
  const day = timeOfClick(click, scene.sections) / DAY - 0.5;
  if (scene.days.length > 1) chooseDay(nearest(scene.days, ([other]) => Math.abs(other - day))[0]);
}
