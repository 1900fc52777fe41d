import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError, t, withOptions } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { Cell, Hops, Refused } from './hops.js';

export default function hops({ data: { cells, isStateful } }) {
  const waitForGate = async () => {
    Atomics.add(cells, Cell.WAITING, 1);
    while (Atomics.load(cells, Cell.GATE) === 0) await sleep(2);
  };
  const actions = {
    return() {},
    refuse() {
      throw Object.assign(new Refused('no'), { reason: 7 });
    },
    async hang({ signal }) {
      Atomics.add(cells, Cell.WAITING, 1);
      if (!signal.aborted) await once(signal, 'abort');
      Atomics.add(cells, Cell.ABORTED, 1);
    },
    block: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2),
    dieOnce: () => Atomics.add(cells, Cell.DEATHS, 1) === 0 && process.exit(1),
  };
  const handlers = {
    async visit(_key, [next, ...rest], action, context) {
      const { principal, metadata, deadline, callId, get } = context;
      const seen = { principal, metadata, deadline: deadline ?? Infinity, callId };
      if (next === undefined) return (await actions[action](context), [seen]);
      if (metadata.first === 'wait') await waitForGate();
      if (metadata.then === 'die') void waitForGate().then(actions.dieOnce);
      const stub = withOptions(get(Hops, next[0]), { metadata: { first: 'go', then: 'live' } });
      try {
        return [seen, ...(await stub.visit(next[1], rest, action))];
      } catch (error) {
        throw error instanceof RpcError ? new Refused(`${error.code} ${error.outcome}`) : error;
      }
    },
    callHidden: (key, name, { get }) => get(Hops, name).hidden(`${key}'s neighbour`),
    hidden: (key) => key,
  };
  return isStateful ? stateful(Hops, { state: t.struct({}), initial: () => ({}), handlers }) : handlers;
}
