import { GATE, openGate } from '../fixtures/lab.js';

export default function handlers({ data: cells }) {
  const count = (cell) => Atomics.add(cells, cell, 1) + 1;
  let opened;
  async function hold(cell) {
    const sum = count(cell);
    await (opened ??= Atomics.waitAsync(cells, GATE, 0).value);
    return sum;
  }
  return {
    inc: (value) => value + 1,
    count,
    hold,
    holdAgain: hold,
    block(cell) {
      const sum = count(cell);
      Atomics.wait(cells, GATE, 0, 60_000);
      return sum;
    },
    zeros: (size) => new Uint8Array(size),
    fail(how) {
      if (how === 1) return 'not a number';
      if (how === 2) process.exit(3);
      throw new Error('a secret');
    },
    wait: (cell, { signal }) => new Promise((resolve) => (signal.onabort = () => resolve(count(cell)))),
    open: () => openGate(cells),
    size: (bytes) => bytes.length,
    status: (status) => ({ status, value: 'beside it' }),
    nativeOnly: () => 0.5,
  };
}
