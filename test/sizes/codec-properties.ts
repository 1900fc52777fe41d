/** What must hold for the writer and the reader at every size. */
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { decodePayload } from '../../lib/codec/format.js';
import { createNodePlatform, nodePlatform } from '../../lib/codec/node-platform.js';
import { portablePlatform } from '../../lib/codec/platform.js';
import { Region } from '../../lib/codec/region.js';
import { PAYLOAD_START } from '../../lib/codec/writer.js';
import { method, t } from '../../lib/index.js';
import { anyCall, anyText, anyType, valuesOf } from '../codec/arbitraries.js';
import { argumentsOf, decode, encode, LIMITS, on, refusalOf, roundTrip, written } from '../codec/payloads.js';
import { Document } from './contract.js';
import {
  anyRecipe,
  anySize,
  assertSame,
  DIALECTS,
  documentOf,
  KIB,
  MIB,
  payloadSize,
  powersOfTwo,
  sizesAround,
} from './documents.js';

/** A platform whose buffers are longer than was asked for, and hold old bytes, as reused ones may. */
const withSlack = (slackBytes, oldByte) => ({
  ...nodePlatform,
  obtain: (length) => new Uint8Array(length + slackBytes).fill(oldByte),
});

/** Node's platform, with pooled buffers of these sizes left over from earlier payloads. */
function withPooledBuffers(sizes, utf8Methods = Buffer.prototype) {
  const platform = createNodePlatform(utf8Methods);
  for (const size of sizes) platform.recycle(platform.obtain(Math.round(size)).fill(0xff));
  return platform;
}

/** Functions that make a platform for a payload of some size. */
const anyPlatform = fc.oneof(
  fc.constant(() => portablePlatform),
  anySize(1, 64 * KIB).map((slackBytes) => () => withSlack(slackBytes, 0xff)),
  fc.tuple(fc.array(anySize(25, 250), { maxLength: 4 }), fc.constantFrom(Buffer.prototype, {})).map(
    ([percents, utf8Methods]) =>
      (size) =>
        withPooledBuffers(
          percents.map((percent) => Math.min((size * percent) / 100, 8 * MIB)),
          utf8Methods,
        ),
  ),
);

/** @param effort `runsAt(size)` is the number of random payloads near a size, and `maxItems` is that of `documentOf`. */
export function testCodecSizes({ runsAt, maxItems }) {
  for (const [name, { codecOf, unit, maxFrameBytes }] of Object.entries(DIALECTS)) {
    const { args, result } = codecOf(method([Document], Document));

    function check(size, recipe, asResult, platformFor, disposable) {
      const [codec, valueOf] = asResult ? [result, (document) => document] : [args, (document) => [document]];
      const sizeOf = (document) => payloadSize(codec, valueOf(document));
      const value = valueOf(documentOf(recipe, size, sizeOf, maxItems));
      const expected = encode(codec, value);
      assert.equal(expected.length, size);
      on(platformFor(size), () => {
        // A limit is never below 4 KiB.
        const limit = Math.max(PAYLOAD_START + size, 4 * KIB);
        const bytes = encode(codec, value, { maxFrameBytes: limit });
        assertSame(bytes, expected, 'the bytes depend on the platform or the limit');
        const arrived = decodePayload(codec, new Region(bytes, disposable), 0, size, LIMITS.maxDepth);
        assertSame(arrived, value, 'the value changed');
        if (limit > 4 * KIB)
          assert(refusalOf(() => encode(codec, value, { maxFrameBytes: limit - 1 })).overLimit);
      });
    }

    describe(`a ${name} payload of mixed types arrives whole, and fails only over the frame limit`, () => {
      for (const power of powersOfTwo(256, 16 * MIB)) {
        const withinLimit = (size) => Math.min(size - (size % unit), maxFrameBytes - PAYLOAD_START);
        const atPower = fc.noBias(fc.constantFrom(...sizesAround(power, unit).map(withinLimit)));
        const below = anySize(power / 2, power).map(withinLimit);
        test(`up to ${power} bytes`, () => {
          for (const size of [atPower, below]) {
            fc.assert(fc.property(size, anyRecipe, fc.boolean(), anyPlatform, fc.boolean(), check), {
              numRuns: runsAt(power),
              endOnFailure: power > MIB,
            });
          }
        });
      }
    });
  }

  test('an array of many small values of any type is within the limit on decoded size', () => {
    const anyItem = anyType.chain((type) => fc.tuple(fc.constant(type), valuesOf(type)));
    fc.assert(
      fc.property(anyItem, anySize(100, 1000), ([type, item], length) => {
        const items = new Array(length).fill(item);
        assertSame(roundTrip(t.array(type), items), items, 'the value changed');
      }),
      { numRuns: 3 * runsAt(64 * KIB) },
    );
  });

  test('a value of any type may cross the end of any buffer, and takes none of its old content', () => {
    const anyEarlierBytes = fc.oneof(fc.constant(0), anySize(32 * KIB, 512 * KIB));
    fc.assert(
      fc.property(
        anyCall,
        anyText,
        anyEarlierBytes,
        fc.nat(2000),
        fc.nat(300),
        (call, text, earlierBytes, slackBytes, room) => {
          const codec = argumentsOf(t.bytes, t.bytes, ...call.method.args, t.string);
          // The first argument may make the buffer grow, and the second fills it until only about `room` is left.
          const earlier = new Uint8Array(earlierBytes);
          let free;
          on(withSlack(slackBytes, 0), () =>
            written((writer) => {
              argumentsOf(t.bytes).encode(writer, [earlier]);
              free = writer.region.bytes.length - writer.end;
            }),
          );
          const args = [earlier, new Uint8Array(Math.max(free - room, 0)), ...call.args, text];
          const [clean, dirty] = [0, 0xff].map((byte) =>
            on(withSlack(slackBytes, byte), () => encode(codec, args)),
          );
          assertSame(dirty, clean, 'old bytes are left in the payload');
          assertSame(decode(codec, clean), args, 'the value changed');
        },
      ),
      { numRuns: 10 * runsAt(64 * KIB) },
    );
  });
}
