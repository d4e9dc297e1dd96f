// A batch's index: the ticks of its timeline, and the sorting of its table.
const body = document.querySelector("tbody"), heads = [...document.querySelectorAll("th")];
const collator = new Intl.Collator(undefined, {numeric: true});

function sortBy(head, column) {
  const falling = head.ariaSort ? head.ariaSort === "ascending" : head.matches(".number");
  for (const other of heads) other.ariaSort = null;
  head.ariaSort = falling ? "descending" : "ascending";
  const keyed = [...body.rows].map(row => [row.cells[column].textContent.trim(), row]);
  keyed.sort((a, b) => (falling ? -1 : 1) * collator.compare(a[0], b[0]));
  for (const [, row] of keyed) body.append(row);
}

heads.forEach((head, column) => { head.onclick = () => sortBy(head, column); });
if (byId("ticks")) new ResizeObserver(() => drawTicks(byId("ticks"), dataOf("sections"), true)).observe(byId("ticks"));
