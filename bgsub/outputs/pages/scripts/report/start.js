// Tie the controls and keys to what they do, and show the first choice.
const KEYS = {
  a: playAll,
  n: () => step(1),
  p: () => step(-1),
  "+": () => changeSpeed(1),
  "=": () => changeSpeed(1),  // the same key, without Shift
  "-": () => changeSpeed(-1),
};
const PLAYER_KEYS = {ArrowRight: KEYS.n, ArrowLeft: KEYS.p};

function onKey(key) {
  const isOnEvent = dialog.open && dialog.dataset.shows === "event";
  const action = KEYS[key.key.toLowerCase()] ?? (isOnEvent && PLAYER_KEYS[key.key]);
  if (!action || key.target.matches("input[type=number], #choices select") || key.ctrlKey || key.metaKey || key.altKey) return;
  key.preventDefault();
  action();
}

async function followLink() {
  const number = location.hash.match(/^#event-(\d+)$/)?.[1], event = number && await eventNumbered(+number);
  if (!event) return;
  await include(event);
  reveal(current = event)?.scrollIntoView();
}

document.addEventListener("keydown", onKey, true);
document.addEventListener("chosen", () => {
  listFrom(0);
  drawTimeline();
  drawMap();
  byId("play-all").disabled = !chosen.length;
});
byId("track").onclick = playFromClick;
byId("overview").onclick = chooseDayFromClick;
byId("more").onclick = listMore;
byId("earlier").onclick = () => listFrom(Math.max(firstListed - PORTION, 0));
byId("play-all").onclick = playAll;
byId("previous").onclick = KEYS.p;
byId("next").onclick = KEYS.n;
byId("back").onclick = () => playSynopsis(leftAt);
for (const select of document.querySelectorAll(".speed")) select.onchange = () => setSpeed(select.value);
for (const link of document.querySelectorAll("a.digest")) onPlainClick(link, () => playWhole(link.href, "Digest"));
if (scene.synopsis) onPlainClick(byId("synopsis"), playSynopsis);
addEventListener("resize", drawTimeline);
addEventListener("hashchange", followLink);

drawAreas();
offerChoices();
choose().then(followLink);
