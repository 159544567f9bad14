// Lays the page out from the data that content.c has made. A section with no data is left out.

const report = JSON.parse(document.getElementById('data').textContent);

function section(id, heading, ...children) {
  return html('section', {id}, html('h2', {}, heading), ...children);
}

function note(text) {
  return html('p', {class: 'note'}, text);
}

function has(list) {
  return list?.length > 0;
}

function memorySection({bytes, history, limit_bytes: limitBytes, events}) {
  if (history?.length > 1)
    return section('memory', 'Memory over time', historyChart(history, limitBytes, events ?? []));
  return section('memory', 'Memory', tierBar(bytes, bytes.heap),
    html('div', {class: 'legend'}, tierLegend(bytes),
      bytes.rss > 0 && html('span', {}, `RSS ${formatBytes(bytes.rss)}`)));
}

function profileSection(profile) {
  const holders = profile.functions.filter(each => each.self_bytes > 0)
    .sort((a, b) => b.self_bytes - a.self_bytes).slice(0, 100);
  return section('profile', 'Which code holds it', note(profile.captions[0]),
    has(profile.stacks) && flameGraph(profile), note(profile.captions.slice(1).join(' ')),
    has(holders) && longTable(holders, [
      ['Itself', 'number', row => formatBytes(row.self_bytes)],
      ['With its callees', 'number', row => formatBytes(row.total_bytes)],
      ['Function', 'words', row => row.name],
    ], 8));
}

function growthSection(growth) {
  return section('growth', 'What grew', note(`In the last ${growth.duration}.`), longTable(growth.functions, [
    ['Growth', 'number', row => `+${formatBytes(row.bytes)}`],
    ['Function', 'words', row => row.name],
  ], 8));
}

function processSection(processes) {
  const mostBytes = processes.reduce((most, row) => Math.max(most, row.bytes.heap), 0);
  return section('processes', 'Processes', longTable(processes, [
    ['Pid', 'number', row => `${row.pid}`],
    ['Name', '', row => row.name],
    ['Unit or container', '', row => row.place],
    ['RSS', 'number', row => formatBytes(row.bytes.rss)],
    ['Heap', 'number', row => formatBytes(row.bytes.heap)],
    ['', '', row => tierBar(row.bytes, mostBytes)],
    ['Verdict', 'words', row => row.verdict],
  ], 25));
}

function neighbourSection(neighbours) {
  return section('neighbours', 'Others in its cgroup', longTable(neighbours, [
    ['Pid', 'number', row => `${row.pid}`],
    ['RSS', 'number', row => formatBytes(row.rss_bytes)],
    ['Name', '', row => row.name],
  ]));
}

function incidentSection(incidents) {
  return section('incidents', 'Incidents', longTable([...incidents].reverse(), [
    ['Id', 'number', row => `${row.id}`],
    ['Time (UTC)', 'number', row => formatTime(row.unix_time_ms)],
    ['Process', 'words', row => `${row.name} (${row.pid})`],
    ['What happened', 'words', row => `It ${row.text}.`],
  ]));
}

function eventSection(events, areOfHost) {
  return section('events', 'Events', longTable([...events].reverse(), [
    ['Time (UTC)', 'number', row => formatTime(row.unix_time_ms)],
    ...areOfHost ? [['Process', 'words', row => row.pid ? `${row.name} (${row.pid})` : 'host']] : [],
    ['Change', 'words', row => row.change],
    ['By', 'words', row => `${row.actor}${row.user ? ` ${row.user}` : ''}: ${row.reason}`],
  ], 8));
}

function classSection(classes) {
  const mostBytes = Math.max(...classes.map(row => row.span_bytes));
  const tiersOf = row => Object.fromEntries(
    TIERS.map(([key]) => [key, (row[`${key}_count`] ?? 0) * row.object_bytes]));
  return section('size_classes', 'Size classes',
    note('Allocations of up to 256 KiB are rounded up to one of these sizes. The largest come first.'),
    longTable([...classes].sort((a, b) => b.span_bytes - a.span_bytes), [
      ['Size', 'number', row => formatBytes(row.object_bytes)],
      ['Objects in use', 'number', row => row.in_use_count.toLocaleString('en')],
      ['Memory', 'number', row => formatBytes(row.span_bytes)],
      ['In use', 'number', row => formatShare(row.in_use_count * row.object_bytes, row.span_bytes)],
      ['', 'words', row => tierBar(tiersOf(row), mostBytes)],
    ], 8));
}

function tunableSection(tunables) {
  return section('tunables', 'Tunables', table(Object.entries(tunables), [
    ['Name', 'words', ([name]) => name],
    ['Value', 'number', ([, tunable]) => tunable.text],
    ['Set by', '', ([, tunable]) => tunable.source],
  ]));
}

document.title = `${report.title} - tcm`;
fill(document.body, {}, [
  html('header', {}, html('h1', {}, report.title), note(report.facts.join(' \u00b7 '))),
  html('section', {id: 'verdict', class: report.is_grave ? 'grave' : ''},
    report.verdict.map((text, i) => html('p', {class: i ? '' : 'headline'}, text))),
  memorySection(report),
  report.profile && profileSection(report.profile),
  has(report.growth?.functions) && growthSection(report.growth),
  has(report.processes) && processSection(report.processes),
  has(report.neighbours) && neighbourSection(report.neighbours),
  has(report.incidents) && incidentSection(report.incidents),
  has(report.events) && eventSection(report.events, 'processes' in report),
  has(report.size_classes) && classSection(report.size_classes),
  has(Object.keys(report.tunables ?? {})) && tunableSection(report.tunables),
  html('footer', {}, `Written by tcmctl ${report.release} at ${formatTime(report.unix_time_ms)} UTC.`),
]);
