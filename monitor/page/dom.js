// Builds DOM elements and formats numbers. Text is only ever inserted as a text node, so a name from a file or a peer
// cannot inject markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat());
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
export const note = (text) => html('p', {class: 'quiet'}, text);

// `columns` maps each heading to the class of its cells.
export function table(columns, rows) {
  const classes = Object.values(columns);
  const row = (tag, cells) => html('tr', {}, cells.map((cell, i) => html(tag, {class: classes[i]}, cell)));
  return html('table', {}, html('thead', {}, row('th', Object.keys(columns))), html('tbody', {}, rows.map((cells) => row('td', cells))));
}

export const count = (value) => Math.round(value).toLocaleString('en');
export const percent = (ratio) => `${(ratio * 100).toFixed(0)}%`;

export function duration(seconds) {
  const [scale, unit] = seconds < 1e-3 ? [1e6, 'µs'] : seconds < 1 ? [1e3, 'ms'] : [1, 's'];
  return `${Number((seconds * scale).toPrecision(3))} ${unit}`;
}
