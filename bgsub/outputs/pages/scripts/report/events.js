// The events that are loaded, and the loading of more from the sheets beside the page.
const scene = dataOf("scene");
const [WIDTH, HEIGHT] = scene.size;
const hasClock = scene.zero !== null;
const eventCount = scene.days.reduce((sum, [, count]) => sum + count, 0);
const events = new Map();  // by number
const opened = new Promise(done => addEventListener("load", () => setTimeout(done)));

// Each sheet calls this. `at` is the start on the timeline.
function takeEvents(cards) {
  for (const card of cards) {
    const byClock = hasClock && card.start_clock;
    card.at = byClock ? Date.parse(`${card.start_clock.slice(0, 23)}Z`) / 1000 : card.start_seconds + scene.zero;
    card.day = Math.floor(card.at / DAY);
    events.set(card.event, card);
  }
}

// A page that is opened from a file may load scripts, but no data.
async function loadScript(file) {
  await opened;
  return new Promise(done => {
    const script = add(document.head, "script");
    script.onload = () => done(true);
    script.onerror = () => done(false);
    script.src = file;
  });
}

async function loadSheet(sheet) {
  if (!await (sheet.loading ??= loadScript(sheet.file))) byId("missing").hidden = false;
  sheet.isDone = true;
}

async function eventNumbered(number) {
  const sheet = scene.sheets.find(one => number <= one.last);
  if (sheet) await loadSheet(sheet);
  return events.get(number);
}

takeEvents(dataOf("events"));
