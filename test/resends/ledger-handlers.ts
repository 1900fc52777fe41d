import { once } from 'node:events';
import { t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { Ledger, Runs } from './ledger.js';

export default function ledger({ data: { runs, isStateful } }) {
  const isFirstRun = (index) => Atomics.add(runs, index, 1) === 0;
  const handlers = {
    add(_key, amount, { state }) {
      Atomics.add(runs, Runs.ADD, 1);
      return (state.total += amount);
    },
    async addAfterAbort(_key, { state, signal }) {
      if (isFirstRun(Runs.AFTER_ABORT)) await once(signal, 'abort');
      return ++state.total;
    },
    addAfterDeath(_key, { state }) {
      if (isFirstRun(Runs.AFTER_DEATH)) process.exit(1);
      return ++state.total;
    },
    set: (_key, total, { state }) => (state.total = total),
    total: (_key, { state }) => state.total,
  };
  if (isStateful)
    return stateful(Ledger, { state: t.struct({ total: t.i32 }), initial: () => ({ total: 0 }), handlers });
  const context = { state: { total: 0 } };
  return Object.fromEntries(
    Object.entries(handlers).map(([name, handler]) => [name, (...args) => handler(...args, context)]),
  );
}
