import assert from 'node:assert/strict';
import { it } from 'node:test';
import { openGate } from '../fixtures/lab.js';
import { Ledger } from '../fixtures/ledger.js';
import { inLanes, serve, until } from '../support/harness.js';
import { startLab } from '../support/lab.js';
import { quickOrFull } from '../support/scale.js';

const KEYS = 61;
const [LEAST_CALLS, LEAST_CUTS] = quickOrFull([10_000, 20], [100_000, 200]);

it('runs each of many calls exactly once, in order per key, under RPC_LOSSY=5', async (test) => {
  process.env.RPC_LOSSY = '5';
  test.after(() => delete process.env.RPC_LOSSY);
  const { stub, server } = await serve(test, Ledger, new URL('../fixtures/ledger.ts', import.meta.url));
  let seenEnough = false;
  const more = (n) => {
    if (n >= LEAST_CALLS && n % 1000 === 0) {
      const { reconnections, duplicates } = server.stats();
      seenEnough ||= reconnections >= LEAST_CUTS && Object.values(duplicates).every((count) => count > 0);
      assert(n < 20_000_000, `too few faults: ${JSON.stringify({ reconnections, duplicates })}`);
    }
    return !seenEnough;
  };
  const calls = await inLanes(256, more, async (n) => {
    assert.equal(await stub.append(n % KEYS, n), Math.floor(n / KEYS) + 1);
  });
  for (let key = 0; key < KEYS; key++) {
    const made = Array.from({ length: Math.ceil((calls - key) / KEYS) }, (_, at) => key + at * KEYS);
    assert.deepEqual(await stub.read(key), made);
  }
  const { reconnections, duplicates } = server.stats();
  test.diagnostic(`${calls} calls, ${reconnections} cuts, duplicates ${JSON.stringify(duplicates)}`);
});

it('keeps the reply window small while one call hangs and many complete', async (test) => {
  const { lab, server, cells } = await startLab(test, 'mount');
  const hanging = lab.hold(1);
  let largest = 0;
  await inLanes(
    256,
    (n) => n < quickOrFull(30_000, 1_000_000),
    async (n) => {
      assert.equal(await lab.inc(n), n + 1);
      if (n % 101 === 0) largest = Math.max(largest, server.stats().replyWindow.entries);
    },
  );
  // The calls in flight, and as many again that settled since the last acknowledgement, twice over for one on its way.
  assert(largest > 1 && largest <= 4 * 257, `the window reached ${largest} entries`);
  await until(() => server.stats().replyWindow.entries === 1);
  openGate(cells);
  assert.equal(await hanging, 1);
  test.diagnostic(`at most ${largest} entries`);
});
