import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { BufferPool } from '../../lib/codec/buffer-pool.js';

const MIB = 1024 * 1024;

describe('BufferPool', () => {
  it('gives a buffer out again only for about its size, with nothing old past the length asked for', () => {
    const pool = new BufferPool();
    const first = pool.obtain(MIB).fill(7);
    pool.recycle(first);
    assert.notEqual(pool.obtain(MIB + 1), first);
    assert.notEqual(pool.obtain(MIB / 2), first);
    assert.equal(pool.obtain(MIB - 100), first);
    assert.deepEqual(first.subarray(MIB - 100), new Uint8Array(100));
  });

  it('drops its oldest buffers when it is full', () => {
    const pool = new BufferPool();
    const given = Array.from({ length: 100 }, () => new Uint8Array(MIB));
    for (const bytes of given) pool.recycle(bytes);
    const reused = given.map(() => given.indexOf(pool.obtain(MIB))).filter((at) => at >= 0);
    assert(reused.includes(given.length - 1));
    assert(!reused.includes(0));
  });

  it('never reuses a part of a buffer', () => {
    const pool = new BufferPool();
    const whole = new Uint8Array(2 * MIB);
    pool.recycle(whole.subarray(MIB));
    assert.notEqual(pool.obtain(MIB).buffer, whole.buffer);
  });
});
