// A timeline's axis. Each of its sections lays the seconds from `start` to `end` evenly over `width`
// percent, from `left`. A time of day counts from 1970, as the clock showed it.
const HOUR = 3600, DAY = 24 * HOUR;
const TICK_STEPS = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR,
  DAY, 2 * DAY, 7 * DAY, 14 * DAY, 30 * DAY, 91 * DAY, 365 * DAY];
const TICK_PIXELS = 84;  // room for a date

const twoDigits = number => String(Math.floor(number)).padStart(2, "0");
const timecode = seconds => [seconds / HOUR, seconds / 60 % 60, seconds % 60].map(twoDigits).join(":");
const dateOf = time => new Date(1000 * time).toISOString().slice(0, 10);
const timeOfDay = time => new Date(1000 * time).toISOString().slice(11, 19);

function placeOf(sections, time) {
  const section = sections.findLast(one => one.start <= time) ?? sections[0];
  return section.left + section.width * clamp((time - section.start) / (section.end - section.start), 0, 1);
}

function timeAt(sections, place) {
  const section = sections.findLast(one => one.left <= place) ?? sections[0];
  return section.start + (section.end - section.start) * clamp((place - section.left) / section.width, 0, 1);
}

function ticksOf(section, pixels) {
  const least = (section.end - section.start) * TICK_PIXELS / (pixels * section.width / 100);
  const step = TICK_STEPS.find(one => one >= least) ?? least;
  const times = [];
  for (let time = Math.ceil(section.start / step) * step; time <= section.end; time += step) times.push(time);
  return {step, times: times.length ? times : [(section.start + section.end) / 2]};
}

// A date stands under the first tick of each day.
function drawTicks(strip, sections, hasClock) {
  const pixels = strip.clientWidth;
  let lastDate = null, takenUntil = -Infinity;
  strip.replaceChildren();
  for (const section of sections) {
    if (section.left) add(strip, "i", {class: "cut", title: "A long gap is left out", style: `left:${section.left}%`});
    const {step, times} = ticksOf(section, pixels);
    for (const time of times) {
      const place = placeOf(sections, time) * pixels / 100;
      const tick = add(strip, "span"), date = hasClock && dateOf(time);
      const hours = hasClock ? timeOfDay(time).slice(0, step < 60 ? 8 : 5) : timecode(time);
      const showsHours = !hasClock || step < DAY;
      tick.textContent = [showsHours && hours, date !== lastDate && date].filter(Boolean).join("\n");
      const left = clamp(place - tick.offsetWidth / 2, 0, pixels - tick.offsetWidth);
      if (left < takenUntil) {
        tick.remove();
        continue;
      }
      tick.style.left = `${left}px`;
      add(strip, "i", {style: `left:${place}px`});
      takenUntil = left + tick.offsetWidth + 4;
      lastDate = date;
    }
  }
}
