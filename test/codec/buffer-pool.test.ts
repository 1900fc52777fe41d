import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { BufferPool } from '../../lib/codec/buffer-pool.js';
import { Region } from '../../lib/codec/region.js';
import { Writer } from '../../lib/codec/writer.js';
import '../../lib/index.js';
import { FrameDecoder } from '../../lib/session/framing.js';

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

/** Each makes a large payload, shows its region to `use`, and is then done with it. */
const PRODUCERS = {
  'a writer'(use) {
    const writer = Writer.borrow({ maxFrameBytes: 2 * MIB, maxDepth: 1 });
    writer.appendBytes(new Uint8Array(MIB));
    use(writer.region);
    writer.giveBack();
  },
  'a frame that comes in pieces'(use) {
    const frame = new Region(new Uint8Array(MIB));
    frame.view.setUint32(0, MIB);
    const decoder = new FrameDecoder({ onFrame: (region) => (use(region), true) }, 8, MIB, true);
    decoder.push(frame, 0, 1000);
    decoder.push(frame, 1000, MIB);
  },
};

for (const [name, produce] of Object.entries(PRODUCERS)) {
  it(`the buffer of ${name} serves the next, unless it is claimed`, () => {
    const seen = [];
    for (const claims of [false, true, false])
      produce((region) => (seen.push(region.bytes.buffer), claims && region.claim()));
    assert(seen[1] === seen[0] && seen[2] !== seen[1]);
  });
}
