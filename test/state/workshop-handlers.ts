import { once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { intercepted, tags } from './workshop-interceptor.js';
import { Declined, Workshop } from './workshop.js';

// One object for every key, which the engine must copy and never change.
const INITIAL = { notes: [] };
const SHARED = { notes: ['shared'] };

export default ({ data: cells }) => {
  const STEPS = {
    note: ({ state }, text) => state.notes.push(text),
    notes: ({ state }) => [...state.notes],
    fill: ({ state }, length) => state.notes.push('x'.repeat(length)),
    assignShared: (context) => void (context.state = SHARED),
    put: ({ tables }, row, value, table = 'rows') => tables[table].put(row, value),
    putCount: ({ tables }, row, cell) => tables.rows.put(row, String(Atomics.add(cells, cell, 1))),
    putLong: ({ tables }, row, length) => tables.rows.put(row, 'x'.repeat(length)),
    get: ({ tables }, row, table = 'rows') => tables[table].get(row),
    delete: ({ tables }, row) => tables.rows.delete(row),
    list: ({ tables }, options) => tables.rows.list(options),
    lengths: async ({ tables }, options) =>
      (await tables.rows.list(options)).map(([row, value]) => [row, value.length]),
    send: ({ send }, to, steps, options) => send(Workshop, options).receive(to, steps),
    sendTo: ({ send }, method, ...args) => send(Workshop)[method](...args),
    cancelTimer: ({ cancelTimer }, id) => cancelTimer(id),
    erase: ({ erase }) => erase(),
    notePrincipal: ({ state, principal }) => state.notes.push(principal.user),
    noteTime: ({ state }) => state.notes.push(String(Date.now())),
    tag: () => tags.getStore(),
    intercepted: (_context, prefix) => intercepted.filter((line) => line.startsWith(prefix)),
    nextTurn: () => nextTurn(),
    count: (_context, cell) => Atomics.add(cells, cell, 1) + 1,
    async waitFor(_context, cell) {
      while (Atomics.load(cells, cell) === 0) await sleep(1);
    },
    waitForAbort: async ({ signal }) => void (signal.aborted || (await once(signal, 'abort'))),
    /** Runs steps once the handler has ended, and counts in `cell` if they throw. */
    afterwards: (context, steps, cell) =>
      void nextTurn()
        .then(() => run(steps, context))
        .catch(() => Atomics.add(cells, cell, 1)),
    failUnless(_context, cell) {
      if (Atomics.load(cells, cell) === 0) throw new RangeError('secret');
    },
    decline() {
      throw Object.assign(new Declined('declined'), { reason: 7 });
    },
  };

  /** It awaits only the steps that return a promise, so that other calls are synchronous. */
  function run(steps, context, results = []) {
    while (results.length < steps.length) {
      const [name, ...args] = steps[results.length];
      const result = STEPS[name](context, ...args);
      if (result instanceof Promise) return result.then((value) => run(steps, context, [...results, value]));
      results.push(result);
    }
    return results;
  }

  const handle = (_key, steps, context) => run(steps, context);
  return stateful(Workshop, {
    state: t.struct({ notes: t.array(t.string) }),
    initial: () => INITIAL,
    tables: { rows: t.string, others: t.string },
    handlers: {
      write: handle,
      writeToo: handle,
      read: handle,
      receive: handle,
      badResult: async (_key, steps, context) => (await run(steps, context), 256),
      async *follow(_key, { state, tables }) {
        yield* state.notes;
        for (const [row] of await tables.rows.list()) yield row;
      },
      tally: (_key, _counts, monster, { state }) => state.notes.push(monster.name()),
      [Symbol.asyncDispose]: async () => void Atomics.add(cells, 0, 1),
    },
  });
};
