// Tie the buttons and keys to what they do.
document.onkeydown = key => {
  if (key.target.matches("input")) return;
  if ((key.ctrlKey || key.metaKey) && ["z", "y"].includes(key.key.toLowerCase())) {
    key.preventDefault();
    return travel(key.shiftKey || key.key === "y" ? 1 : -1);
  }
  if (["Delete", "Backspace"].includes(key.key) && selected) remove(selected);
  if (key.key === "Enter" && unfinished?.points.length > 2) {
    key.preventDefault();
    create(unfinished.points);
  }
  if (key.key === "Escape") selected = unfinished = null;
  draw();
};
for (const button of document.querySelectorAll("#kinds button, #forms button")) {
  button.onclick = () => {
    if (button.value in TITLES) kind = button.value; else form = button.value;
    selected = unfinished = null;
    draw();
  };
}
byId("toggle").onclick = click => { click.target.ariaPressed = !(byId("heat").hidden = !byId("heat").hidden); };
byId("undo").onclick = () => travel(-1);
byId("redo").onclick = () => travel(1);
byId("save").onclick = save;
canvas.setAttribute("viewBox", `0 0 ${width} ${height}`);
byId("stage").style.maxWidth = `${70 * width / height}vh`;
addEventListener("resize", draw);
addEventListener("load", draw);
list();
