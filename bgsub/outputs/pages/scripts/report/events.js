// The events that are loaded, and the loading of more from the sheets beside the page.
const scene = dataOf("scene");
const [WIDTH, HEIGHT] = scene.size;
const hasClock = scene.zero !== null;
const eventCount = scene.days.reduce((sum, [, count]) => sum + count, 0);
const events = new Map();  // by number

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
function loadScript(file) {
  return new Promise(done => {
    const script = add(document.head, "script");
    script.onload = () => done(true);
    script.onerror = () => done(false);
    script.src = file;
  });
}

// Gives whether all of them could be read.
async function loadSheets(sheets) {
  const loaded = await Promise.all(sheets.map(sheet => sheet.loading ??= loadScript(sheet.file)));
  return loaded.every(Boolean);
}

async function eventNumbered(number) {
  if (!events.has(number)) await loadSheets(scene.sheets.filter(sheet => number <= sheet.last).slice(0, 1));
  return events.get(number);
}

takeEvents(dataOf("events"));
