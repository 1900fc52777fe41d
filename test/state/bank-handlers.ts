import { setTimeout as sleep } from 'node:timers/promises';
import { t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { Account, InsufficientFunds } from './bank.js';

export default ({ data: cells }) =>
  stateful(Account, {
    state: t.struct({ balance: t.i64, entries: t.u32 }),
    initial: () => ({ balance: 0n, entries: 0 }),
    tables: { history: t.i64 },
    handlers: {
      deposit: (_id, amount, { state }) => (state.balance += amount),
      async slowDeposit(_id, amount, { state }) {
        const { balance } = state;
        await sleep(1);
        return (state.balance = balance + amount);
      },
      async transfer(_id, to, amount, delayMs, { state, send, tables }) {
        state.balance -= amount;
        await tables.history.put(String(state.entries++).padStart(8, '0'), -amount);
        send(Account, { delayMs }).credit(to, amount);
        if (state.balance < 0n) throw new InsufficientFunds();
      },
      credit: (_id, amount, { state }) => void (state.balance += amount),
      balance: (_id, { state }) => state.balance,
      history: (_id, { tables }) => tables.history.list(),
      balanceOf: (_id, other, { get }) => get(Account).balance(other),
      crashOnce(_id, { state }) {
        state.balance++;
        if (Atomics.add(cells, 0, 1) === 0) process.exit(1);
        return state.balance;
      },
      crash() {
        Atomics.add(cells, 1, 1);
        process.exit(1);
      },
    },
  });
