import assert from 'node:assert/strict';
import { test } from 'node:test';
import { findMismatch } from '../../lib/contract/compatibility.js';
import { describe } from '../../lib/contract/signature.js';
import { method, t } from '../../lib/index.js';
import { argumentsOf, decode, encode, refusalOf, roundTrip } from './payloads.js';

const variants = { string: t.string, number: t.u8, object: t.struct({ id: t.string }) };
const byTypeof = (value) => typeof value;
const Plain = t.oneOf(variants, byTypeof);

const mismatch = (handler, caller) =>
  findMismatch(method([handler], t.void), describe(method([caller], t.void)).json);
const cross = (from, to, value) => decode(argumentsOf(to), encode(argumentsOf(from), [value]))[0];
const refusal = (type, value) => refusalOf(() => roundTrip(type, value)).explain();

function assertCompatible(one, other) {
  assert.deepEqual([mismatch(one, other), mismatch(other, one)], [undefined, undefined]);
}

test('a oneOf arrives as the value itself', () => {
  const values = ['', 'a', 0, 255, { id: 'x' }];
  assert.deepEqual(roundTrip(t.array(Plain), values), values);
  assert.equal(roundTrip(t.optional(Plain), undefined), undefined);
  assert.equal(roundTrip(t.nullable(Plain), null), null);
});

test('a oneOf refuses a value of no variant, a bad value of one, and a chooser that fails', () => {
  assert.match(refusal(Plain, true), /boolean/);
  assert.match(refusal(Plain, 256), /256/);
  assert.match(refusal(Plain, { id: 1 }), /id: expected a string/);
  assert.match(
    refusal(
      t.oneOf(variants, () => assert.fail('no idea')),
      1,
    ),
    /no idea/,
  );
  assert.throws(() => t.oneOf(variants, 'type'), /takes a function second/);
});

test('a oneOf is compatible with a union, and with an appended variant until one is sent', () => {
  const Tagged = t.union(variants);
  assertCompatible(Plain, Tagged);
  assert.deepEqual(cross(Plain, Tagged, 7), { type: 'number', value: 7 });
  assert.equal(cross(Tagged, Plain, { type: 'number', value: 7 }), 7);

  const Wider = t.oneOf({ ...variants, boolean: t.bool }, byTypeof);
  assertCompatible(Plain, Wider);
  assert.deepEqual([cross(Plain, Wider, 'a'), cross(Wider, Plain, 'a')], ['a', 'a']);
  refusalOf(() => cross(Wider, Plain, true));
  assert.match(mismatch(Plain, t.oneOf({ number: t.u8, string: t.string }, byTypeof)), /position 0/);
});

const around = (middle) => t.struct({ first: t.u8, middle, last: t.string });
const rest = { first: 1, last: 'z' };

test('a retired field is not sent, and is no property', () => {
  assert.deepEqual(roundTrip(around(t.retired), rest), rest);
  assert.deepEqual(roundTrip(around(t.retired), { ...rest, middle: 'left behind' }), rest);
});

test('a retired field is compatible with an optional one in both directions, and with no other', () => {
  const newer = around(t.retired);
  for (const [type, middle] of [
    [t.f64, 0.5],
    [t.string, 'a'],
    [Plain, { id: 'x' }],
  ]) {
    const older = around(t.optional(type));
    assertCompatible(older, newer);
    assert.deepEqual(cross(older, newer, { ...rest, middle }), rest);
    assert.deepEqual(cross(newer, older, rest), rest);
  }
  for (const other of [around(t.string), around(t.nullable(t.string))]) {
    assert.match(mismatch(newer, other), /middle is retired/);
    assert.match(mismatch(other, newer), /retired/);
  }
  assertCompatible(t.struct({ id: t.u8 }), t.struct({ id: t.u8, gone: t.retired }));
});
