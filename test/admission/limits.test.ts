import assert from 'node:assert/strict';
import { it } from 'node:test';
import { createServer } from '../../lib/index.js';
import { memoryBudgetFor, resolveServerOptions } from '../../lib/server/options.js';
import { MEBIBYTE, range, startWork, tally } from './support.js';

const GIBIBYTE = 1024 * MEBIBYTE;
const DEFAULTS = {
  maxFrameBytes: 16 * MEBIBYTE,
  maxQueuedBytes: 512 * MEBIBYTE,
  maxKeptReplyBytes: 128 * MEBIBYTE,
};

it('takes an eighth of the memory by default, from four frames up to 1 GiB or the other limits', () => {
  for (const [memoryBytes, limits, expected] of [
    [2 * GIBIBYTE, {}, 256 * MEBIBYTE],
    [128 * MEBIBYTE, {}, 64 * MEBIBYTE],
    [64 * GIBIBYTE, {}, GIBIBYTE],
    [2 * GIBIBYTE, { maxFrameBytes: GIBIBYTE }, 4 * GIBIBYTE],
    [64 * GIBIBYTE, { maxQueuedBytes: 2 * GIBIBYTE }, 2 * GIBIBYTE + 128 * MEBIBYTE],
    [64 * GIBIBYTE, { maxKeptReplyBytes: Infinity }, 8 * GIBIBYTE],
  ])
    assert.equal(memoryBudgetFor(memoryBytes, { ...DEFAULTS, ...limits }), expected);
});

it("takes a container's limit for the memory", (test) => {
  test.mock.method(process, 'constrainedMemory', () => 768 * MEBIBYTE);
  assert.equal(resolveServerOptions({}).limits.maxMemoryBytes, 96 * MEBIBYTE);
});

it('rejects a budget that is no number of at least 1 MiB', () => {
  for (const maxMemoryBytes of [0, -1, MEBIBYTE - 1, NaN, '256MB', null])
    assert.throws(() => createServer({ limits: { maxMemoryBytes } }), {
      name: 'RangeError',
      message: /^limits.maxMemoryBytes must be a number of at least 1048576/,
    });
});

for (const [title, limits, size] of [
  ['no limits', { maxMemoryBytes: Infinity, maxQueuedBytes: Infinity, maxKeptReplyBytes: Infinity }, 8192],
  ['the least budget', { maxMemoryBytes: MEBIBYTE }, 8192],
  [
    'the least of every limit',
    { maxMemoryBytes: MEBIBYTE, maxQueuedBytes: 16_384, maxKeptReplyBytes: MEBIBYTE },
    512,
  ],
]) {
  it(`finishes a burst with ${title}`, async (test) => {
    const { join, returned } = await startWork(test, { limits });
    const work = await join();
    const sizes = range(600, (n) =>
      n % 2 === 0 ? work.size(1, new Uint8Array(size)) : work.zeros(size).then(({ length }) => length),
    );
    assert.deepEqual(await tally(sizes), { [size]: 600 });
    await returned();
  });
}
