import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { Spares } from '../../lib/codec/spares.js';

const MIB = 1024 * 1024;

describe('Spares', () => {
  it('gives a buffer out again only for about its size, with nothing old past the length asked for', () => {
    const spares = new Spares();
    const first = spares.take(MIB).fill(7);
    spares.keep(first);
    assert.notEqual(spares.take(MIB + 1), first);
    assert.notEqual(spares.take(MIB / 2), first);
    assert.equal(spares.take(MIB - 100), first);
    assert.deepEqual(first.subarray(MIB - 100), new Uint8Array(100));
  });

  it('keeps at most 8 MiB, and never a part of a buffer', () => {
    const spares = new Spares();
    const given = Array.from({ length: 12 }, () => new Uint8Array(MIB));
    given.push(new Uint8Array(2 * MIB).subarray(MIB));
    for (const bytes of given) spares.keep(bytes);
    const reused = given.map(() => given.indexOf(spares.take(MIB))).filter((at) => at >= 0);
    assert.deepEqual(reused, [11, 10, 9, 8, 7, 6, 5, 4]);
  });

  it('makes the allocator keep free memory after a burst of large buffers, and not after a trickle', (test) => {
    let now = 0;
    test.mock.method(performance, 'now', () => now);
    const { mock } = test.mock.method(Buffer, 'allocUnsafeSlow');
    const spares = new Spares();
    const decoysAfter = (count, pauseMs) => {
      for (let taken = 0; taken < count; taken++, now += pauseMs) spares.take(MIB);
      return mock.calls.filter((call) => call.arguments[0] > MIB).length;
    };
    assert.equal(decoysAfter(200, 100), 0);
    assert.equal(decoysAfter(300, 1), 1);
  });
});
