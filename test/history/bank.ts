/** A bank that journals every change with the name of its operation, so that a checker can account for each. */
import { method, service, t, withOptions } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';

const Line = t.struct({ kind: t.string, operation: t.string, amount: t.i32, at: t.f64 });
const keyed = (args, result, more = {}) => method([t.string, ...args], result, { shardBy: 0, ...more });

// Each write takes the name of its operation, and returns the number of its line.
export const Bank = service('test.Bank', {
  transfer: keyed([t.string, t.string, t.i32], t.u32),
  /** The money arrives by a timer. */
  schedule: keyed([t.string, t.string, t.i32, t.u32], t.u32),
  /** The money arrives through `context.get`. */
  pay: keyed([t.string, t.string, t.i32], t.u32),
  credit: keyed([t.string, t.i32], t.u32, { internal: true }),
  lines: keyed([], t.u32, { readonly: true }),
  statement: keyed([], t.struct({ balance: t.i32, count: t.u32, lines: t.array(Line) }), { readonly: true }),
});

async function book({ state, tables }, kind, operation, amount) {
  const line = state.count++;
  state.balance += amount;
  await tables.journal.put(String(line).padStart(8, '0'), { kind, operation, amount, at: Date.now() });
  return line;
}

export default stateful(Bank, {
  state: t.struct({ balance: t.i32, count: t.u32 }),
  initial: () => ({ balance: 0, count: 0 }),
  tables: { journal: Line },
  handlers: {
    transfer(_id, operation, to, amount, context) {
      context.send(Bank).credit(to, operation, amount);
      return book(context, 'debit', operation, -amount);
    },
    async schedule(_id, operation, to, amount, delayMs, context) {
      const line = await book(context, 'debit', operation, -amount);
      context.send(Bank, { delayMs }).credit(to, operation, amount);
      return line;
    },
    async pay(_id, operation, to, amount, context) {
      // This handler may start again, and the key keeps its second credit from counting.
      await withOptions(context.get(Bank), { idempotencyKey: operation }).credit(to, operation, amount);
      return book(context, 'debit', operation, -amount);
    },
    credit: (_id, operation, amount, context) => book(context, 'credit', operation, amount),
    lines: (_id, { state }) => state.count,
    statement: async (_id, { state, tables }) => ({
      ...state,
      lines: (await tables.journal.list()).map(([, line]) => line),
    }),
  },
});
