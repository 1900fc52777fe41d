import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import fc from 'fast-check';
import { nodePlatform } from '../../lib/codec/node-platform.js';
import { usePlatform } from '../../lib/codec/platform.js';
import { Region } from '../../lib/codec/region.js';
import { Outbox } from '../../lib/session/outbox.js';
import { privateSlab, SlabStore } from '../../lib/session/slabs.js';

usePlatform(nodePlatform);

const KIB = 1024;
const regionOf = (size, fill, disposable = false) =>
  new Region((disposable ? nodePlatform.obtain(size) : new Uint8Array(size)).fill(fill), disposable);
const sinkOf = (write) => ({ write, unsentBytes: 0 });

const sizes = fc.oneof(
  { weight: 6, arbitrary: fc.integer({ min: 1, max: 300 }) },
  { weight: 2, arbitrary: fc.integer({ min: 1, max: 150 * KIB }) },
  fc.constant(300 * KIB),
  fc.constantFrom(2 * KIB, 64 * KIB, 128 * KIB).chain((edge) => fc.constantFrom(edge - 16, edge, edge + 8)),
);
const which = fc.nat(1);
const steps = fc.array(
  fc.oneof(
    {
      weight: 4,
      arbitrary: fc.record({
        which,
        size: sizes,
        headerBytes: fc.constantFrom(0, 16, 32),
        start: fc.constantFrom(0, 3, 32),
        disposable: fc.boolean(),
        hold: fc.boolean(),
      }),
    },
    {
      weight: 2,
      arbitrary: fc.record({
        which,
        flush: fc.constantFrom('copies', 'keeps', 'absent'),
      }),
    },
    fc.record({ which, release: fc.nat() }),
    fc.record({ which, resend: fc.nat() }),
    fc.record({ which, giveBack: fc.nat() }),
  ),
  { maxLength: 50, size: 'max' },
);

describe('Outbox', () => {
  it('writes each PDU once and in order, and never overwrites one that is held or that a sink keeps', () => {
    fc.assert(
      fc.property(steps, (steps) => {
        // Two outboxes, because they share the thread's free slabs.
        const sides = [0, 1].map(() => {
          const side = { pending: [], wakes: 0, outbox: new Outbox({ scheduleEndTurn: () => side.wakes++ }) };
          return side;
        });
        const held = [];
        const keptBySink = [];
        let fill = 0;

        function append(side, { size, headerBytes, start, disposable, hold }) {
          const source = regionOf(start + size, ++fill, disposable);
          const at = side.outbox.append(headerBytes, source, start, start + size);
          const { slab } = side.outbox;
          slab.region.bytes.fill(fill + 100, at, at + headerBytes);
          if (!disposable) source.bytes.fill(0);
          const bytes = Buffer.alloc(headerBytes + size, fill).fill(fill + 100, 0, headerBytes);
          side.pending.push(bytes);
          if (!hold) return;
          slab.refCount++;
          held.push({ slab, at, bytes });
        }

        function flush(side, manner) {
          const expected = Buffer.concat(side.pending.splice(0));
          assert.deepEqual(
            [side.outbox.pendingBytes, side.wakes],
            [expected.length, Math.sign(expected.length)],
          );
          side.wakes = 0;
          if (manner === 'absent') return side.outbox.flush(undefined);
          const writes = [];
          const sink = sinkOf((chunks, returned) => {
            writes.push(Buffer.concat(chunks).equals(expected));
            if (manner === 'keeps') keptBySink.push({ chunks, expected, returned });
            return manner === 'copies';
          });
          side.outbox.flush(sink);
          assert.deepEqual(writes, expected.length > 0 ? [true] : []);
        }

        function release(index) {
          const [{ slab, at, bytes }] = held.splice(index, 1);
          assert(bytes.equals(slab.region.bytes.subarray(at, at + bytes.length)), 'a held PDU changed');
          slab.release();
        }

        for (const step of steps) {
          const side = sides[step.which];
          if ('size' in step) append(side, step);
          if ('flush' in step) flush(side, step.flush);
          if ('release' in step && held.length > 0) release(step.release % held.length);
          if ('giveBack' in step && keptBySink.length > 0) {
            const [{ chunks, expected, returned }] = keptBySink.splice(step.giveBack % keptBySink.length, 1);
            assert(Buffer.concat(chunks).equals(expected), 'a PDU changed while a sink kept it');
            returned?.();
          }
          if ('resend' in step && held.length > 0) {
            const { slab, at, bytes } = held[step.resend % held.length];
            side.outbox.append(0, slab.region, at, at + bytes.length);
            side.pending.push(bytes);
          }
        }
        for (const side of sides) flush(side, 'copies');
        while (held.length > 0) release(0);
        for (const { chunks, expected } of keptBySink) assert(Buffer.concat(chunks).equals(expected));
        for (const { outbox } of sides) assert.deepEqual([outbox.heldBytes, outbox.pendingBytes], [0, 0]);
      }),
      { numRuns: 300 },
    );
  });

  it('reuses the memory of a large write only when the sink has returned it', () => {
    const source = regionOf(300 * KIB, 1, true);
    const isReused = () => nodePlatform.obtain(300 * KIB).buffer === source.bytes.buffer;
    const outbox = new Outbox();
    let giveBack;
    outbox.append(0, source, 0, 300 * KIB);
    outbox.flush(sinkOf((_chunks, returned) => !(giveBack = returned)));
    assert.equal(isReused(), false);
    giveBack();
    assert.deepEqual([isReused(), isReused()], [true, false]);
  });

  it('keeps a PDU that is appended during a write for the next one', () => {
    let wakes = 0;
    const writes = [];
    const outbox = new Outbox({ scheduleEndTurn: () => wakes++ });
    const sink = sinkOf((chunks) => {
      if (writes.length === 0) outbox.append(0, regionOf(8, 2), 0, 8);
      writes.push(Buffer.concat(chunks));
      return true;
    });
    outbox.append(0, regionOf(8, 1), 0, 8);
    outbox.flush(sink);
    outbox.flush(sink);
    assert.deepEqual(writes, [Buffer.alloc(8, 1), Buffer.alloc(8, 2)]);
    assert.deepEqual([wakes, outbox.heldBytes], [2, 0]);
  });
});

describe('SlabStore', () => {
  function keep(store, size, source = regionOf(size, 1)) {
    store.add(0, source, 0, size);
    store.slab.refCount++;
    return store.slab;
  }

  it('takes a small slab while quiet, a large one under load, and a small one again afterwards', () => {
    const store = new SlabStore();
    const sizeFor = (bytes) => {
      const slab = keep(store, bytes);
      const { heldBytes } = store;
      slab.release();
      return heldBytes / KIB;
    };
    assert.deepEqual([64, 3 * KIB, 64, 64].map(sizeFor), [2, 128, 128, 2]);
  });

  it('reuses the memory of a slab only once nothing holds it', () => {
    const first = keep(new SlabStore(), 64);
    assert.notEqual(keep(new SlabStore(), 64).region, first.region);
    first.release();
    assert.equal(keep(new SlabStore(), 64).region, first.region);
  });

  it('starts a reused slab empty, and charges it to its new store alone', () => {
    const [before, after] = [new SlabStore(), new SlabStore()];
    const first = keep(before, 64);
    first.release();
    const second = keep(after, 8);
    assert.equal(second, first);
    assert.deepEqual([second.used, before.heldBytes, after.heldBytes], [8, 0, 2 * KIB]);
    second.release();
    assert.deepEqual([before.heldBytes, after.heldBytes], [0, 0]);
  });

  it('takes over a large disposable payload without a copy, unless someone else has claimed it', () => {
    const source = regionOf(128 * KIB, 1, true);
    const slab = keep(new SlabStore(), 128 * KIB, source);
    assert.equal(slab.region.bytes.buffer, source.bytes.buffer);
    assert.notEqual(keep(new SlabStore(), 128 * KIB, source).region.bytes.buffer, source.bytes.buffer);
  });

  it('gives a message that outlives its neighbours a copy of exactly its size', () => {
    const source = new Region(Uint8Array.of(1, 2, 3, 4, 5));
    const slab = privateSlab(source, 1, 4);
    source.bytes.fill(0);
    assert.deepEqual([slab.region.bytes, slab.refCount], [Uint8Array.of(2, 3, 4), 1]);
  });
});
