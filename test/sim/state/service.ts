import { method, service, t } from '../../../lib/index.js';
import { stateful } from '../../../lib/state/definition.js';

export class Declined extends Error {
  name = 'Declined';
}

/** The key, the plan to follow, and for a message the run that sent it. The result names the run that gave it. */
const ARGS = [t.string, t.string, t.i32];

export const Ledger = service(
  'sim.Ledger',
  {
    write: method(ARGS, t.i32, { shardBy: 0, proc: 30 }),
    read: method(ARGS, t.i32, { shardBy: 0, proc: 31, readonly: true }),
    receive: method(ARGS, t.i32, { shardBy: 0, internal: true }),
  },
  { errors: [Declined] },
);

const State = t.struct({ writer: t.string });

export const MAX_KEY_HOLD_MS = 500;
/** The row by which a run signs an erasure after which it leaves the state alone. */
export const ERASER_ROW = 'eraser';

/** A number as a text that can be found in stored bytes. */
export const mark = (number) => `[[${number}]]`;
export const markIn = (text) => Number(/\[\[(\d+)\]\]/.exec(text)[1]);

/** Each run of a handler does what its plan says, writes its own number into the state, and notes what it saw. */
export function ledgerFor(clock, history, thread) {
  function begin(key, planMark, sender, context) {
    const plan = history.plans[markIn(planMark)];
    const run = { id: history.runs.length + 1, plan, key, sender, thread, startedAt: clock.now() };
    Object.assign(run, { saw: markIn(context.state.writer), callId: context.callId });
    history.runs.push(run);
    plan.runs.push(run);
    return run;
  }

  function change({ id, plan }, context) {
    const { tables, send, cancelTimer, erase } = context;
    if (plan.erases) erase();
    if (plan.erases === 'only') tables.rows.put(ERASER_ROW, mark(id));
    else context.state.writer = mark(id);
    if (plan.puts) tables.rows.put(plan.puts, mark(id));
    if (plan.deletes) tables.rows.delete(plan.deletes);
    if (plan.cancels) cancelTimer(plan.cancels);
    for (const { id: message, key, delayMs, timerId } of plan.sends)
      send(Ledger, { delayMs, id: timerId }).receive(key, mark(message), id);
  }

  function end(run, context) {
    const { plan, id } = run;
    if (!thread.alive) return id;
    if (plan.kills) {
      if (run.isSync) thread.killer = run;
      thread.die();
      return id;
    }
    const fails = plan.runs.indexOf(run) < plan.failingRuns;
    Object.assign(run, { endedAt: clock.now(), wasAborted: context.signal.aborted, fails });
    if (!fails) return id;
    if (plan.failure === 'bad reply') return 'not a number';
    throw plan.failure === 'declared' ? new Declined(mark(id)) : new RangeError(mark(id));
  }

  async function handleSlowly(run, context) {
    const { plan } = run;
    if (plan.lists) {
      const rows = await context.tables.rows.list().catch((error) => {
        run.endedAt = clock.now();
        throw error;
      });
      run.listedAt = clock.now();
      run.rows = rows.map(([row, value]) => [row, markIn(value)]);
    }
    if (!plan.isRead) change(run, context);
    if (plan.takesMs > 0) await new Promise((resolve) => clock.after(plan.takesMs, resolve));
    return end(run, context);
  }

  function handle(key, planMark, sender, context) {
    if (!thread.alive) return 0;
    const run = begin(key, planMark, sender, context);
    if (run.plan.lists || run.plan.takesMs > 0) return handleSlowly(run, context);
    run.isSync = true;
    if (!run.plan.isRead) change(run, context);
    return end(run, context);
  }

  return stateful(Ledger, {
    state: State,
    initial: () => ({ writer: mark(0) }),
    tables: { rows: t.string },
    handlers: { write: handle, read: handle, receive: handle },
  });
}
