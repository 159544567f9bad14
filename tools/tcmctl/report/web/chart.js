// Memory over time: the tiers stacked, with RSS, the limit and the events.

const CHART = {height: 260, left: 68, right: 8, top: 16, bottom: 24};
const TIME_STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400];
// A limit far above the memory would flatten it.
const MAX_SHOWN_LIMIT_FACTOR = 4;

function heapBytes(point) {
  return TIERS.reduce((sum, [key]) => sum + point[key], 0);
}

function multiplesBetween(first, last, step) {
  const multiples = [];
  for (let value = Math.ceil(first / step) * step; value <= last; value += step)
    multiples.push(value);
  return multiples;
}

function chartScales(points, limitBytes, width) {
  const firstMs = points[0].unix_time_ms, lastMs = points.at(-1).unix_time_ms;
  const peakBytes = Math.max(1024, ...points.map(point => Math.max(heapBytes(point), point.rss)));
  const showsLimit = limitBytes > 0 && limitBytes <= MAX_SHOWN_LIMIT_FACTOR * peakBytes;
  const topBytes = 1.05 * Math.max(peakBytes, showsLimit ? limitBytes : 0);
  const right = width - CHART.right, bottom = CHART.height - CHART.bottom;
  return {
    firstMs, lastMs, topBytes, showsLimit, right, bottom,
    x: ms => CHART.left + (ms - firstMs) / (lastMs - firstMs || 1) * (right - CHART.left),
    y: bytes => bottom - bytes / topBytes * (bottom - CHART.top),
  };
}

function chartAxes({firstMs, lastMs, topBytes, right, x, y}) {
  const stepBytes = 2 ** Math.ceil(Math.log2(topBytes / 6));
  const leastStepS = (lastMs - firstMs) / 1000 / Math.max((right - CHART.left) / 110, 1);
  const stepS = TIME_STEPS_S.find(step => step >= leastStepS) ?? leastStepS;
  const times = multiplesBetween(firstMs, lastMs, 1000 * stepS).filter(ms => x(ms) < right - 20);
  return [
    multiplesBetween(0, topBytes, stepBytes).map(bytes => [
      svg('line', {class: 'grid', x1: CHART.left, x2: right, y1: y(bytes), y2: y(bytes)}),
      svg('text', {x: CHART.left - 6, y: y(bytes) + 4, 'text-anchor': 'end'},
        formatBytes(bytes).replace('.0', '')),
    ]).flat(),
    times.map(ms => svg('text', {x: x(ms), y: CHART.height - 6, 'text-anchor': 'middle'},
      formatTime(ms).slice(11, stepS < 60 ? 19 : 16))),
  ].flat();
}

function chartAreas(points, {x, y}) {
  let below = points.map(() => 0);
  return TIERS.map(([key]) => {
    const above = points.map((point, i) => below[i] + point[key]);
    const edge = heights => points.map((point, i) => `${x(point.unix_time_ms)},${y(heights[i])}`);
    const outline = [...edge(above), ...edge(below).reverse()];
    below = above;
    return svg('polygon', {'data-tier': key, points: outline.join(' '), fill: `var(--${key})`});
  });
}

function chartMarks(points, limitBytes, events, scales) {
  const {firstMs, lastMs, showsLimit, right, bottom, x, y} = scales;
  const rss = points.filter(point => point.rss > 0);
  return [
    svg('polyline', {class: 'rss', points: rss.map(p => `${x(p.unix_time_ms)},${y(p.rss)}`).join(' ')}),
    showsLimit && [
      svg('line', {class: 'limit', x1: CHART.left, x2: right, y1: y(limitBytes), y2: y(limitBytes)}),
      svg('text', {class: 'limit-label', x: CHART.left + 6, y: y(limitBytes) + 15},
        `Limit ${formatBytes(limitBytes)}`),
    ],
    events.filter(event => event.unix_time_ms >= firstMs).map(event =>
      svg('g', {class: 'event', transform: `translate(${x(Math.min(event.unix_time_ms, lastMs))})`},
        svg('title', {}, `${formatTime(event.unix_time_ms)} ${event.change}`),
        svg('line', {y1: 10, y2: bottom}), svg('path', {d: 'M-6,2h12l-6,10z'}))),
  ];
}

// Needs two points or more.
function historyChart(points, limitBytes, events) {
  const frame = html('div', {});
  const legend = html('div', {class: 'legend'});
  const describe = point => legend.replaceChildren(
    html('span', {class: 'note'}, `At ${formatTime(point.unix_time_ms)} UTC`), ...tierLegend(point),
    legendEntry('ink', `RSS ${point.rss ? formatBytes(point.rss) : 'unknown'}`, 'line'),
    limitBytes ? legendEntry('alarm', `Limit ${formatBytes(limitBytes)}`, 'line') : '');

  function draw(width) {
    const scales = chartScales(points, limitBytes, width);
    const cursor = svg('line', {class: 'cursor', x1: -1, x2: -1, y1: CHART.top, y2: scales.bottom});
    const chart = svg('svg', {class: 'chart', role: 'img', 'aria-label': 'Memory over time',
                              width: '100%', height: CHART.height},
      chartAxes(scales), chartAreas(points, scales), chartMarks(points, limitBytes, events, scales),
      cursor);
    chart.onpointermove = ({clientX}) => {
      const pointerX = clientX - chart.getBoundingClientRect().left;
      const distance = point => Math.abs(scales.x(point.unix_time_ms) - pointerX);
      const nearest = points.reduce((a, b) => distance(b) < distance(a) ? b : a);
      fill(cursor, {x1: scales.x(nearest.unix_time_ms), x2: scales.x(nearest.unix_time_ms)}, []);
      describe(nearest);
    };
    chart.onpointerleave = () => {
      fill(cursor, {x1: -1, x2: -1}, []);
      describe(points.at(-1));
    };
    frame.replaceChildren(chart);
  }

  describe(points.at(-1));
  draw(document.body.clientWidth);
  new ResizeObserver(() => draw(frame.clientWidth)).observe(frame);
  return [frame, legend];
}
