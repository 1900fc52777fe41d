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
});
