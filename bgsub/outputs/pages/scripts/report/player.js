// Play one event, or all the chosen ones in turn.
const canPlay = scene.hasClips || scene.input !== null;
const dialog = document.querySelector("dialog"), video = dialog.querySelector("video");
let current = null;  // the event that was played last
let part = null;  // the seconds of the video that show it; null while something else plays

function videoOf(event) {
  return scene.hasClips ? event.clip : `${scene.input}#t=${event.start_seconds}`;
}

function openVideo(file, seconds, title, details) {
  byId("playing").textContent = title;
  byId("about").textContent = details;
  byId("gone").hidden = true;
  video.src = file;
  video.onloadedmetadata = () => { if (seconds) video.currentTime = Math.min(seconds, video.duration); };
  if (!dialog.open) dialog.showModal();
  video.play().catch(() => {});  // the controls remain if the browser will not start by itself
}

function play(event, seconds = 0) {
  if (!event) return;
  current = event;
  history.replaceState(null, "", `#event-${event.event}`);
  const card = reveal(event);
  if (!canPlay) return card?.scrollIntoView();
  part = scene.hasClips ? [0, Infinity] : [event.start_seconds, event.end_seconds];
  dialog.dataset.shows = "event";
  byId("previous").disabled = event === chosen[0];
  byId("next").disabled = event === chosen.at(-1);
  const title = `Event ${event.event}`, place = `${counted(chosen.indexOf(event) + 1)} of ${counted(chosen.length)}`;
  openVideo(videoOf(event), part[0] + seconds, title, `${place} · ${when(event)} · ${about(event)}`);
}

function playWhole(file, title, seconds = 0) {
  part = null;
  dialog.dataset.shows = title.toLowerCase();
  openVideo(file, seconds, title, "");
}

const step = by => play(chosen.includes(current) ? chosen[chosen.indexOf(current) + by] : chosen[0]);

function playAll() {
  byId("in-turn").checked = true;
  play(chosen[0]);
}

function goOn() {
  if (part && dialog.open && byId("in-turn").checked) step(1);
}

// A new file starts at the default rate.
function setSpeed(speed) {
  video.defaultPlaybackRate = video.playbackRate = speed;
  for (const select of document.querySelectorAll(".speed")) select.value = speed;
}

function changeSpeed(by) {
  const select = document.querySelector(".speed");
  setSpeed(select.options[clamp(select.selectedIndex + by, 0, select.length - 1)].value);
}

video.onended = goOn;
video.ontimeupdate = () => {
  if (!part || video.paused || video.currentTime <= part[1]) return;
  video.pause();
  goOn();
};
video.onerror = () => {
  byId("gone").hidden = false;
  goOn();
};
dialog.onclose = () => {
  video.pause();
  byId("in-turn").checked = false;
  byId("back").hidden = true;
  if (part) reveal(current)?.firstChild.focus();
};
