import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { decodePayload } from '../../lib/codec/format.js';
import { nodePlatform } from '../../lib/codec/node-platform.js';
import { portablePlatform } from '../../lib/codec/platform.js';
import { copy, Region } from '../../lib/codec/region.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { method, t } from '../../lib/index.js';
import { runNode } from '../support/programs.js';
import { anyCall, anyMethod, anyText } from './arbitraries.js';
import { argumentsOf, decode, encode, LIMITS, on, payloadsOf, roundTrip, written } from './payloads.js';
import { transcript } from './transcript.js';

function forEachPayload(numRuns, check) {
  fc.assert(
    fc.property(anyCall, (call) => payloadsOf(call).forEach(([codec, value]) => check(codec, value))),
    { numRuns },
  );
}

describe('random contracts', () => {
  test('use every type of t', () => {
    const methods = fc.sample(anyMethod, { seed: 1, numRuns: 500 });
    const kinds = methods.flatMap((declared) => [
      ...declared.args.map(({ kind }) => kind),
      ...declared.args.flatMap((type) =>
        type.TypedArray ? 'typedArray' : type === t.arrayBuffer ? 'arrayBuffer' : [],
      ),
      ...describeMethod(declared).signature.types.map(({ kind, nonEmpty }) =>
        nonEmpty ? 'nonEmptyArray' : kind,
      ),
    ]);
    assert.deepEqual(
      new Set(kinds),
      new Set(
        Object.keys(t).filter(
          (kind) => !['ref', 'callback', 'stream', 'oneOf', 'retired', 'describe', 'schema'].includes(kind),
        ),
      ),
    );
  });

  test('carry their values unchanged, in the same bytes on both platforms', () => {
    forEachPayload(400, (codec, value) => {
      const bytes = encode(codec, value);
      assert.equal(bytes.length % 8, 0);
      for (const platform of [nodePlatform, portablePlatform]) {
        const arrived = on(platform, () => decode(codec, bytes));
        assert.deepEqual(arrived, value);
        // `deepEqual` ignores the order of sets, maps and records, and the bytes do not.
        assert.deepEqual(
          on(platform, () => encode(codec, arrived)),
          bytes,
        );
      }
    });
  });

  test('give the same bytes, values and errors where eval is forbidden', async (context) => {
    const seed = Math.floor(Math.random() * 2 ** 31);
    const child = runNode(context, [
      '--disallow-code-generation-from-strings',
      'test/codec/transcript.ts',
      `${seed}`,
    ]);
    const generated = transcript(seed);
    const interpreted = JSON.parse(await child);
    assert.equal(interpreted.length, generated.length);
    generated.forEach((entry, at) => assert.deepEqual({ seed, entry: interpreted[at] }, { seed, entry }));
  });

  test('are read at any offset, and keep no part of a buffer that is reused', () => {
    forEachPayload(100, (codec, value) => {
      const bytes = encode(codec, value);
      for (const [byteOffset, start] of [
        [0, 0],
        [0, 1],
        [0, 2],
        [0, 4],
        [1, 0],
        [1, 3],
        [2, 8],
        [4, 0],
      ]) {
        const memory = Buffer.from(new SharedArrayBuffer(bytes.length + 24), byteOffset).fill(0xee);
        memory.set(bytes, start);
        const arrived = decodePayload(
          codec,
          new Region(memory),
          start,
          start + bytes.length,
          LIMITS.maxDepth,
        );
        memory.fill(0x55);
        assert.deepEqual(arrived, value);
      }
    });
  });

  test('leave no byte of an earlier payload in their padding', () => {
    forEachPayload(200, (codec, value) => {
      const [clean, dirty] = [0, 0xff].map((byte) => {
        written((writer) => writer.region.bytes.fill(byte));
        return encode(codec, value);
      });
      assert.deepEqual(dirty, clean);
    });
  });
});

test('strings of every size arrive on both platforms', () => {
  fc.assert(
    fc.property(anyText, fc.constantFrom(1, 200, 3000), (piece, times) => {
      const text = piece.repeat(times);
      for (const platform of [nodePlatform, portablePlatform]) {
        assert.equal(
          on(platform, () => roundTrip(t.string, text)),
          text,
        );
      }
    }),
  );
});

test('absent values keep their place in arrays, and null stays apart from undefined', () => {
  const items = [undefined, null, 0, undefined];
  assert.deepEqual(roundTrip(t.array(t.optional(t.nullable(t.i32))), items), items);
  assert.deepEqual(roundTrip(t.array(t.nullable(t.optional(t.i32))), items), items);
  assert.deepEqual(roundTrip(t.array(t.optional(t.i32)), new Array(2)), [undefined, undefined]);
});

test('a struct takes getters and instances, and sends only its own fields', () => {
  class Point {
    secret = 'stays here';
    get x() {
      return 1;
    }
  }
  const type = t.struct({ x: t.i32, y: t.optional(t.i32), constructor: t.optional(t.string) });
  assert.deepEqual(roundTrip(type, new Point()), { x: 1 });
  assert.deepEqual(roundTrip(type, { x: 1, y: undefined }), { x: 1 });
});

test('a record key named __proto__ stays a key', () => {
  const arrived = roundTrip(t.record(t.record(t.bool)), JSON.parse('{"__proto__":{"admin":true}}'));
  assert.deepEqual(Object.entries(arrived), [['__proto__', { admin: true }]]);
  assert.equal(Object.getPrototypeOf(arrived), Object.prototype);
});

test('f32 rounds, an integer has no negative zero, and an invalid date stays invalid', () => {
  assert.equal(roundTrip(t.f32, 0.1), Math.fround(0.1));
  assert.equal(roundTrip(t.i32, -0), 0);
  assert.equal(roundTrip(t.date, new Date(NaN)).getTime(), NaN);
});

test('values from another realm are accepted', () => {
  const type = t.tuple(t.bytes, t.date, t.set(t.u8), t.map(t.u8, t.u8), t.record(t.u8));
  const source = '[Uint8Array.of(1), new Date(2), new Set([3]), new Map([[4, 5]]), { a: 6 }]';
  const local = [Uint8Array.of(1), new Date(2), new Set([3]), new Map([[4, 5]]), { a: 6 }];
  assert.deepEqual(roundTrip(type, runInNewContext(source)), local);
});

test('a Buffer arrives as a plain Uint8Array with memory of its own', () => {
  for (const size of [0, 5, 5000]) {
    const arrived = roundTrip(t.bytes, Buffer.alloc(size + 3, 7).subarray(3));
    assert.deepEqual(arrived, new Uint8Array(size).fill(7));
    assert.equal(arrived.buffer.byteLength, size);
  }
});

test('only bytes that fill most of a disposable frame keep that frame', () => {
  const codec = argumentsOf(t.bytes, t.bytes);
  const args = [new Uint8Array(10).fill(1), new Uint8Array(100_000).fill(2)];
  const frame = encode(codec, args);
  const arrived = decodePayload(codec, new Region(frame, true), 0, frame.length, LIMITS.maxDepth);
  assert.deepEqual(arrived, args);
  assert.deepEqual(
    arrived.map(({ buffer }) => buffer === frame.buffer),
    [false, true],
  );
  assert.equal(arrived[1].byteOffset % 8, 0);
});

test('a conversion may encode and decode in the middle of a payload', () => {
  const Point = t.struct({ x: t.i32, name: t.string });
  const inner = argumentsOf(Point);
  const Sealed = t.custom(t.bytes, {
    encode: (point) => encode(inner, [point]),
    decode: (bytes) => decode(inner, bytes)[0],
  });
  const points = ['a', 'b', 'c', 'd'].map((name, x) => ({ x, name }));
  assert.deepEqual(roundTrip(t.tuple(Point, Sealed, Point, Sealed), points), points);
});

test('a void result leaves behind whatever the handler returns', () => {
  const { result } = flatCodecOf(method([], t.void));
  assert.deepEqual(encode(result, 'ignored'), encode(result, undefined));
  assert.equal(decode(result, encode(result, 'ignored')), undefined);
});

test('the widest tables, unions and enums work', () => {
  const upTo = (length) => Array.from({ length }, (_, at) => at);
  const wide = argumentsOf(...upTo(8000).map(() => t.f64));
  assert.deepEqual(decode(wide, encode(wide, upTo(8000))), upTo(8000));
  const union = t.union(Object.fromEntries(upTo(255).map((at) => [`v${at}`, t.u8])));
  assert.deepEqual(roundTrip(union, { type: 'v254', value: 1 }), { type: 'v254', value: 1 });
  assert.equal(roundTrip(t.enum(...upTo(65_536)), 65_535), 65_535);
});

test('copy moves exactly its range, at any alignment', () => {
  const small = fc.nat(8);
  fc.assert(
    fc.property(small, small, small, small, fc.nat(200), (sourceOffset, start, targetOffset, at, length) => {
      const source = Uint8Array.from({ length: 256 }, (_, index) => index | 1).subarray(sourceOffset);
      const target = new Uint8Array(256).subarray(targetOffset);
      const wanted = target.slice();
      wanted.set(source.subarray(start, start + length), at);
      copy(new Region(source), start, start + length, new Region(target), at);
      assert.deepEqual(target, wanted);
    }),
    { numRuns: 1000 },
  );
});
