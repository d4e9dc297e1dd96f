// A card for each chosen event, a portion at a time.
const PORTION = 48;
const MOST_ZOOM = 4;
const list = document.querySelector(".events");
let firstListed = 0;  // its place among the chosen

// The zoom and the corner, as shares, of the part that shows the object and the paths.
function closeUp(event) {
  const [x, y, width, height] = event.box ?? [0, 0, WIDTH, HEIGHT];
  const points = [x - width / 2, y - height / 2, x + 1.5 * width, y + 1.5 * height, ...Object.values(event.paths).flat()];
  const extents = scene.size.map((side, axis) => {
    const shares = points.filter((_, at) => at % 2 === axis).map(at => at / side);
    return [Math.min(...shares), Math.max(...shares)];
  });
  const zoom = clamp(Math.min(...extents.map(([low, high]) => 0.9 / (high - low))), 1, MOST_ZOOM);
  return [zoom, ...extents.map(([low, high]) => clamp((low + high - 1 / zoom) / 2, 0, 1 - 1 / zoom))];
}

function drawPicture(picture, event) {
  const [zoom, left, top] = closeUp(event), [image, drawing] = picture.children;
  picture.style.transform = `scale(${zoom}) translate(${-100 * left}%, ${-100 * top}%)`;
  picture.style.setProperty("--zoom", zoom);
  drawing.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  drawPaths(drawing, event);
  const showPlace = () => {
    image.onerror = null;
    if (scene.background) image.src = scene.background;
    const [x, y, width, height] = event.box ?? [0, 0, 0, 0];
    add(drawing, "rect", {x, y, width, height});
  };
  if (!scene.hasSnapshots) return showPlace();
  image.onerror = showPlace;  // a stream's earlier run may have made none
  image.src = event.snapshot;
}

function cardOf(event) {
  const card = byId("card").content.firstChild.cloneNode(true), link = card.firstChild;
  card.id = `event-${event.event}`;
  card.querySelector("b").textContent = `Event ${event.event}`;
  card.querySelector(".when").textContent = when(event);
  card.querySelector(".soft").textContent = about(event);
  card.querySelector(".play").hidden = !canPlay;
  if (canPlay) link.href = videoOf(event);
  onPlainClick(link, () => play(event));
  drawPicture(card.querySelector(".picture div"), event);
  return card;
}

function listMore() {
  const next = firstListed + list.children.length;
  list.append(...chosen.slice(next, next + PORTION).map(cardOf));
  const left = chosen.length - firstListed - list.children.length;
  byId("more").textContent = `Show more (${counted(left)} left)`;
  byId("more").hidden = !left;
  byId("earlier").hidden = !firstListed;
}

function listFrom(place) {
  firstListed = place;
  list.replaceChildren();
  listMore();
}

// Its card, which is listed if it was not.
function reveal(event) {
  if (!byId(`event-${event.event}`)) listFrom(Math.max(chosen.indexOf(event), 0));
  list.querySelector(".current")?.classList.remove("current");
  const card = byId(`event-${event.event}`);
  card?.classList.add("current");
  return card;
}
