/** Works out which runs committed, and replays each key's on a model. It knows nothing of the code under test. */
import { ERASER_ROW, MAX_KEY_HOLD_MS } from './service.js';

export const labelOf = ({ id, plan, key, startedAt }) =>
  `run ${id} (plan ${plan.id}, ${key}, at ${startedAt.toFixed(1)} ms)`;

const rowsText = (rows) => JSON.stringify([...rows].sort());

/** Gives each run that committed its `syncedAt`, and returns them in the order of their commits. */
export function findCommitted({ sightings, runs }) {
  const committed = [];
  for (const { run: last, time } of sightings) {
    const chain = [];
    for (let run = last; run !== undefined && run.syncedAt === undefined; run = runs[run.saw - 1]) {
      run.syncedAt = time;
      chain.unshift(run);
    }
    committed.push(...chain);
  }
  return committed;
}

/** Each version of a key, from the empty one on. It also notes on each timer which run withdrew it. */
export function versionsOf(committed) {
  const versions = [{ writer: 0, rows: new Map(), syncedAt: 0 }];
  const timers = new Set();
  for (const run of committed) {
    const { id, plan, syncedAt } = run;
    const rows = new Map(plan.erases ? [] : versions.at(-1).rows);
    const withdraw = (isMeant) => {
      for (const timer of timers) if (isMeant(timer)) timer.withdrawnBy ??= run;
    };
    if (plan.erases) withdraw(() => true);
    if (plan.erases === 'only') rows.set(ERASER_ROW, id);
    if (plan.puts) rows.set(plan.puts, id);
    rows.delete(plan.deletes);
    if (plan.cancels) withdraw(({ timerId }) => timerId === plan.cancels);
    for (const message of plan.sends) {
      if (message.timerId) withdraw(({ timerId }) => timerId === message.timerId);
      if (message.delayMs !== undefined) timers.add(message);
    }
    versions.push({ run, writer: plan.erases === 'only' ? 0 : id, rows, syncedAt });
  }
  return versions;
}

export function hasSeen({ saw, rows }, version) {
  return saw === version.writer && (rows === undefined || rowsText(rows) === rowsText(version.rows));
}

/** The guarantees 1 and 2, for one key. */
export function* violationsOfKey(key, versions, { runs, stored }) {
  for (const [at, { run }] of versions.entries()) {
    if (run === undefined) continue;
    const before = versions[at - 1];
    if (!hasSeen(run, before))
      yield `${labelOf(run)}: one at a time: it committed after run ${before.run?.id}, but saw ${run.saw} and ${run.rows}`;
    if (run.id < before.run?.id) yield `${labelOf(run)}: one at a time: it committed after a later run`;
    if (run.endedAt === undefined || run.fails || run.wasAborted)
      yield `${labelOf(run)}: all or nothing: it committed, though it failed or was aborted`;
  }
  const lastOn = new Map();
  for (const run of runs.filter((each) => each.key === key)) {
    const last = lastOn.get(run.thread);
    if (last && run.startedAt < Math.min(last.endedAt ?? Infinity, last.startedAt + MAX_KEY_HOLD_MS))
      yield `${labelOf(run)}: one at a time: run ${last.id} still had the key`;
    lastOn.set(run.thread, run);
  }
  const { writer, rows } = stored.get(key);
  if (!hasSeen({ saw: writer, rows }, versions.at(-1)))
    yield `${key}: all or nothing: the store has ${writer} and ${rowsText(rows)} after run ${versions.at(-1).run?.id}`;
}
