/** Holds what callers and handlers saw to the guarantees. It knows nothing of the code under test. */

export class History {
  /** What each caller did, and how it ended. */
  calls = [];
  /** Each start of a handler, in order. */
  starts = [];
  callbackRuns = [];
  /** The calls during which only callbacks flowed. */
  feeds = [];
  /** The calls whose bytes a client has written. */
  sent = new Set();
  /** By call, each time that the server read its request, or the head of a large one. */
  arrivals = new Map();
  /** Each change in what the server has written and the network has not taken. */
  unsent = [];
  /** The server's limits, and the most of its budget that it said was in use. Only a run under load has them. */
  limits;
  mostUsedBytes = 0;
  // The faults that were made to happen.
  crashes = [];
  restarts = [];
  breaks = [];
  killPoints = new Set();
  stoppedReading = new Set();
  paceJumps = false;
  /** How many calls the executor could do while it was overloaded. */
  overload;
  /** Found while it ran. */
  faults = [];
  #contacts = new Map();

  arrival(id, time) {
    this.arrivals.set(id, [...(this.arrivals.get(id) ?? []), time]);
  }

  contact(client, side, time) {
    const key = `${client} ${side}`;
    (this.#contacts.get(key) ?? this.#contacts.set(key, [0]).get(key)).push(time);
  }

  /** Whether, by `until`, one side had heard nothing of the other for `forMs`, in a silence that reached past `since`. */
  wasSilent(client, forMs, since, until) {
    return ['client', 'server'].some((side) => {
      const times = [
        ...(this.#contacts.get(`${client} ${side}`) ?? [0]).filter((time) => time <= until),
        until,
      ];
      return times.some((time, at) => at > 0 && time >= since && time - times[at - 1] >= forMs);
    });
  }
}

// A deadline shares its timer, and a timer takes whole milliseconds.
const SLACK_MS = 5;

/** Whether another call for its executor may have been waiting there while it was open. */
function hadBacklog(call, startsOf, { calls }) {
  return calls.some(
    (other) =>
      other !== call &&
      other.place === call.place &&
      other.executor === call.executor &&
      other.madeAt <= call.settledAt &&
      !(startsOf[other.id].at(-1)?.time < call.madeAt) &&
      (other.settledAt >= call.madeAt || other.outcome === 'unknown'),
  );
}

/** Whether its client stopped reading, or the budget was overshot twice over. The polite lose nothing even then. */
function mayLoseReply({ client, role }, { stoppedReading, mostUsedBytes, limits }) {
  return stoppedReading.has(client) || (role !== 'served' && mostUsedBytes >= 2 * limits?.maxMemoryBytes);
}

/** Whether a classic call was sent again, when classic clients had asked for more replies than are kept for them. */
function wasNotKept({ client, madeAt, settledAt }, { calls, breaks, limits }) {
  if (limits === undefined) return false;
  const asked = calls.filter((call) => call.dialect === 'classic' && call.madeAt <= settledAt);
  return (
    breaks.some((each) => each.client === client && each.time >= madeAt && each.time <= settledAt) &&
    asked.reduce((sum, { replyBytes }) => sum + replyBytes, 0) >
      Math.min(limits.maxKeptReplyBytes, limits.maxMemoryBytes / 4)
  );
}

/** Progress: a call may fail only for a fault that really befell it. */
function isJustified(call, startsOf, history, leaseMs) {
  const { client, madeAt, settledAt, error } = call;
  const starts = startsOf[call.id];
  if (error.code === 'CANCELLED') return call.cancelledAt <= settledAt;
  if (error.code === 'TIMEOUT') return call.mayTimeOut && settledAt >= madeAt + call.timeoutMs;
  if (error.code === 'OVERLOADED' && error.outcome !== 'not-executed') return mayLoseReply(call, history);
  if (error.code === 'OVERLOADED')
    return /deadline/.test(error.message)
      ? call.mayTimeOut && hadBacklog(call, startsOf, history)
      : call.mayBeRefused === true;
  // The client learns of a restart or of an expiry no later than with its next success.
  const lastSuccess = Math.max(
    0,
    ...history.calls
      .filter((other) => other.client === client && other.succeeded && other.settledAt < madeAt)
      .map((other) => other.madeAt),
  );
  const restarted = history.restarts.some((time) => time >= lastSuccess && time <= settledAt);
  const expired = history.wasSilent(client, leaseMs, lastSuccess, settledAt);
  const broke =
    !call.retransmit &&
    history.breaks.some(
      (each) => each.client === client && each.time >= madeAt - SLACK_MS && each.time <= settledAt,
    );
  switch (error.code) {
    case undefined:
      return call.throws && error.message === `<${call.id}>`;
    case 'SHARD_CRASHED':
      return history.crashes.some(
        ({ thread, time }) =>
          time >= madeAt && (error.outcome !== 'executed' || starts.some((start) => start.thread === thread)),
      );
    case 'HANDLER_FAILED':
      // The classic dialect has one status for both, and a callback fails with its client session.
      if (call.dialect === 'classic')
        return (
          call.throws || history.crashes.some(({ thread }) => starts.some((start) => start.thread === thread))
        );
      return call.method === 'callBack' && restarted;
    case 'SERVER_RESTARTED':
      return restarted;
    case 'SESSION_EXPIRED':
      return expired;
    case 'FORGOTTEN':
      // The classic dialect says so of a dropped reply too.
      return (
        call.dialect === 'classic' && (expired || mayLoseReply(call, history) || wasNotKept(call, history))
      );
    case 'UNAVAILABLE':
      // A real client binds a million calls ahead of its last xid, and one that starts twenty short of it cannot.
      if (/xids have run out/.test(error.message)) return true;
      // A closing server's refusal makes a call wait, unless its client does not retransmit.
      if (call.retransmit && call.dialect === 'native' && error.outcome === 'not-executed') return false;
      return (
        restarted ||
        broke ||
        (call.dialect === 'classic' && history.crashes.some(({ time }) => time >= madeAt))
      );
    default:
      return false;
  }
}

function violationsOf(call, startsOf, history, leaseMs) {
  const starts = startsOf[call.id];
  const { error, outcome } = call;
  const failure = error && `${error.code ?? error.name}, ${outcome} (${error.message})`;
  return [
    starts.length > 1 && !call.idempotent && `at most once: it started ${starts.length} times`,
    history.callbackRuns.filter((id) => id === call.id).length > 1 && 'at most once: its callback ran twice',
    call.settledAt === undefined && 'settling: it never did',
    call.settledAt > call.madeAt + call.timeoutMs + SLACK_MS && 'settling: it did so after its deadline',
    call.succeeded && starts.length === 0 && 'outcome: it succeeded without running',
    call.succeeded && !call.resultIsRight && 'values: its result is not what the handler returned',
    outcome === 'not-executed' && starts.length > 0 && `outcome: it ran, and failed with ${failure}`,
    outcome === 'executed' && starts.length === 0 && `outcome: it did not run, and failed with ${failure}`,
    outcome === 'unknown' &&
      !history.sent.has(call.id) &&
      `outcome: it was never sent, and failed with ${failure}`,
    error && !isJustified(call, startsOf, history, leaseMs) && `progress: nothing explains ${failure}`,
  ].filter(Boolean);
}

/** A call has one id, except in the classic dialect, and no two calls share one. */
function idViolationsOf(call, starts, owners) {
  const ids = new Set([call, ...starts].map(({ callId }) => callId).filter((id) => id !== undefined));
  const shared = [...ids].find((id) => owners.has(id));
  for (const id of ids) if (!owners.has(id)) owners.set(id, call.id);
  const runs = new Set(starts.map(({ callId }) => callId));
  return [
    call.error && call.callId === undefined && 'id: its failure has none',
    call.dialect === 'native' &&
      ids.size > 1 &&
      `id: ${runs.size > 1 ? 'its runs' : 'its handler and its failure'} had ${[...ids].join(' and ')}`,
    shared && `id: call ${owners.get(shared)} had ${shared} too`,
  ].filter(Boolean);
}

/** Progress while only callbacks flow: a cut costs a short back-off and a few trips, however many came before it. */
function violationsOfFeed({ client, count, latencyMs, runs, ending }) {
  const longestMs = runs.slice(1).reduce((most, { time }, at) => Math.max(most, time - runs[at].time), 0);
  const isWhole = runs.length === count && runs.every(({ item }, at) => item === at);
  return [
    ending !== 'succeeded' && `progress: its call ended with ${ending}`,
    ending === 'succeeded' && !isWhole && `at most once: it got ${runs.map(({ item }) => item)}`,
    longestMs > 50 + 12 * latencyMs && `progress: callbacks stood still for ${longestMs.toFixed(0)} ms`,
  ]
    .filter(Boolean)
    .map((violation) => `the feed of client ${client}: ${violation}`);
}

/** Returns each broken guarantee, as a sentence. */
export function check(history, leaseMs) {
  const found = [...history.faults, ...history.feeds.flatMap(violationsOfFeed)];
  const startsOf = history.calls.map(() => []);
  const latest = new Map();
  const idOwners = new Map();
  for (const start of history.starts) {
    const call = history.calls[start.id];
    startsOf[call.id].push(start);
    // A caller that has given up is owed no order. Its request may still be on an old connection.
    if (
      call.lane === undefined ||
      (call.outcome === 'unknown' &&
        call.settledAt <= start.time &&
        !(call.dialect === 'native' && call.retransmit))
    )
      continue;
    if (latest.get(call.lane) > call.id)
      found.push(`call ${call.id}: order: it started after call ${latest.get(call.lane)}`);
    else latest.set(call.lane, call.id);
  }
  for (const call of history.calls) {
    const label = `call ${call.id} (${call.dialect} client ${call.client}, ${call.place} ${call.method}, at ${call.madeAt.toFixed(1)} ms)`;
    found.push(
      ...violationsOf(call, startsOf, history, leaseMs).map((violation) => `${label}: ${violation}`),
      ...idViolationsOf(call, startsOf[call.id], idOwners).map((violation) => `${label}: ${violation}`),
    );
  }
  return found;
}
