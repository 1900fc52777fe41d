/** Runs in the browser. Names come from contracts, so they only ever become text nodes. */
export const SCRIPT = `
const POLL_MS = 1000;
const LEAST_SPAN_S = 20;
const MOST_SPAN_S = 300;

const find = (selector) => document.querySelector(selector);
const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const count = (value) => compact.format(value);
const exact = (value) => value.toLocaleString('en');
const percent = (share) => Math.round(share * 100) + '%';
const bytes = (size) => (size < 1e3 ? size + ' B' : size < 1e6 ? count(size / 1e3) + ' kB' : count(size / 1e6) + ' MB');
const duration = (ms) =>
  ms === 0 ? '0' : ms < 1 ? count(ms * 1000) + ' µs' : ms < 1000 ? count(ms) + ' ms' : count(ms / 1000) + ' s';
const shown = (format, value) => (Number.isFinite(value) ? format(value) : '–');
const keyOf = ({ object, method }) => JSON.stringify([object, method]);

const CHARTS = [
  { id: 'throughput', format: count, least: 4, lines: { calls: 'blue', errors: 'red', refused: 'amber' } },
  { id: 'latency', format: duration, least: 0.1, lines: { p50: 'blue', p99: 'amber' } },
  { id: 'queue', format: duration, least: 0.1, lines: { median: 'blue', 'slowest 1%': 'amber' } },
  { id: 'refusals', format: count, least: 4, lines: { shed: 'blue', memory: 'red', other: 'amber' } },
  { id: 'backlog', format: count, least: 4, lines: { all: 'blue', waiting: 'amber' } },
  { id: 'memory', format: percent, least: 1, lines: { requests: 'blue', replies: 'amber' } },
  { id: 'load', format: percent, least: 1, lines: { mean: 'blue', busiest: 'amber' } },
  { id: 'replies', format: count, least: 4, lines: { total: 'blue', largest: 'amber' } },
];
const STORE_CHARTS = [
  { id: 'commits', format: duration, least: 0.1, lines: { 'median commit': 'blue', 'slowest 1% of commits': 'amber' } },
  { id: 'batches', format: count, least: 4, lines: { 'mean size': 'blue' } },
  { id: 'cache', format: percent, least: 1, lines: { 'in use': 'blue', misses: 'amber' } },
  { id: 'mail', format: count, least: 4, lines: { pending: 'blue', timers: 'amber', 'dead letters': 'red' } },
];

let points = [];
let previous;

function html(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

function shape(tag, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// Interpolates within a bucket. The last has no upper bound, so it gives its lower one.
function quantile({ boundsMs, counts }, share) {
  let rank = share * sum(counts);
  for (const [at, inBucket] of counts.entries()) {
    const low = boundsMs[at - 1] ?? 0;
    if (inBucket > 0 && rank <= inBucket) return low + (((boundsMs[at] ?? low) - low) * rank) / inBucket;
    rank -= inBucket;
  }
  return NaN;
}

// The store's part of a point.
function compareStores(before, store) {
  const { commitLatency, cache } = store;
  const counts = commitLatency.counts.map((now, at) => now - before.commitLatency.counts[at]);
  const misses = cache.misses - before.cache.misses;
  return {
    'median commit': quantile({ ...commitLatency, counts }, 0.5),
    'slowest 1% of commits': quantile({ ...commitLatency, counts }, 0.99),
    'mean size': (store.committedCalls - before.committedCalls) / (store.commits - before.commits),
    'in use': cache.bytes / (cache.limitBytes ?? Infinity),
    misses: misses / (misses + cache.hits - before.cache.hits),
    pending: store.pendingMessages,
    timers: store.pendingTimers,
    'dead letters': store.deadLetters,
  };
}

// What happened between two readings, and each method's calls per second.
function compare(before, { timeMs, stats }) {
  const seconds = (timeMs - before.timeMs) / 1000;
  const earlier = new Map(before.stats.methods.map((each) => [keyOf(each), each]));
  const latency = { boundsMs: stats.methods[0]?.latency.boundsMs ?? [], counts: [] };
  const rates = new Map();
  let errors = 0;
  for (const each of stats.methods) {
    const found = earlier.get(keyOf(each));
    // A name that is bound anew counts from zero.
    const old = found?.calls <= each.calls ? found : undefined;
    rates.set(each, (each.calls - (old?.calls ?? 0)) / seconds);
    errors += Math.max(0, each.errors - (old?.errors ?? 0));
    for (const [at, now] of each.latency.counts.entries())
      latency.counts[at] = (latency.counts[at] ?? 0) + Math.max(0, now - (old?.latency.counts[at] ?? 0));
  }
  const loads = stats.shards.map((shard) => shard.utilisation);
  const { time } = stats.queue;
  const queued = { ...time, counts: time.counts.map((now, at) => now - before.stats.queue.time.counts[at]) };
  const refusedFor = (...reasons) =>
    sum(reasons.map((reason) => stats.refusals[reason] - before.stats.refusals[reason])) / seconds;
  // JSON has no Infinity.
  const limitBytes = stats.memory.limitBytes ?? Infinity;
  const point = {
    time: timeMs / 1000,
    calls: (stats.calls - before.stats.calls) / seconds,
    errors: errors / seconds,
    refused: (stats.refused - before.stats.refused) / seconds,
    p50: quantile(latency, 0.5),
    p99: quantile(latency, 0.99),
    median: quantile(queued, 0.5),
    'slowest 1%': quantile(queued, 0.99),
    shed: refusedFor('deadline'),
    memory: refusedFor('maxMemoryBytes'),
    other: refusedFor('maxQueuedBytes', 'maxCallsInFlight', 'shutdown'),
    all: stats.callsInFlight,
    waiting: stats.queue.waiting,
    requests: stats.memory.requestBytes / limitBytes,
    replies: stats.memory.replyBytes / limitBytes,
    mean: sum(loads) / loads.length,
    busiest: Math.max(...loads),
    total: stats.replyWindow.entries,
    largest: stats.replyWindow.largest,
    ...(stats.store && before.stats.store && compareStores(before.stats.store, stats.store)),
  };
  return { point, rates };
}

// A top for an axis whose half is a round number too.
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 4, 6, 8, 10].find((step) => step * unit >= value * 0.999);
}

function plot({ id, format, least, lines }) {
  const svg = find('#' + id + ' svg');
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, top, bottom] = [50, width - 2, 10, height - 20];
  const names = Object.keys(lines);
  const last = points.at(-1);
  const span = Math.max(LEAST_SPAN_S, Math.ceil((last ? last.time - points[0].time : 0) / 20) * 20);
  const values = points.flatMap((point) => names.map((name) => point[name]));
  const most = roundUp(Math.max(least, ...values.filter(Number.isFinite)));
  const xOf = (age) => right - (age / span) * (right - left);
  const yOf = (value) => bottom - (value / most) * (bottom - top);

  const grid = [0, most / 2, most].flatMap((value) => [
    shape('line', { x1: left, x2: right, y1: yOf(value), y2: yOf(value) }),
    shape('text', { x: left - 8, y: yOf(value) + 4, 'text-anchor': 'end' }, format(value)),
  ]);
  const ages = [[span, 'start'], [span / 2, 'middle'], [0, 'end']].map(([age, anchor]) =>
    shape('text', { x: xOf(age), y: height - 3, 'text-anchor': anchor }, age ? age + ' s ago' : 'now'),
  );
  const paths = names.map((name) => {
    const steps = points.map((point, at) => {
      if (!Number.isFinite(point[name])) return '';
      const place = xOf(last.time - point.time).toFixed(1) + ' ' + yOf(point[name]).toFixed(1);
      // After a gap the line starts again, with a dot in case it stays alone.
      return Number.isFinite(points[at - 1]?.[name]) ? 'L' + place : 'M' + place + 'h0';
    });
    return shape('path', { class: lines[name], d: steps.join('') });
  });
  svg.replaceChildren(...grid, ...ages, ...paths.reverse());
  find('#' + id + ' .legend').replaceChildren(
    ...names.map((name) => html('li', lines[name], name + ' ', html('b', '', shown(format, last?.[name])))),
  );
}

function plotAll() {
  [...CHARTS, ...(previous?.stats.store ? STORE_CHARTS : [])].forEach(plot);
}

// The totals that are named in alarms stand out unless they are zero.
function showTotals(selector, totals, alarms = []) {
  find(selector).replaceChildren(
    ...Object.entries(totals).map(([name, value]) =>
      html('div', '', html('dt', '', name), html('dd', alarms.includes(name) && value !== '0' ? 'bad' : '', value)),
    ),
  );
}

function showStore(store) {
  find('#store').hidden = !store;
  if (!store) return;
  const totals = {
    Commits: count(store.commits),
    'Failed commits': count(store.failedCommits),
    'Cached keys': count(store.cache.keys),
    'Cache in use': bytes(store.cache.bytes),
    Undelivered: count(store.pendingMessages),
    'Dead letters': count(store.deadLetters),
  };
  showTotals('#store-totals', totals, ['Failed commits', 'Dead letters']);
}

function tabulate(stats, rates) {
  const cell = (...children) => html('td', '', ...children);
  const alarm = (value) => html('td', value > 0 ? 'bad' : '', exact(value));
  const totals = {
    Calls: count(stats.calls),
    'In flight': count(stats.callsInFlight),
    Waiting: count(stats.queue.waiting),
    Refused: count(stats.refused),
    Duplicates: count(sum(Object.values(stats.duplicates))),
    Connections: count(stats.connections),
    Sessions: count(stats.sessions),
    Resumed: count(stats.reconnections),
    'Kept replies': bytes(stats.replyWindow.keptBytes),
    'Dropped replies': count(stats.memory.droppedReplies),
    Evictions: count(stats.memory.evictions),
    'Budget in use': bytes(stats.memory.usedBytes),
  };
  showTotals('#totals', totals);
  find('#methods tbody').replaceChildren(
    ...stats.methods.map((each) => {
      const { object, method, calls, errors, latency } = each;
      const named = object !== '' && object !== method.slice(0, method.lastIndexOf('.'));
      const times = [latency.sumMs / calls, quantile(latency, 0.5), quantile(latency, 0.99)];
      return html(
        'tr', '',
        cell(method, named ? html('small', '', object) : ''),
        cell(shown(count, rates?.get(each))),
        cell(exact(calls)),
        alarm(errors),
        ...times.map((ms) => cell(shown(duration, ms))),
      );
    }),
  );
  find('#shards').hidden = stats.shards.length === 0;
  find('#load small').textContent = stats.shards.length === 0 ? 'no shards are running' : 'share of time at work';
  find('#shards tbody').replaceChildren(
    ...stats.shards.map((shard, at) =>
      html(
        'tr', '',
        shard.ready ? cell(at) : html('td', 'bad', at + ' (starting)'),
        cell(percent(shard.utilisation)),
        ...[shard.queueDepth, shard.callsInFlight, shard.calls].map((value) => cell(exact(value))),
        alarm(shard.restarts),
      ),
    ),
  );
}

function showPhase(phase) {
  if (find('#phase').className === phase) return;
  Object.assign(find('#phase'), { className: phase, textContent: phase });
  find('main').classList.toggle('stale', phase === 'unreachable');
}

function show(reading) {
  // Another process has the port now.
  if (previous && (reading.timeMs <= previous.timeMs || reading.stats.calls < previous.stats.calls))
    [points, previous] = [[], undefined];
  const change = previous && compare(previous, reading);
  if (change) points = [...points, change.point].filter(({ time }) => change.point.time - time <= MOST_SPAN_S);
  previous = reading;
  showPhase(reading.phase);
  tabulate(reading.stats, change?.rates);
  showStore(reading.stats.store);
  plotAll();
}

async function poll() {
  const reading = await fetch('stats.json', { signal: AbortSignal.timeout(5 * POLL_MS) })
    .then((response) => response.json())
    .catch(() => undefined);
  setTimeout(poll, POLL_MS);
  if (reading?.stats) show(reading);
  else showPhase('unreachable');
}

find('#host').textContent = location.host;
addEventListener('resize', plotAll);
poll();
`;
