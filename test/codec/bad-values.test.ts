import assert from 'node:assert/strict';
import { test } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { failsWith, serve } from '../support/harness.js';
import { argumentsOf, decode, encode, refusalOf, roundTrip } from './payloads.js';

const refusal = (type, value, limits = {}) => refusalOf(() => encode(argumentsOf(type), [value], limits));

const REFUSED = [
  [t.bool, [0, 1, 'true'], 'a boolean'],
  [t.i8, [-129, 128], 'an integer from -128 to 127'],
  [t.u8, [-1, 256], 'an integer from 0 to 255'],
  [t.i16, [-32_769, 32_768], 'an integer from -32768 to 32767'],
  [t.u16, [-1, 65_536], 'an integer from 0 to 65535'],
  [
    t.i32,
    [-(2 ** 31) - 1, 2 ** 31, 0.5, NaN, Infinity, '1', 1n, true],
    'an integer from -2147483648 to 2147483647',
  ],
  [t.u32, [-1, 2 ** 32], 'an integer from 0 to 4294967295'],
  [t.f32, [1e39, -1e39, '1'], 'a number'],
  [t.f64, ['1', 1n, new Date(0)], 'a number'],
  [t.i64, [1, 2n ** 63n, -(2n ** 63n) - 1n], 'a bigint from -(2^63) to 2^63 - 1'],
  [t.u64, [1, -1n, 2n ** 64n], 'a bigint from 0 to 2^64 - 1'],
  [t.string, [1, ['a'], Symbol('a'), Object('a')], 'a string'],
  [t.bytes, ['ab', [1], new ArrayBuffer(1), new Uint16Array(1), new Int8Array(1)], 'a Uint8Array'],
  [t.date, [0, '2020-01-01'], 'a Date'],
  [t.array(t.u8), ['ab', new Uint8Array(1), new Set(), { length: 0 }], 'an array'],
  [t.tuple(t.u8), [{ 0: 1 }], 'an array'],
  [t.set(t.u8), [[], new Map()], 'a Set'],
  [t.map(t.u8, t.u8), [{}, [], new Set()], 'a Map'],
  [t.record(t.u8), [[], new Map(), new Date(0), Promise.resolve({})], 'a plain object'],
  [t.struct({}), [[], 'a', () => {}], 'an object'],
  [t.union({ a: t.void }), ['a'], 'an object'],
  [t.enum('on', 1), ['off', '1', true, 0, 'toString'], 'one of "on", 1'],
];

for (const [type, values, wanted] of REFUSED) {
  test(`t.${type.kind} takes only ${wanted}`, () => {
    for (const value of [...values, null, undefined]) {
      const error = refusal(type, value);
      assert(error.explain().startsWith(`argument 0: expected ${wanted}`), error.explain());
      assert.equal(error.overLimit, false);
    }
  });
}

test('null and undefined do not stand in for each other', () => {
  assert.match(refusal(t.optional(t.string), null).message, /expected a string, got null/);
  assert.match(refusal(t.nullable(t.string), undefined).message, /expected a string, got undefined/);
  assert.match(refusal(t.void, null).message, /expected undefined, got null/);
});

test('a lone surrogate fails in a string of any size', () => {
  for (const text of ['\ud800', 'a\udc00', '\udc00\ud800', `${'a'.repeat(100_000)}\ud83d`]) {
    assert.match(refusal(t.string, text).message, /lone surrogate/);
  }
});

test('surplus items and arguments fail, unless they are undefined', () => {
  assert.equal(refusal(t.tuple(t.u8), [1, 2]).explain(), 'argument 0: expected at most 1 values, got 2');
  assert.match(refusalOf(() => encode(argumentsOf(), [1])).message, /at most 0 values/);
  assert.deepEqual(roundTrip(t.tuple(t.u8), [1, undefined]), [1]);
});

test('the error gives the path to the value', () => {
  const paths = [
    [t.struct({ tags: t.array(t.string) }), { tags: ['a', 7] }, '.tags[1]'],
    [t.struct({ 'a b': t.optional(t.string) }), { 'a b': 7 }, '["a b"]'],
    [t.tuple(t.u8, t.array(t.array(t.string))), [1, [[], [7]]], '[1][1][0]'],
    [t.set(t.string), new Set(['a', 7]), '[1]'],
    [t.map(t.string, t.u8), new Map([[7, 1]]), '[0].key'],
    [t.record(t.string), { a: 'a', b: 7 }, '[1].value'],
    [t.union({ a: t.struct({ b: t.string }) }), { type: 'a', value: { b: 7 } }, '.value.b'],
    [t.oneOf({ a: t.struct({ b: t.string }) }, () => 'a'), { b: 7 }, '.b'],
  ];
  for (const [type, value, path] of paths) {
    assert.equal(refusal(type, value).explain(), `argument 0${path}: expected a string, got the number 7`);
  }
  assert.equal(
    refusal(t.union({ a: t.void }), { type: 'b' }).explain(),
    'argument 0.type: expected one of "a", got "b"',
  );
});

test('the error does not show the content of a string', () => {
  assert.equal(refusal(t.f64, 'hunter2').message, 'expected a number, got a string');
});

test('what a getter or a conversion throws becomes the cause', () => {
  const cause = new RangeError('no');
  const fail = () => {
    throw cause;
  };
  const Failing = t.custom(t.u8, { encode: fail, decode: fail });
  for (const error of [
    refusal(t.struct({ a: t.u8 }), Object.defineProperty({}, 'a', { get: fail })),
    refusal(t.struct({ a: Failing }), { a: 1 }),
    refusalOf(() => decode(argumentsOf(t.struct({ a: Failing })), encode(argumentsOf(t.tuple(t.u8)), [[1]]))),
  ]) {
    assert.equal(error.explain(), 'argument 0.a: no');
    assert.equal(error.cause, cause);
  }
});

test('keys that become equal on the way fail rather than merge', () => {
  const error = refusalOf(() => roundTrip(t.set(t.f32), new Set([1, 1 + 1e-12])));
  assert.equal(error.explain(), 'argument 0: two entries have the same key');
});

test('a value that contains itself fails with a short path', () => {
  const List = t.struct({ next: t.optional(t.lazy(() => List)) });
  const loop = {};
  loop.next = loop;
  const error = refusal(List, loop);
  assert.match(
    error.explain(),
    /^argument 0(\.next){7} \.\.\. (\.next){8}: nested deeper .* contains itself$/,
  );
  assert.equal(error.overLimit, true);
});

test('a payload over maxFrameBytes fails, and one just under it does not', () => {
  for (const maxFrameBytes of [4096, 200_000]) {
    for (const [type, make] of [
      [t.bytes, (size) => new Uint8Array(size)],
      [t.string, (size) => 'a'.repeat(size)],
      [t.string, (size) => 'é'.repeat(size / 2)],
      [t.array(t.u8), (size) => new Array(size).fill(1)],
    ]) {
      const error = refusal(type, make(maxFrameBytes), { maxFrameBytes });
      assert.equal(error.explain(), `argument 0: larger than the limit maxFrameBytes (${maxFrameBytes})`);
      assert.equal(error.overLimit, true);
      const codec = argumentsOf(type);
      const fitting = [make(maxFrameBytes - 72)];
      assert.deepEqual(decode(codec, encode(codec, fitting, { maxFrameBytes })), fitting);
    }
  }
  assert.equal(refusal(t.array(t.f64), new Array(2 ** 32 - 1)).overLimit, true);
});

test('a call with a bad argument does not run, and one with a bad result says that it ran', async (context) => {
  const User = t.struct({ age: t.u8 });
  const Users = service('test.Users', { older: method([User], User, { names: ['user'] }) });
  const seen = [];
  const { stub } = await serve(context, Users, { older: ({ age }) => (seen.push(age), { age: age + 1 }) });
  await failsWith(
    stub.older({ age: 256 }),
    'BAD_ARGUMENTS',
    'not-executed',
    /test\.Users\.older .*argument user\.age: expected/,
  );
  await failsWith(stub.older({ age: 255 }), 'BAD_REPLY', 'executed', /the result\.age: expected/);
  assert.deepEqual(await stub.older({ age: 1 }), { age: 2 });
  assert.deepEqual(seen, [255, 1]);
});
