// An event in words.
const counted = number => number.toLocaleString("en");

function shownClock(text) {
  const [, sign, hours, minutes] = text.match(/([-+])(\d\d):(\d\d)$/) ?? [];
  const face = text.slice(0, 19).replace("T", " ");
  if (!sign) return face;
  const ahead = +minutes ? `${+hours}:${minutes}` : +hours;
  return ahead ? `${face} UTC${sign}${ahead}` : `${face} UTC`;
}

function when(event) {
  return shownClock(event.start_clock) || `${timecode(event.start_seconds)} – ${timecode(event.end_seconds)}`;
}

function about(event) {
  const facts = [
    `${event.duration.toFixed(1)} s`,
    ...event.zones,
    `peak ${counted(event.peak_area)} pixels`,
    event.score !== undefined && `score ${event.score.toFixed(2)}`,
    event.photos?.join(" to "),
  ];
  return facts.filter(Boolean).join(" · ");
}

function dayName(day) {
  if (!hasClock) return `Day ${day + 1}`;
  const weekday = new Date(1000 * DAY * day).toLocaleDateString("en", {weekday: "short", timeZone: "UTC"});
  return `${weekday} ${dateOf(DAY * day)}`;
}
