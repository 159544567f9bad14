// The flame graph. Callers are on top, and only frames that can be seen are in the document.

const FRAME_PX = 22;
const MIN_FRAME_SHARE = 0.002;

// A stack is its bytes, and then the indexes of its functions from the outermost.
function callTree({stacks, functions}) {
  const newNode = (name, caller) => ({name, caller, bytes: 0, callees: new Map()});
  const root = newNode('all', null);
  for (const [bytes, ...indexes] of stacks) {
    let node = root;
    root.bytes += bytes;
    for (const index of indexes) {
      if (!node.callees.has(index))
        node.callees.set(index, newNode(functions[index].name, node));
      node = node.callees.get(index);
      node.bytes += bytes;
    }
  }
  return root;
}

// The same function has the same colour everywhere.
function hueOf(name) {
  return 12 + [...name].reduce((hash, letter) => (hash * 31 + letter.codePointAt(0)) % 9973, 0) % 40;
}

// A function that matches inside another that does counts once.
function matchedBytes(node, matches) {
  return matches(node) ? node.bytes
    : [...node.callees.values()].reduce((sum, callee) => sum + matchedBytes(callee, matches), 0);
}

function flameGraph(profile) {
  const root = callTree(profile);
  const search = html('input', {type: 'search', placeholder: 'Search functions',
                                'aria-label': 'Search functions'});
  const reset = html('button', {id: 'zoom-out'}, 'Zoom out');
  const matched = html('span', {id: 'matched', class: 'note', role: 'status'});
  const graph = html('div', {class: 'flames'});
  const pointed = html('p', {class: 'note pointed'},
    'Each function is above those that it calls. Click one to zoom in.');
  const amount = bytes => `${formatBytes(bytes)}, ${formatShare(bytes, root.bytes)}`;
  const matches = node =>
    node !== root && search.value !== '' && node.name.toLowerCase().includes(search.value.toLowerCase());
  let zoomed = root;

  function addFrame(node, row, left, width, kind) {
    const frame = html('button', {
      class: `frame ${matches(node) ? 'match' : kind}`,
      style: `top: ${row * FRAME_PX}px; left: ${100 * left}%; width: ${100 * width}%; ` +
             `--hue: ${hueOf(node.name)}`,
    }, node.name);
    frame.onpointerenter = frame.onfocus = () =>
      pointed.textContent = `${node.name}: ${amount(node.bytes)}`;
    frame.onclick = () => {
      draw(node);
      graph.children[row].focus({preventScroll: true});
    };
    graph.append(frame);
  }

  // Returns the last row that it used.
  function addCallees(node, row, left) {
    let lastRow = row;
    for (const callee of [...node.callees.values()].sort((a, b) => b.bytes - a.bytes)) {
      const width = callee.bytes / zoomed.bytes;
      if (!(width >= MIN_FRAME_SHARE))
        break;
      addFrame(callee, row + 1, left, width, '');
      lastRow = Math.max(lastRow, addCallees(callee, row + 1, left));
      left += width;
    }
    return lastRow;
  }

  function draw(chosen) {
    zoomed = chosen;
    const path = [];
    for (let node = zoomed; node; node = node.caller)
      path.unshift(node);
    graph.replaceChildren();
    path.forEach((node, row) => addFrame(node, row, 0, 1, node === zoomed ? '' : 'caller'));
    graph.style.height = `${(addCallees(zoomed, path.length - 1, 0) + 1) * FRAME_PX}px`;
    reset.disabled = zoomed === root;
    const bytes = matchedBytes(root, matches);
    matched.textContent = !search.value ? '' : bytes ? `Matches hold ${amount(bytes)}` : 'No match';
  }

  search.oninput = () => draw(zoomed);
  reset.onclick = () => draw(root);
  draw(root);
  return [html('div', {class: 'controls'}, search, reset, matched), graph, pointed];
}
