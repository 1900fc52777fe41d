/** Holds each key's history to the guarantees of stateful services. It knows nothing of the code under test. */
import { findCommitted, hasSeen, labelOf, versionsOf, violationsOfKey } from './key-history.js';
import { markIn, MAX_KEY_HOLD_MS } from './service.js';

// A deadline shares its timer, and a timer takes whole milliseconds.
const SLACK_MS = 5;
// A store that has failed is tried again after a second.
const STORE_RECOVERY_MS = 1500;
const MAX_DEATHS = 3;
const MAX_TRIES = 5;

const isCommitted = ({ syncedAt }) => syncedAt !== undefined;
const anyWithin = (times, from, to) => times.some((time) => time >= from && time <= to);

/** Whether its own pause, and its wait for rows, took longer than a key may be held. */
function hasOverstayed({ plan, startedAt, listedAt, endedAt }) {
  const waitedMs = plan.lists ? (listedAt ?? endedAt ?? Infinity) - startedAt : 0;
  return waitedMs + plan.takesMs > MAX_KEY_HOLD_MS - SLACK_MS;
}

/** How often a shard died in a handler of this plan, other than in the synchronous code of another. */
function deathsIn({ runs }) {
  const diedIn = (run) => run.thread.diedAt <= (run.endedAt ?? Infinity);
  return runs.filter((run) => diedIn(run) && (run.thread.killer ?? run) === run).length;
}

function maySendTooMany({ sends }, { mostPending, maxPendingMessages }) {
  return sends.length > 0 && mostPending + sends.length > maxPendingMessages;
}

/** Progress: a call may fail only for a fault that really befell it. */
function isJustified(call, history, leaseMs) {
  const { client, plan, madeAt, settledAt, error } = call;
  const deaths = history.crashes.filter(({ time }) => time >= madeAt && time <= settledAt + SLACK_MS).length;
  const storeFailed = anyWithin(history.storeFaults, madeAt - STORE_RECOVERY_MS, settledAt);
  const overstays = plan.runs.some(hasOverstayed);
  const ownCalls = history.calls.filter((other) => other.client === client);
  // The client learns of a restart or of an expiry no later than with its next success.
  const since = ownCalls.findLast((other) => other.succeeded && other.settledAt < madeAt)?.madeAt ?? 0;
  const sessionEnded =
    anyWithin(history.restarts, since, settledAt) || history.wasSilent(client, leaseMs, since, settledAt);
  const isOvertaken =
    (sessionEnded || deaths > 0) &&
    ownCalls.some((other) => other.id > call.id && other.plan.key === plan.key && other.plan.runs.length > 0);
  const isPoison =
    deathsIn(plan) >= MAX_DEATHS || (deaths >= MAX_DEATHS && /before it could start/.test(error.message));
  if (error.code === 'CANCELLED') return call.cancelledAt <= settledAt;
  if (error.code === 'TIMEOUT' && call.mayTimeOut) return true;
  // The classic dialect has few statuses, and its clients send nothing again to another server.
  if (call.dialect === 'classic')
    return (
      maySendTooMany(plan, history) ||
      sessionEnded ||
      storeFailed ||
      overstays ||
      isOvertaken ||
      deaths >= MAX_DEATHS ||
      plan.failingRuns > 0
    );
  switch (error.code) {
    case undefined:
    case 'BAD_REPLY':
      return plan.runs.some(({ fails }) => fails);
    case 'TIMEOUT':
      return overstays;
    case 'OVERLOADED':
      return /deadline/.test(error.message) ? call.mayTimeOut : maySendTooMany(plan, history);
    case 'TOO_LARGE':
      return plan.sends.length > history.maxPendingMessages;
    case 'STORE_FAILED':
      return storeFailed;
    case 'SHARD_CRASHED':
      return isPoison || (deaths > 0 && call.mayTimeOut) || deaths > 20;
    case 'SERVER_RESTARTED':
      return isOvertaken && /later call/.test(error.message);
    default:
      return false;
  }
}

/** The run whose result or error the caller got. */
function answeringRun({ succeeded, result, error }, { runs }) {
  if (succeeded) return runs[result - 1];
  return error?.code === undefined && /\[\[/.test(error?.message)
    ? runs[markIn(error.message) - 1]
    : undefined;
}

/** The guarantees 3 to 5, for one call. */
function* violationsOfCall(call, versions, history, leaseMs) {
  const { plan, error, outcome, madeAt, settledAt } = call;
  if (settledAt === undefined) return yield 'settling: it never did';
  if (settledAt > madeAt + call.timeoutMs + SLACK_MS) yield 'settling: it did so after its deadline';
  const failure = error && `${error.code ?? error.name}, ${outcome} (${error.message})`;
  if (error && !isJustified(call, history, leaseMs)) yield `progress: nothing explains ${failure}`;
  const run = answeringRun(call, history);
  if ((call.succeeded || run !== undefined) && run?.plan !== plan)
    return yield 'values: it got the reply of another call';
  if (run !== undefined) {
    const oldest = plan.calls.length > 1 ? 0 : versions.findLastIndex((each) => isAcknowledged(each, madeAt));
    const seen = versions.slice(Math.max(oldest, 0)).find((version) => hasSeen(run, version));
    if (!(seen?.syncedAt <= settledAt))
      yield `nothing uncommitted is seen: ${labelOf(run)} saw ${run.saw} and ${run.rows}, which was stale or not synced`;
    if (call.succeeded && !plan.isRead && !(run.syncedAt <= settledAt))
      yield `nothing uncommitted is seen: it succeeded before ${labelOf(run)} was synced`;
  }
  // Under an idempotency key, another call may have made the commit.
  const own = plan.runs.filter(({ callId }) => plan.calls.length === 1 || callId === call.callId);
  if (error && outcome !== 'unknown' && own.some(isCommitted))
    yield `outcome: it committed, and failed with ${failure}`;
  if (outcome === 'executed' && plan.runs.length === 0)
    yield `outcome: it did not run, and failed with ${failure}`;
  if (error?.name === 'Declined' && plan.runs.some(isCommitted))
    yield 'exactly once: its declared error was not final';
}

/** Whether a caller knew of this version by then. */
function isAcknowledged({ run }, time) {
  return run?.plan.calls.some(({ succeeded, settledAt }) => succeeded && settledAt < time);
}

/** The guarantees 2 and 4, for all the runs of one call or message. */
function* violationsOfPlan(plan, history) {
  const { crashes, restarts, breaks, storeFaults } = history;
  const { runs, calls, parent } = plan;
  const committed = runs.filter(isCommitted);
  if (committed.length > 1)
    yield `${parent ? 'a message is applied once' : 'exactly once'}: it committed ${committed.length} times`;
  const hasOneId = calls.length === 1 && calls[0].dialect === 'native';
  if (hasOneId && new Set(runs.map(({ callId }) => callId)).size > 1)
    yield 'exactly once: its runs had different ids';
  // A server counts the deaths of a call for as long as its client session lasts.
  const isUndisturbed = restarts.length + storeFaults.length + breaks.length === 0;
  if (plan.kills && calls.length === 1 && isUndisturbed && deathsIn(plan) > MAX_DEATHS)
    yield `exactly once: it killed its shard ${runs.length} times`;
  for (const run of runs) {
    if (plan.isRead || run.fails !== false || run.wasAborted || isCommitted(run)) continue;
    const wasLost =
      maySendTooMany(plan, history) ||
      crashes.some(({ thread }) => thread === run.thread) ||
      restarts.some((time) => time >= run.startedAt - SLACK_MS) ||
      run.thread.server.isClosing ||
      anyWithin(storeFaults, run.startedAt - STORE_RECOVERY_MS, run.endedAt + STORE_RECOVERY_MS);
    if (!wasLost) yield `all or nothing: ${labelOf(run)} returned, and no fault kept it from committing`;
  }
}

/** The guarantee 6, for one message. */
function* violationsOfMessage(message, { deadLetters }) {
  const { runs, parent, delayMs = 0, withdrawnBy } = message;
  const sender = parent.runs.find(isCommitted);
  const applied = runs.find(isCommitted);
  const isDead = deadLetters.some(({ plan }) => plan === message);
  if (applied && applied.sender !== sender?.id)
    yield 'all or nothing: it was applied, and its sender did not commit';
  if (sender === undefined) return;
  if (!applied && !isDead && !withdrawnBy) yield 'a message is applied once: it was lost';
  if (applied && isDead) yield 'a message is applied once: it is a dead letter too';
  if (applied?.startedAt < sender.startedAt + delayMs)
    yield 'a message is applied once: it came before its time';
  if (message.key === parent.key && applied?.id > withdrawnBy?.id)
    yield `a message is applied once: run ${withdrawnBy.id} had withdrawn it`;
  const failed = runs.filter((run) => run.fails || hasOverstayed(run)).length;
  const mayBeDead =
    failed >= (message.failure === 'declared' ? 1 : MAX_TRIES) || deathsIn(message) >= MAX_DEATHS;
  if (isDead && !mayBeDead) yield `progress: it is a dead letter after ${failed} failures`;
}

/** Writes of one client to one key, and messages without a delay between two keys, land in their order. */
function* violationsOfOrder(committed) {
  const latest = new Map();
  for (const run of committed) {
    const { parent, calls, delayMs, key } = run.plan;
    const [call] = calls;
    if (parent ? delayMs !== undefined : calls.length > 1) continue;
    // A classic caller that has given up is owed no order. Its request may still be on an old connection.
    if (call?.dialect === 'classic' && call.outcome === 'unknown' && call.settledAt <= run.startedAt)
      continue;
    const lane = `${parent ? parent.key : call.client} to ${key}`;
    const place = parent ? run.sender + parent.sends.indexOf(run.plan) / parent.sends.length : call.id;
    if (latest.get(lane)?.place > place)
      yield `${labelOf(run)}: order: it landed after run ${latest.get(lane).id}`;
    else latest.set(lane, { place, id: run.id });
  }
}

/** Returns each broken guarantee, as a sentence. */
export function checkState(history, leaseMs) {
  const committed = findCommitted(history);
  const found = [...history.faults, ...violationsOfOrder(committed)];
  const add = (label, violations) => found.push(...Array.from(violations, (each) => `${label}: ${each}`));
  for (const key of history.stored.keys()) {
    const versions = versionsOf(committed.filter((run) => run.key === key));
    found.push(...violationsOfKey(key, versions, history));
    for (const call of history.calls.filter(({ plan }) => plan.key === key))
      add(
        `call ${call.id} (${call.dialect} client ${call.client}, plan ${call.plan.id}, at ${call.madeAt.toFixed(1)} ms)`,
        violationsOfCall(call, versions, history, leaseMs),
      );
  }
  for (const plan of history.plans) {
    add(`plan ${plan.id}`, violationsOfPlan(plan, history));
    if (plan.parent) add(`plan ${plan.id}`, violationsOfMessage(plan, history));
  }
  return found;
}
