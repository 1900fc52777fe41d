import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { implement, method, service, t } from '../../lib/index.js';

export const Feed = service('test.Feed', {
  /** Ends when the server drains. */
  follow: method([], t.stream(t.string), { context: true }),
  endless: method([], t.stream(t.string)),
  hang: method([], t.void),
  /** Blocks its thread in a native call, for as long as the file exists. */
  blockWhile: method([t.string], t.void),
});

const WAIT_FOR_REMOVAL = `const fs = require('fs'), path = process.argv[1];
  fs.writeFileSync(path, '');
  setInterval(() => fs.existsSync(path) || process.exit(), 20);`;

/** `cells[0]` counts disposals, and `cells[id]` gets the place of this object's among them. */
export function feedHandlers({ data: { cells, id = 1, disposal = 'async' } }) {
  const note = () => void Atomics.store(cells, id, Atomics.add(cells, 0, 1) + 1);
  const disposals = {
    async: { [Symbol.asyncDispose]: () => nextTurn().then(note), [Symbol.dispose]: note },
    sync: { [Symbol.dispose]: note },
    failing: { [Symbol.asyncDispose]: () => Promise.reject(new Error('the pool is gone')) },
    endless: { [Symbol.asyncDispose]: () => new Promise(() => {}) },
  };
  return {
    async *follow({ draining }) {
      yield 'first';
      if (!draining.aborted) await once(draining, 'abort');
      yield draining.reason.code;
    },
    async *endless() {
      yield 'first';
      await new Promise(() => {});
    },
    hang: () => new Promise(() => {}),
    blockWhile: (path) => void execFileSync(process.execPath, ['-e', WAIT_FOR_REMOVAL, path]),
    ...disposals[disposal],
  };
}

export default implement(Feed, feedHandlers);
