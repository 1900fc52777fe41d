import { t } from 'shardrpc';
import { stateful } from 'shardrpc/state';
import { Account, Entry, InsufficientFunds } from './contract.js';

/** Row keys are ordered as text, so a number needs a fixed width. */
const rowKeyOf = (line: number): string => String(line).padStart(10, '0');

function take(state: { available: bigint }, amount: bigint): void {
  if (amount <= 0n) throw new RangeError('The amount must be positive');
  if (state.available < amount) throw new InsufficientFunds();
  state.available -= amount;
}

export default stateful(Account, {
  state: t.struct({ available: t.i64, held: t.i64, lines: t.u32 }),
  initial: () => ({ available: 0n, held: 0n, lines: 0 }),
  tables: { history: Entry },
  handlers: {
    deposit: (_id, amount, { state }) => (state.available += amount),

    async transfer(id, to, amount, { state, tables, send }) {
      take(state, amount);
      await tables.history.put(rowKeyOf(state.lines++), { other: to, amount: -amount, at: new Date() });
      send(Account).credit(to, id, amount);
    },

    async credit(_id, from, amount, { state, tables }) {
      state.available += amount;
      await tables.history.put(rowKeyOf(state.lines++), { other: from, amount, at: new Date() });
    },

    hold(id, amount, delayMs, { state, send }) {
      take(state, amount);
      state.held += amount;
      send(Account, { delayMs, id: 'hold' }).expireHold(id);
    },

    expireHold(_id, { state }) {
      state.available += state.held;
      state.held = 0n;
    },

    balance: (_id, { state }) => state,

    async history(_id, limit, { tables }) {
      const rows = await tables.history.list({ reverse: true, limit });
      return rows.map(([, entry]) => entry);
    },
  },
});
