import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import fc from 'fast-check';
import { Region } from '../../lib/codec/region.js';
import { FrameDecoder, ProtocolError } from '../../lib/session/framing.js';
import { Intake } from '../../lib/session/messages.js';

const MIN_BYTES = 8;
const MAX_BYTES = 10_000;

function frameOf(size, seed) {
  const frame = Buffer.from(Uint8Array.from({ length: size }, (_, at) => seed * 31 + at * 7 + (at >> 8)));
  frame.writeUInt32BE(size);
  return frame;
}

/** A decoder that is fed as a socket feeds it: from a buffer that is overwritten after each read. */
function newDecoder(aligned, wanted = Infinity) {
  const [frames, intakes] = [[], []];
  const onFrame = (region, start, end) => {
    if (aligned) assert(start % 4 === 0 && region.words.length >= end >> 2, 'a PDU is not aligned');
    const bytes = Buffer.from(region.bytes.buffer, region.bytes.byteOffset + start, end - start);
    intakes.push(decoder.intake);
    return frames.push(region.disposable ? bytes : Buffer.from(bytes)) < wanted;
  };
  const decoder = new FrameDecoder({ onFrame }, MIN_BYTES, MAX_BYTES, aligned);
  const feed = (chunk, byteOffset = 0, start = 0) => {
    const bytes = new Uint8Array(byteOffset + start + chunk.length + 4).fill(0xee).subarray(byteOffset);
    bytes.set(chunk, start);
    decoder.push(new Region(bytes), start, start + chunk.length);
    bytes.fill(0xee);
  };
  return { decoder, frames, intakes, feed };
}

/** A decoder that must ask for memory. `events` lists each length that it asks for, and each release. */
function newLimitedDecoder(aligned, grants) {
  const subject = { ...newDecoder(aligned), events: [] };
  subject.decoder.memory = {
    reserve: (bytes) => (subject.events.push(bytes), grants),
    release: () => subject.events.push('release'),
  };
  return subject;
}

const sizes = fc.array(
  fc.oneof(
    { weight: 4, arbitrary: fc.integer({ min: MIN_BYTES, max: 64 }) },
    fc.integer({ min: MIN_BYTES, max: MAX_BYTES }),
    fc.constantFrom(MIN_BYTES, 4095, 4096, 4097, MAX_BYTES),
  ),
);
const reads = fc.array(
  fc.record({
    size: fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 2 * MAX_BYTES })),
    byteOffset: fc.nat(4),
    start: fc.nat(4),
    trim: fc.boolean(),
  }),
  { maxLength: 40, size: 'max' },
);

/** Feeds the stream in these reads, and what they leave in one more. */
function feedAll({ decoder, feed }, stream, plan, afterRead = () => {}) {
  let fed = 0;
  for (const { size, byteOffset, start, trim } of [...plan, { size: Infinity }]) {
    const chunk = stream.subarray(fed, fed + size);
    feed(chunk, byteOffset, start);
    if (trim) decoder.trim();
    afterRead((fed += chunk.length));
  }
}

for (const aligned of [true, false]) {
  describe(`FrameDecoder, ${aligned ? 'aligned' : 'unaligned'}`, () => {
    it('gives the same two PDUs for every way of splitting them', () => {
      const expected = [frameOf(8, 1), frameOf(8, 2)];
      const stream = Buffer.concat(expected);
      const { frames, feed } = newDecoder(aligned);
      for (let cuts = 0; cuts < 1 << (stream.length - 1); cuts++) {
        for (let from = 0, to = 1; to <= stream.length; to++) {
          if (to === stream.length || cuts & (1 << (to - 1))) feed(stream.subarray(from, (from = to)));
        }
        const got = frames.splice(0);
        assert(got.length === 2 && got.every((frame, at) => frame.equals(expected[at])), `cuts ${cuts}`);
      }
    });

    it('gives each PDU with its last byte, whatever the reads and their alignment', () => {
      fc.assert(
        fc.property(sizes, reads, (sizes, plan) => {
          const expected = sizes.map(frameOf);
          let total = 0;
          const ends = sizes.map((size) => (total += size));
          const subject = newDecoder(aligned);
          feedAll(subject, Buffer.concat(expected), plan, (fed) => {
            assert.equal(subject.frames.length, ends.filter((end) => end <= fed).length);
            assert.equal(subject.decoder.midFrame, fed > 0 && !ends.includes(fed));
          });
          assert.deepEqual(subject.frames, expected);
        }),
        { numRuns: 300 },
      );
    });

    it('rejects a length out of bounds from its four bytes, after the PDUs before it', () => {
      const lengths = fc.oneof(
        fc.nat(MIN_BYTES - 1),
        fc.constantFrom(MAX_BYTES + 1, 2 ** 31, 2 ** 32 - 1),
        fc.integer({ min: MAX_BYTES + 1, max: 2 ** 32 - 1 }),
      );
      fc.assert(
        fc.property(sizes, reads, lengths, (sizes, plan, length) => {
          const expected = sizes.map(frameOf);
          const stream = Buffer.concat([...expected, Buffer.alloc(4)]);
          stream.writeUInt32BE(length, stream.length - 4);
          const subject = newDecoder(aligned);
          assert.throws(() => feedAll(subject, stream, plan), ProtocolError);
          assert.deepEqual(subject.frames, expected);
        }),
      );
    });

    it('stops when its sink says so, after a whole PDU or a joined one', () => {
      const stream = Buffer.concat([frameOf(16, 1), frameOf(16, 2)]);
      for (const cut of [0, 2, 9]) {
        const { frames, feed } = newDecoder(aligned, 1);
        feed(stream.subarray(0, cut));
        feed(stream.subarray(cut));
        assert.deepEqual(frames, [frameOf(16, 1)]);
      }
    });

    for (const grants of [true, false]) {
      it(`${grants ? 'reserves' : 'discards'} a large PDU at its header, wherever that is split`, () => {
        const [large, next] = [frameOf(8000, 1), frameOf(16, 2)];
        const stream = Buffer.concat([large, next]);
        for (let first = 1; first <= 40; first++) {
          for (let second = first; second <= 40; second++) {
            const { decoder, frames, intakes, events, feed } = newLimitedDecoder(aligned, grants);
            feed(stream.subarray(0, first));
            decoder.trim();
            feed(stream.subarray(first, second));
            assert.deepEqual(events, second < 32 ? [] : [8000]);
            feed(stream.subarray(second));
            assert.deepEqual(frames, [grants ? large : large.subarray(0, 32), next]);
            assert.deepEqual(intakes, [grants ? Intake.RESERVED : Intake.DISCARDED, Intake.PLAIN]);
            assert.deepEqual(events, grants ? [8000, 'release'] : [8000]);
          }
        }
      });
    }

    it('gives up a reservation once, and still hands over the header', () => {
      const [large, next] = [frameOf(8000, 1), frameOf(16, 2)];
      for (const cut of [32, 33, 4096, 7999]) {
        const { decoder, frames, intakes, events, feed } = newLimitedDecoder(aligned, true);
        feed(large.subarray(0, cut));
        decoder.discard();
        decoder.discard();
        assert.deepEqual(events, [8000, 'release']);
        feed(Buffer.concat([large.subarray(cut), next]));
        assert.deepEqual(frames, [large.subarray(0, 32), next]);
        assert.deepEqual([intakes, events.length], [[Intake.DISCARDED, Intake.PLAIN], 2]);
      }
    });

    it('asks no memory for a small PDU, or for one that comes whole', () => {
      const expected = [frameOf(4096, 1), frameOf(8000, 2)];
      const { decoder, frames, events, feed } = newLimitedDecoder(aligned, false);
      feed(expected[0].subarray(0, 100));
      decoder.discard();
      feed(expected[0].subarray(100));
      feed(expected[1]);
      assert.deepEqual([frames, events], [expected, []]);
    });

    it('applies a limit that its sink raises to the next PDU of the same read', () => {
      const seen = [];
      const onFrame = (_region, start, end) => ((decoder.maxBytes = 64), seen.push(end - start), true);
      const decoder = new FrameDecoder({ onFrame }, MIN_BYTES, 16, aligned);
      decoder.push(new Region(Uint8Array.from([...frameOf(16, 1), ...frameOf(64, 2)])), 0, 80);
      assert.deepEqual(seen, [16, 64]);
    });
  });
}
