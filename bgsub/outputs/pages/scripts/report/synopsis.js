// Play the synopsis, with a link over each of its objects that opens the object's event.
const TAP_MARGIN = 0.01;  // of the width, around an object, for a finger
let objects = null;
let leftAt = 0;  // the seconds of the synopsis at which an event was opened

// The synopsis's script calls this. A row of `boxes` is a time, x, y, width and height.
function takeObjects(given) {
  objects = given;
}

function boxAt(boxes, time) {
  const at = boxes.findLastIndex(row => row[0] <= time), before = boxes[at], after = boxes[at + 1] ?? before;
  const share = (time - before[0]) / (after[0] - before[0] || Infinity);
  return before.map((value, column) => value + share * (after[column] - value)).slice(1);
}

async function openObject(object) {
  const event = await eventNumbered(object.event);
  if (!event) return;
  leftAt = video.currentTime;
  await include(event);
  byId("back").hidden = false;
  // A clip of stills has a pace of its own.
  play(event, event.photos ? 0 : Math.max(object.start - event.start_seconds, 0));
}

function linkOf(object) {
  const link = add(byId("objects"), "rect", {"data-track": object.track});
  add(link, "title").textContent = `Open event ${object.event}`;
  link.onclick = () => openObject(object);
  return link;
}

// A link stays one element while it moves, or a click on it would be lost.
function followObjects() {
  if (!dialog.open || dialog.dataset.shows !== "synopsis") return;
  const time = video.currentTime, margin = TAP_MARGIN * WIDTH;
  for (const object of objects ?? []) {
    if (object.boxes[0][0] <= time && time <= object.boxes.at(-1)[0]) {
      const [x, y, width, height] = boxAt(object.boxes, time);
      object.link ??= linkOf(object);
      setAll(object.link, {x: x - margin, y: y - margin, width: width + 2 * margin, height: height + 2 * margin});
    } else {
      object.link?.remove();
      object.link = null;
    }
  }
  requestAnimationFrame(followObjects);
}

function playSynopsis(seconds = 0) {
  if (!objects) loadScript(scene.synopsis);
  byId("objects").setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  byId("back").hidden = true;
  playWhole("synopsis.mp4", "Synopsis", seconds);
  byId("about").textContent = "Click an object to open its event";
  followObjects();
}
