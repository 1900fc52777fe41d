/** Holds a run under load to what admission promises, by what callers, handlers and the network saw. */

// What a ring takes before its shard's pace is known, and a round of turns.
const STEADY_CALLS = 64 + 16;
// What one client may have in a ring whose pace has jumped.
const JUMP_CALLS = 512 + 16;
const USEFUL_SHARE = 0.8;
// A reply reaches the poll manager within this long of its handler's end.
const RING_MS = 1;

/** A short back-off, a few trips, and a few turns of the poll manager. */
const briefMs = ({ latencyMs }) => 50 + 12 * latencyMs;

const withRole = ({ calls }, ...roles) => calls.filter(({ role }) => roles.includes(role));
const label = ({ id, dialect, client }) => `call ${id} (${dialect} client ${client})`;
const endingOf = ({ error, outcome }) => (error ? `${error.code}, ${outcome} (${error.message})` : 'nothing');

/** Whether its connection broke or a shard died while it was open, or just before. */
function wasDisturbed({ client, madeAt, settledAt }, { breaks, crashes }) {
  return [...breaks.filter((each) => each.client === client), ...crashes].some(
    ({ time }) => time >= madeAt - 100 && time <= settledAt,
  );
}

/** A polite call is passed by a bounded number of starts, however long the others' backlogs are. */
function politeViolations(history, startOf) {
  const most = history.paceJumps ? JUMP_CALLS : STEADY_CALLS;
  return withRole(history, 'polite').map((call) => {
    const start = startOf.get(call.id);
    if (start === undefined) return false;
    const arrivedAt = history.arrivals.get(call.id)[0];
    const passed = history.starts.filter(({ id, time }) => {
      const other = history.calls[id];
      return other.role === 'greedy' && time > arrivedAt && time <= start.time;
    }).length;
    return passed > most && `fair shares: the polite ${label(call)} waited for ${passed} others`;
  });
}

/** Over any stretch in which two greedy clients both have calls waiting, they get about as many starts. */
function shareViolations(history) {
  const starts = history.starts.filter(({ id }) => history.calls[id].role === 'greedy');
  const clientOf = ({ id }) => history.calls[id].client;
  const clients = [...new Set(starts.map(clientOf))];
  const pairs = clients.flatMap((one) =>
    clients.filter((other) => other !== one).map((other) => [one, other]),
  );
  return pairs.map(([one, other]) => {
    const waiting = starts.filter((start) => clientOf(start) === other);
    let [next, lead, most] = [0, 0, 0];
    for (const start of starts) {
      if (clientOf(start) === other) [next, lead] = [next + 1, Math.max(0, lead - 1)];
      else if (clientOf(start) === one)
        lead = history.arrivals.get(waiting[next]?.id)?.[0] < start.time ? lead + 1 : 0;
      most = Math.max(most, lead);
    }
    return most > STEADY_CALLS && `fair shares: client ${one} got ${most} more starts than client ${other}`;
  });
}

/** A call to an idle executor does not wait. */
function delayViolations(history, network) {
  const guarantees = { elsewhere: 'fair shares: another executor held up', served: 'budget: others held up' };
  return withRole(history, 'elsewhere', 'served').map((call) => {
    const tookMs = call.settledAt - call.madeAt;
    const isLate = tookMs > briefMs(network) && !wasDisturbed(call, history);
    return isLate && `${guarantees[call.role]} ${label(call)} for ${tookMs.toFixed(0)} ms`;
  });
}

/** Whether its connection broke too shortly before it settled for a refusal to be sent again. */
function wasCutOff({ client, settledAt }, { breaks }, network) {
  return breaks.some(
    (each) => each.client === client && each.time <= settledAt && each.time > settledAt - briefMs(network),
  );
}

function sheddingViolations(history, network, startOf) {
  if (history.overload === undefined) return [];
  const { capacity } = history.overload;
  const calls = withRole(history, 'overload').filter(({ error }) => error?.code !== 'CANCELLED');
  const ran = calls.filter(({ id }) => startOf.has(id)).length;
  const succeeded = calls.filter((call) => call.succeeded).length;
  const others = calls.filter((call) => !startOf.has(call.id) && !wasCutOff(call, history, network));
  const unclear = others.filter(
    ({ error, outcome }) => error?.code !== 'OVERLOADED' || outcome !== 'not-executed',
  );
  const failed = withRole(history, 'burst').filter((call) => !call.succeeded);
  return [
    succeeded < USEFUL_SHARE * ran && `shedding: only ${succeeded} of the ${ran} calls that ran succeeded`,
    succeeded < USEFUL_SHARE * capacity &&
      `shedding: ${succeeded} calls succeeded, of a capacity of ${capacity}`,
    unclear.length > 0 &&
      `shedding: ${unclear.length} of the ${others.length} calls that did not run were not refused, as ${label(unclear[0])}: ${endingOf(unclear[0])}`,
    failed.length > 0 &&
      `shedding: ${failed.length} calls of a burst that had time failed with ${endingOf(failed[0])}`,
  ];
}

/**
 * The most that the server must have held at once. It had a request from its arrival to its start, and a reply from
 * its handler's end until its caller got it, less the window that the network had. What waited unsent counts too,
 * since that may never have arrived, but a reply that is sent twice is in memory once.
 */
export function peaksOf(history, { windowBytes }) {
  const changes = history.unsent.map((change) => ({ ...change, kind: 'unsent' }));
  const span = (kind, client, bytes, from, to) =>
    changes.push({ kind, client, bytes, time: from }, { kind, client, bytes: -bytes, time: to });
  for (const { id, time, endedAt } of history.starts) {
    const { client, requestBytes, replyBytes, succeeded, settledAt } = history.calls[id];
    const arrivedAt = history.arrivals.get(id).findLast((each) => each <= time);
    if (requestBytes > 0) span('requests', client, requestBytes, arrivedAt, time);
    if (replyBytes > 0 && endedAt >= 0)
      changes.push({ kind: 'made', client, bytes: replyBytes, time: endedAt });
    if (replyBytes > 0 && succeeded && endedAt + RING_MS < settledAt)
      span('kept', client, replyBytes, endedAt + RING_MS, settledAt);
  }
  const holders = new Map();
  const [now, peaks] = [0, 0].map(() => ({ requests: 0, all: 0 }));
  const total = ({ requests, kept, unsent, made }) =>
    requests + Math.max(kept - windowBytes, Math.min(unsent, made));
  for (const { kind, client, bytes } of changes.sort((one, other) => one.time - other.time)) {
    if (!holders.has(client)) holders.set(client, { requests: 0, kept: 0, unsent: 0, made: 0 });
    const holder = holders.get(client);
    now.all -= total(holder);
    holder[kind] += bytes;
    now.all += total(holder);
    if (kind === 'requests') now.requests += bytes;
    for (const name of ['requests', 'all']) peaks[name] = Math.max(peaks[name], now[name]);
  }
  return peaks;
}

function budgetViolations(history, network) {
  const { maxMemoryBytes, maxFrameBytes } = history.limits;
  const peaks = peaksOf(history, network);
  // Each holder of little is served beyond the budget.
  const littleBytes = Math.min(256 * 1024, maxMemoryBytes / 16);
  const little = history.calls.filter(({ requestBytes }) => requestBytes > 0 && requestBytes <= littleBytes);
  const mostRequests = maxMemoryBytes + littleBytes * new Set(little.map(({ client }) => client)).size;
  // Twice the budget, the steps to eviction and to the ceiling, and the reply that crosses that.
  const most = 2 * maxMemoryBytes + 2 * Math.max(maxFrameBytes, maxMemoryBytes / 16) + maxFrameBytes;
  return [
    peaks.requests > mostRequests &&
      `budget: the server held ${peaks.requests} bytes of requests, over ${mostRequests}`,
    peaks.all > most && `budget: the server held ${peaks.all} bytes, over ${most}`,
    history.mostUsedBytes > most && `budget: the server counted ${history.mostUsedBytes} bytes, over ${most}`,
  ];
}

/** These calls succeed, unless their shard dies under them. */
function serviceViolations(history) {
  const guarantees = {
    served: 'budget',
    recovery: 'progress',
    polite: 'fair shares',
    elsewhere: 'fair shares',
  };
  return withRole(history, ...Object.keys(guarantees)).map(
    (call) =>
      !call.succeeded &&
      !wasDisturbed(call, history) &&
      `${guarantees[call.role]}: ${label(call)} was not served, and ended with ${endingOf(call)}`,
  );
}

/** Returns each broken promise, as a sentence. */
export function checkLoad(history, network) {
  const startOf = new Map(history.starts.map((start) => [start.id, start]));
  return [
    ...politeViolations(history, startOf),
    ...shareViolations(history),
    ...delayViolations(history, network),
    ...sheddingViolations(history, network, startOf),
    ...budgetViolations(history, network),
    ...serviceViolations(history),
  ].filter(Boolean);
}
