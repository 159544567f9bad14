// What every part of the page uses. Text from a process reaches the document only as text nodes
// and attribute values, never as markup.
'use strict';

// From the bottom of the chart up. Each key is also the name of a colour in page.css.
const TIERS = [
  ['in_use', 'In use'],
  ['central_cache', 'Fragmentation'],
  ['thread_cache', 'Thread caches'],
  ['transfer_cache', 'Transfer caches'],
  ['page_heap_free', 'Free pages'],
];

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes))
    node.setAttribute(name, value);
  for (const child of children.flat(2))
    if (child)
      node.append(child);
  return node;
}

function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

function formatBytes(bytes) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'];
  let unit = 0;
  for (; Math.abs(bytes) >= 1024; unit++)
    bytes /= 1024;
  return `${bytes.toFixed(unit > 0 && Math.abs(bytes) < 100 ? 1 : 0)} ${units[unit]}`;
}

function formatShare(part, whole) {
  return `${(100 * part / (whole || 1)).toFixed(1)}%`;
}

// The page travels, so its times are in UTC.
function formatTime(unixTimeMs) {
  const date = new Date(unixTimeMs);
  return isNaN(date) ? 'an unknown time' : date.toISOString().slice(0, 19).replace('T', ' ');
}

function legendEntry(colour, text, shape = '') {
  return html('span', {}, html('i', {class: shape, style: `background: var(--${colour})`}), text);
}

function tierLegend(bytes) {
  return TIERS.map(([key, label]) => legendEntry(key, `${label} ${formatBytes(bytes[key])}`));
}

// A bar of the tiers, as a share of wholeBytes.
function tierBar(bytes, wholeBytes) {
  return html('div', {class: 'stack'}, TIERS.map(([key, label]) => html('div', {
    title: `${label}: ${formatBytes(bytes[key] || 0)}`,
    style: `width: ${formatShare(bytes[key] || 0, wholeBytes)}; background: var(--${key})`,
  })));
}

// A column is [heading, class, a function from a row to its cell].
function table(rows, columns) {
  return html('div', {class: 'scroll'}, html('table', {},
    html('tr', {}, columns.map(([heading, kind]) => html('th', {class: kind}, heading))),
    rows.map(row => html('tr', {},
      columns.map(([, kind, cell]) => html('td', {class: kind}, cell(row)))))));
}

// The same, with all but the first rows folded away.
function longTable(rows, columns, shownCount = 12) {
  return [table(rows.slice(0, shownCount), columns), rows.length > shownCount &&
    html('details', {}, html('summary', {}, `${rows.length - shownCount} more`),
      table(rows.slice(shownCount), columns))];
}
