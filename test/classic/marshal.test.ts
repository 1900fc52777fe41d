import assert from 'node:assert/strict';
import { it } from 'node:test';
import fc from 'fast-check';
import { marshal, unmarshal, withStatus } from '../../lib/classic.js';
import { t } from '../../lib/index.js';
import { anyText, Wrapped, wrapped } from '../codec/arbitraries.js';

const hexOf = (type, value) => Buffer.from(marshal(type, value)).toString('hex');
const hex = (text) => Buffer.from(text, 'hex');
const few = (item) => fc.array(item, { maxLength: 4 });

// Each arbitrary gives a type, and an arbitrary of its values.
const anyKey = fc.constantFrom(
  [t.bool, fc.boolean()],
  [t.string, anyText],
  ...[8, 16, 32].flatMap((bits) => [
    [t[`i${bits}`], fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 })],
    [t[`u${bits}`], fc.integer({ min: 0, max: 2 ** bits - 1 })],
  ]),
  [t.i64, fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })],
  [t.u64, fc.bigInt({ min: 0n, max: 2n ** 64n - 1n })],
);
const { anyType } = fc.letrec((tie) => {
  const one = (build) => tie('anyType').map(build);
  const two = (build, first = tie('anyType')) =>
    fc.tuple(first, tie('anyType')).map((pair) => build(...pair));
  const entries = (keys, values) => few(fc.tuple(keys, values));
  return {
    anyType: fc.oneof(
      { maxDepth: 3 },
      anyKey,
      fc.constant([t.bytes, fc.uint8Array()]),
      fc.constant([t.typedArray(Int32Array), fc.int32Array()]),
      one(([type, values]) => [t.nonEmptyArray(type), values.map((value) => [value])]),
      anyKey.map(([type, values]) => [t.set(type), few(values).map((list) => new Set(list))]),
      one(([type, values]) => [t.array(type), few(values)]),
      one(([type, values]) => [t.record(type), entries(anyText, values).map(Object.fromEntries)]),
      one(([type, values]) => [wrapped(type), values.map((value) => new Wrapped(value))]),
      two(([A, a], [B, b]) => [t.map(A, B), entries(a, b).map((list) => new Map(list))], anyKey),
      two(([A, a], [B, b]) => [t.tuple(A, B), fc.tuple(a, b)]),
      two(([A, a], [B, b]) => [t.struct({ z: A, a: B }), fc.tuple(a, b).map(([z, a]) => ({ z, a }))]),
    ),
  };
});
const anyValue = anyType.chain(([type, values]) => values.map((value) => ({ type, value })));

it('returns any value as it was, in the same bytes again', () => {
  fc.assert(
    fc.property(anyValue, ({ type, value }) => {
      const bytes = marshal(type, value);
      assert.deepEqual(unmarshal(type, bytes), value);
      assert.deepEqual(marshal(type, unmarshal(type, bytes)), bytes);
    }),
    { numRuns: 500 },
  );
});

it('refuses any value that is cut short or followed by more', () => {
  fc.assert(
    fc.property(anyValue, fc.nat(), ({ type, value }, cut) => {
      const bytes = marshal(type, value);
      assert.throws(() => unmarshal(type, bytes.subarray(0, cut % bytes.length)), /ends too soon/);
      assert.throws(() => unmarshal(type, Uint8Array.of(...bytes, 0)), /left over/);
    }),
  );
});

it('writes string keys in the order of their bytes, as std::map has them', () => {
  fc.assert(
    fc.property(fc.uniqueArray(anyText), (texts) => {
      const sorted = texts.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
      assert.equal(hexOf(t.set(t.string), new Set(texts)), hexOf(t.array(t.string), sorted));
    }),
  );
});

it('orders other keys by value, and compound ones field by field', () => {
  const Point = t.struct({ y: t.i8, x: t.i8 });
  assert.equal(hexOf(t.set(t.i8), new Set([10, -1, 9])), '00000003ff090a');
  assert.equal(hexOf(t.record(t.bool), { b: true, a: false }), '00000002000000016100000000016201');
  const points = [1, 2].map((x) => ({ x, y: 3 - x }));
  assert.equal(hexOf(t.set(Point), new Set(points)), '0000000201020201');
});

it('carries a type that contains itself, as deep as the limit', () => {
  const Tree = t.struct({ id: t.u8, children: t.array(t.lazy(() => Tree)) });
  const tree = { id: 1, children: [{ id: 2, children: [] }] };
  assert.deepEqual(unmarshal(Tree, marshal(Tree, tree)), tree);
  assert.throws(() => unmarshal(Tree, hex('0100000001'.repeat(5000))), /maxDepth/);
});

it('nests marshalled values, and shares no memory with its caller', () => {
  const inner = marshal(t.u16, 258);
  const outer = marshal(t.bytes, inner);
  const taken = unmarshal(t.bytes, outer);
  outer.fill(0);
  assert.deepEqual([unmarshal(t.u16, inner), unmarshal(t.u16, taken)], [258, 258]);
});

it('builds nothing for a count that the bytes cannot back', () => {
  assert.throws(() => unmarshal(t.array(t.u8), hex('ffffffff00')), /ends too soon/);
  assert.throws(() => unmarshal(t.array(t.struct({})), hex('ffffffff')), /far more than/);
});

it('carries a long list of structs that take no bytes', () => {
  const Marks = t.array(t.struct({}));
  const marks = new Array(100_000).fill({});
  assert.equal(unmarshal(Marks, marshal(Marks, marks)).length, marks.length);
});

it('refuses a map whose keys a std::map would merge, and no other', () => {
  const mapOf = (...keys) => new Map(keys.map((key, at) => [key, at]));
  const Sets = t.map(t.set(t.u8), t.u8);
  for (const [type, map] of [
    [t.map(t.bytes, t.u8), mapOf(Uint8Array.of(1), Uint8Array.of(1))],
    [t.map(t.struct({ id: t.u8 }), t.u8), mapOf({ id: 2 }, { id: 1 }, { id: 2, other: true })],
    [Sets, mapOf(new Set([1, 2]), new Set([3]), new Set([2, 1]))],
  ]) {
    assert.throws(() => marshal(type, map), /the value: two entries have the same key/);
  }
  const distinct = mapOf(new Set([2]), new Set([1]));
  assert.deepEqual(unmarshal(Sets, marshal(Sets, distinct)), distinct);
});

it('says what is wrong, and where', () => {
  const Sizes = t.struct({ sizes: t.array(t.u8) });
  assert.throws(() => marshal(Sizes, { sizes: [1, 256] }), /Cannot marshal the value\.sizes\[1\]: .*256/);
  assert.throws(() => marshal(t.f64, 1), /cannot carry t\.f64/);
  assert.throws(() => marshal(t.nonEmptyArray(t.i32), []), /at least one item/);
  assert.throws(() => marshal(withStatus(t.i32), { status: 0, value: 1 }), /whole result/);
  assert.throws(() => unmarshal(t.string, hex('00000001ff')), /not valid UTF-8/);
  assert.throws(() => unmarshal(t.map(t.u8, t.u8), hex('0000000201020103')), /same key/);
  assert.throws(() => unmarshal(t.u8, 'a'), /Uint8Array/);
});
