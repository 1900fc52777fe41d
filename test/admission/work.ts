import { method, service, t } from '../../lib/index.js';
import { GATE, openGate } from '../fixtures/lab.js';

export const PROC = { step: 2, block: 3, zeros: 4, zerosLater: 5, size: 6, open: 7 };

/** Load for either dialect, which a test steers and watches through the cells of the lab. */
export const Work = service('test.Work', {
  /** Keeps its thread for so many milliseconds, adds one to a cell, and returns the sum. */
  step: method([t.i32, t.i32], t.i32, { proc: PROC.step, shardBy: 0 }),
  /** Adds one to a cell, and blocks its thread until the gate opens. */
  block: method([t.i32], t.void, { proc: PROC.block, shardBy: 0 }),
  /** Adds one to the cell `MADE`. */
  zeros: method([t.i32], t.bytes, { proc: PROC.zeros }),
  /** As `zeros`, and returns once the gate is open. */
  zerosLater: method([t.i32], t.bytes, { proc: PROC.zerosLater }),
  /** Adds one to a cell, and returns the size of the bytes. */
  size: method([t.i32, t.bytes], t.i32, { proc: PROC.size }),
  open: method([], t.void, { proc: PROC.open }),
  where: method([t.i32], t.i32, { proc: 8, shardBy: 0 }),
  anywhere: method([], t.i32, { proc: 9 }),
  callBack: method([t.bytes, t.callback([], t.bytes)], t.i32),
  die: method([], t.void),
});

export const MADE = 63;

export default function handlers({ shard = -1, data: cells }) {
  const count = (cell) => Atomics.add(cells, cell, 1) + 1;
  const neverNotified = new Int32Array(new SharedArrayBuffer(4));
  let opened, open;
  return {
    step(cell, ms) {
      if (ms > 0) Atomics.wait(neverNotified, 0, 0, ms);
      return count(cell);
    },
    block(cell) {
      count(cell);
      Atomics.wait(cells, GATE, 0, 60_000);
    },
    zeros: (size) => (count(MADE), new Uint8Array(size)),
    async zerosLater(size) {
      count(MADE);
      await (opened ??= new Promise((resolve) => {
        open = resolve;
        void Promise.resolve(Atomics.waitAsync(cells, GATE, 0).value).then(open);
      }));
      return new Uint8Array(size);
    },
    size: (cell, bytes) => (count(cell), bytes.length),
    /** The waiters of its own thread go on in the same turn. */
    open() {
      open?.();
      openGate(cells);
    },
    where: () => shard,
    anywhere: () => shard,
    callBack: async (_bytes, callback) => (await callback()).length,
    die: () => process.exit(3),
  };
}
