// Undo and redo. Each finished change leaves a copy of all the shapes.
const states = [];
let present = -1;

// A drag, or the typing of a name, is one change once it is over.
function noteChange() {
  const state = JSON.stringify({shapes, unfinished});
  const isUnderWay = drag || document.activeElement.matches("#shapes input");
  if (state !== states[present] && !isUnderWay) states.splice(++present, Infinity, state);
  byId("undo").disabled = present < 1 && state === states[present];
  byId("redo").disabled = present === states.length - 1;
}

function travel(steps) {
  if (drag) return;
  document.activeElement.blur();
  present = clamp(present + steps, 0, states.length - 1);
  ({shapes, unfinished} = JSON.parse(states[present]));
  selected = null;
  list();
}
