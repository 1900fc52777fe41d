import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { t } from 'shardrpc';
import { stateful } from 'shardrpc/state';
import { Counter } from './contract.js';

const YEAR_MS = 365 * 24 * 3600 * 1000;

function heapBytes(): number {
  setFlagsFromString('--expose-gc');
  // The second collection waits until the buffers that the first one found have been freed.
  runInNewContext('gc(); gc()');
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

export default stateful(Counter, {
  state: t.struct({ count: t.u32 }),
  initial: () => ({ count: 0 }),
  handlers: {
    add: (_key, { state }) => ++state.count,
    addWithTimer(key, { state, send }) {
      send(Counter, { delayMs: YEAR_MS, id: 'later' }).add(key);
      return ++state.count;
    },
    addWithMessage(_key, to, { state, send }) {
      send(Counter).add(to);
      return ++state.count;
    },
    read: (_key, { state }) => state.count,
    heapBytes,
  },
});
