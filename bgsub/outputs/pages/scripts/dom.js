// What the scripts of all pages share.
const byId = id => document.getElementById(id);
const dataOf = id => JSON.parse(byId(id).textContent);
const clamp = (value, least, most) => Math.max(least, Math.min(value, most));

// The child is of its parent's kind: HTML or SVG.
function add(parent, tag, attributes = {}) {
  const child = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  setAll(child, attributes);
  return child;
}

function setAll(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
}

// A link with a key held down opens as links do.
function onPlainClick(link, action) {
  link.onclick = click => {
    if (click.ctrlKey || click.metaKey) return;
    click.preventDefault();
    action();
  };
}
