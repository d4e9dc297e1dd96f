// Which events are chosen, and in what order. Each change is told by a "chosen" event.
const MOST_AT_ONCE = 2000;  // with more, the page opens on its last day
const SHEETS_AT_ONCE = 8;  // more would keep the page from answering
const ORDERS = {
  time: (a, b) => a.event - b.event,
  newest: (a, b) => b.event - a.event,
  length: (a, b) => b.duration - a.duration,
  size: (a, b) => b.peak_area - a.peak_area,
  score: (a, b) => (b.score ?? 0) - (a.score ?? 0),  // an earlier release's events have none
  zone: (a, b) => !a.zones.length - !b.zones.length || a.zones.join().localeCompare(b.zones.join()),
};
let chosen = [];

const chosenDay = () => byId("day").value === "" ? null : +byId("day").value;
const chosenHours = () => [+byId("from").value, +byId("until").value];

// The hours may pass midnight, as from 22:00 until 06:00.
function isInHours(event, [from, until]) {
  const hour = event.at / HOUR - 24 * event.day;
  return from < until ? from <= hour && hour < until : from <= hour || hour < until;
}

function applyChoices() {
  const day = chosenDay(), hours = chosenHours(), zone = byId("zone").value;
  const shortest = +byId("length").value, smallest = +byId("size").value;
  chosen = [...events.values()]
    .filter(event => (day === null || event.day === day) && isInHours(event, hours))
    .filter(event => !zone || event.zones.includes(zone))
    .filter(event => event.duration >= shortest && event.peak_area >= smallest)
    .sort((a, b) => ORDERS[byId("sort").value](a, b) || ORDERS.time(a, b));
  byId("count").textContent = `${counted(chosen.length)} of ${counted(eventCount)} chosen`;
  offerZones();
  document.dispatchEvent(new Event("chosen"));
}

const wantedSheets = () =>
  scene.sheets.filter(sheet => !sheet.isDone && (chosenDay() === null || sheet.days.includes(chosenDay())));

// What is loaded is shown at once, and the rest when it has come.
async function choose() {
  applyChoices();
  if (!wantedSheets().length) return;
  byId("count").textContent += ", loading more";
  while (wantedSheets().length) await Promise.all(wantedSheets().slice(-SHEETS_AT_ONCE).map(loadSheet));
  applyChoices();
}

function chooseDay(day) {
  byId("day").value = day;
  return choose();
}

// Let go of whatever keeps this event out.
async function include(event) {
  if (chosen.includes(event)) return;
  for (const id of ["zone", "length", "size"]) byId(id).value = "";
  byId("from").value = 0;
  byId("until").value = 24;
  await chooseDay(chosenDay() === null ? "" : event.day);
}

// An archive may hold events of zones that are no longer drawn.
function offerZones() {
  const select = byId("zone"), offered = new Set([...select.options].map(option => option.value));
  const zones = new Set([...scene.zones.map(([name]) => name), ...[...events.values()].flatMap(event => event.zones)]);
  for (const zone of zones) if (!offered.has(zone)) select.add(new Option(zone, zone));
  select.parentNode.hidden = select.length === 1;
}

function offerChoices() {
  for (const [day, count] of scene.days) byId("day").add(new Option(`${dayName(day)} (${counted(count)})`, day));
  for (let hour = 0; hour < 24; hour++) {
    byId("from").add(new Option(`${twoDigits(hour)}:00`, hour));
    byId("until").add(new Option(`${twoDigits(hour + 1)}:00`, hour + 1, hour === 23, hour === 23));
  }
  const [firstHour, lastHour] = [scene.sections[0].start, scene.sections.at(-1).end].map(at => Math.floor(at / HOUR));
  byId("from").parentNode.hidden = byId("until").parentNode.hidden = firstHour === lastHour;
  byId("day").parentNode.hidden = scene.days.length < 2;
  if (eventCount > MOST_AT_ONCE) byId("day").value = scene.days.at(-1)[0];
  if (scene.isLive) byId("sort").value = "newest";
  byId("choices").oninput = choose;
  byId("choices").onsubmit = submit => submit.preventDefault();
}
