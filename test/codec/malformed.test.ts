import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Builder } from 'flatbuffers';
import { decodePayload } from '../../lib/codec/format.js';
import { nodePlatform } from '../../lib/codec/node-platform.js';
import { portablePlatform, usePlatform } from '../../lib/codec/platform.js';
import { Region } from '../../lib/codec/region.js';
import { ValueError } from '../../lib/codec/value-error.js';
import { t } from '../../lib/index.js';
import { anyCall } from './arbitraries.js';
import { officialWrite } from './official.js';
import { argumentsOf, decode, encode, LIMITS, refusalOf, roundTrip } from './payloads.js';

/** Reads a payload that lies between other bytes. A refusal must come from a check, not from an accident. */
function verdictAmid(filler, codec, bytes) {
  const memory = new Uint8Array(bytes.length + 128).fill(filler);
  memory.set(bytes, 64);
  try {
    return { value: decodePayload(codec, new Region(memory), 64, 64 + bytes.length, LIMITS.maxDepth) };
  } catch (error) {
    assert(error instanceof ValueError && error.cause === undefined, error);
    return { refusal: error.explain() };
  }
}

test('a truncated payload is refused, unless it lost only padding', () => {
  fc.assert(
    fc.property(
      anyCall,
      fc.boolean(),
      fc.array(fc.nat(), { minLength: 8 }),
      ({ method, args }, official, cuts) => {
        const codec = argumentsOf(...method.args);
        const bytes = official ? officialWrite(method.args, args) : encode(codec, args);
        for (const lost of [1, 4, 8, ...cuts].map((cut) => cut % (bytes.length + 1))) {
          const verdict = verdictAmid(0, codec, bytes.subarray(0, bytes.length - lost));
          if ('refusal' in verdict) assert.match(verdict.refusal, /malformed payload/);
          else assert.deepEqual([verdict.value, lost < 8], [args, true]);
        }
      },
    ),
    { numRuns: 150 },
  );
});

test('the verdict on a damaged payload does not depend on the bytes around it', () => {
  const damage = fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 4, 8, 0x7f, 0x80, 0xff)));
  fc.assert(
    fc.property(anyCall, fc.array(damage, { minLength: 8 }), ({ method, args }, damages) => {
      const codec = argumentsOf(...method.args);
      const bytes = encode(codec, args);
      for (const [place, byte] of damages) {
        const damaged = bytes.with(place % bytes.length, byte);
        assert.equal(
          fc.stringify(verdictAmid(0, codec, damaged)),
          fc.stringify(verdictAmid(0xff, codec, damaged)),
        );
      }
    }),
    { numRuns: 150 },
  );
});

test('each offset, size and length is checked', () => {
  const codec = argumentsOf(t.string);
  const bytes = encode(codec, ['abc']);
  const [ROOT, VTABLE_SIZE, TABLE_SIZE, FIELD, TO_VTABLE, TO_STRING, LENGTH, TERMINATOR] = [
    0, 4, 6, 8, 12, 16, 20, 27,
  ];
  assert.equal(
    Buffer.from(bytes).toString('hex'),
    '0c000000060008000400000008000000040000000300000061626300' + '00000000',
  );
  for (const [setter, at, values, message] of [
    ['setInt32', ROOT, [0, -4, 29, 2 ** 31 - 1], /an offset points outside/],
    ['setInt32', TO_STRING, [0, -4, 13, 2 ** 31 - 1], /^argument 0: .*an offset points outside/],
    ['setInt32', TO_VTABLE, [13, -17, -(2 ** 31)], /a vtable lies outside/],
    ['setUint16', VTABLE_SIZE, [0, 2, 7, 30], /a bad vtable size/],
    ['setUint16', TABLE_SIZE, [21, 0xffff], /a table runs past its end/],
    ['setUint16', FIELD, [2, 5, 0xffff], /^argument 0: .*a field lies outside its table/],
    ['setUint16', FIELD, [0], /^argument 0: it is missing/],
    ['setInt32', LENGTH, [-1, 9, 2 ** 31 - 1], /^argument 0: .*a length runs past its end/],
    ['setInt32', LENGTH, [2, 8], /a string has no terminator/],
    ['setUint8', TERMINATOR, [1], /a string has no terminator/],
  ]) {
    for (const value of values) {
      const damaged = bytes.slice();
      new DataView(damaged.buffer)[setter](at, value, true);
      assert.match(verdictAmid(0, codec, damaged).refusal, message, `${value} at ${at}`);
    }
  }
});

test('bytes that are not UTF-8 are refused on both platforms', (context) => {
  context.after(() => usePlatform(nodePlatform));
  for (const platform of [portablePlatform, nodePlatform]) {
    usePlatform(platform);
    for (const bad of ['80', 'c080', 'e282', 'eda080', 'f4908080', 'ff', 'efbfbdff']) {
      for (const before of ['', '61'.repeat(40)]) {
        const builder = new Builder();
        const bytes = finish(builder, builder.createString(Buffer.from(before + bad, 'hex')));
        assert.match(refusalOf(() => decode(argumentsOf(t.string), bytes)).message, /not valid UTF-8/);
      }
    }
  }
});

test('well-formed bytes that are no value of the type are refused', () => {
  const entries = t.array(t.tuple(t.string, t.u8));
  const twice = [
    ['a', 1],
    ['a', 2],
  ];
  for (const [sent, value, read, message] of [
    [t.f64, 0.5, t.date, /no date is 0.5 ms/],
    [t.f64, 9e15, t.date, /no date is/],
    [t.u16, 2, t.enum('a', 'b'), /enum has no value number 2/],
    [t.tuple(t.u8, t.tuple()), [0, []], t.union({ a: t.void }), /a union holds no variant/],
    [t.tuple(t.u8), [1], t.union({ a: t.void }), /a union holds no variant/],
    [t.tuple(t.u8, t.tuple()), [2, []], t.union({ a: t.void }), /union has no variant number 2/],
    [t.array(t.u8), [1, 1], t.set(t.u8), /same key/],
    [entries, twice, t.map(t.string, t.u8), /same key/],
    [entries, twice, t.record(t.u8), /same key/],
  ]) {
    assert.match(
      refusalOf(() => decode(argumentsOf(read), encode(argumentsOf(sent), [value]))).message,
      message,
    );
  }
});

function tableOf(builder, ...offsets) {
  builder.startObject(offsets.length);
  offsets.forEach((offset, at) => builder.addFieldOffset(at, offset, 0));
  return builder.endObject();
}

function repeated(builder, offset, count) {
  builder.startVector(4, count, 4);
  for (let at = 0; at < count; at++) builder.addOffset(offset);
  return builder.endVector();
}

function finish(builder, argument) {
  builder.finish(tableOf(builder, argument));
  return builder.asUint8Array();
}

function assertBlowsUp(type, bytes) {
  const error = refusalOf(() => decode(argumentsOf(type), bytes));
  assert.match(error.message, /limit on decoded size/);
  assert.equal(error.overLimit, true);
}

test('shared strings and bytes cannot blow a payload up', () => {
  for (const type of [t.string, t.bytes]) {
    const builder = new Builder();
    const item = tableOf(builder, builder.createString('a'.repeat(4000)));
    assertBlowsUp(t.array(t.tuple(type)), finish(builder, repeated(builder, item, 1000)));
  }
});

test('shared offsets make no more values than a payload of twice the size could hold', () => {
  const SIZE = 100_000;
  let made = 0;
  const counted = (type) => t.custom(type, { encode: (value) => value, decode: (value) => (made++, value) });
  const Tree = counted(t.tuple(...[0, 1].map(() => t.optional(t.lazy(() => Tree)))));
  const square = (builder, offset) =>
    repeated(builder, tableOf(builder, repeated(builder, offset, 1000)), 1000);
  const cases = {
    tables: [
      Tree,
      4,
      (builder) => {
        let node = tableOf(builder);
        for (let level = 0; level < 60; level++) node = tableOf(builder, node, node);
        return node;
      },
    ],
    numbers: [
      t.array(t.array(counted(t.u8))),
      1,
      (builder) => repeated(builder, tableOf(builder, builder.createByteVector(new Uint8Array(4000))), 1000),
    ],
    byteArrays: [
      t.array(t.array(counted(t.bytes))),
      12,
      (builder) => square(builder, tableOf(builder, builder.createByteVector(new Uint8Array(0)))),
    ],
  };
  for (const [name, [type, leastBytesEach, build]] of Object.entries(cases)) {
    const builder = new Builder();
    const payload = new Uint8Array(SIZE);
    payload.set(finish(builder, build(builder)));
    made = 0;
    assertBlowsUp(type, payload);
    assert(made <= (2.1 * SIZE) / leastBytesEach, `${made} ${name}`);
  }
});

test('the densest payloads without shared offsets are not taken for a blow-up', () => {
  for (const [type, item] of [
    [t.u8, 1],
    [t.struct({}), {}],
    [t.void, undefined],
    [t.string, ''],
    [t.bytes, new Uint8Array(0)],
    [t.array(t.u8), []],
  ]) {
    const items = new Array(5000).fill(item);
    assert.deepEqual(roundTrip(t.array(type), items), items);
    assert.deepEqual(decode(argumentsOf(t.array(type)), officialWrite([t.array(type)], [items])), [items]);
  }
  const older = encode(argumentsOf(t.array(t.struct({}))), [new Array(5000).fill({})]);
  const appended = Array.from({ length: 60 }, (_, at) => [`field${at}`, t.optional(t.u8)]);
  assert.equal(decode(argumentsOf(t.array(t.struct(Object.fromEntries(appended)))), older)[0].length, 5000);
});

test('writer and reader stop at the same depth, up to the highest that a limit may set', () => {
  const Nest = t.array(t.lazy(() => Nest));
  const codec = argumentsOf(Nest);
  const nested = (depth) => (depth === 0 ? [] : [nested(depth - 1)]);
  for (const maxDepth of [8, 1000]) {
    const deepest = encode(codec, nested(maxDepth), { maxDepth });
    assert.equal(JSON.stringify(decode(codec, deepest, maxDepth)), JSON.stringify(nested(maxDepth)));
    const tooDeep = encode(codec, nested(maxDepth + 1), { maxDepth: maxDepth + 1 });
    for (const action of [
      () => decode(codec, tooDeep, maxDepth),
      () => encode(codec, nested(maxDepth + 1), { maxDepth }),
    ]) {
      const error = refusalOf(action);
      assert.match(error.message, new RegExp(`maxDepth \\(${maxDepth}\\)`));
      assert.equal(error.overLimit, true);
    }
  }
});
