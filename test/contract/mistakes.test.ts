import assert from 'node:assert/strict';
import { test } from 'node:test';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { method, service, t } from '../../lib/index.js';

const ping = method([], t.void);
const withOptions = (options) => method([t.string], t.void, options);
const entries = (length) => Object.fromEntries(Array.from({ length }, (_, at) => [`e${at}`, t.u8]));

function assertEachThrows(mistakes) {
  for (const [mistake, message] of mistakes) assert.throws(mistake, message, `${mistake}`);
}

test('t says what is wrong with a type', () => {
  assertEachThrows([
    [
      () => t.array(String),
      /argument of t\.array\(\) must be a type from t, such as t\.string, but it is function/,
    ],
    [() => t.optional(undefined), /defined further down, wrap it in t\.lazy/],
    [() => t.map(t.string), /Argument 1 of t\.map\(\)/],
    [() => t.tuple([t.u8, t.u8]), /Argument 0 of t\.tuple\(\)/],
    [() => t.tuple(...Object.values(entries(8001))), /at most 8000 items/],
    [() => t.struct([t.u8]), /t\.struct\(\) takes an object of types/],
    [() => t.struct({ name: 'string' }), /"name" in t\.struct\(\) must be a type/],
    [() => t.struct({ address: { city: t.string } }), /"address" in t\.struct\(\) must be a type/],
    [() => t.struct({ ['__proto__']: t.u8 }), /entry named __proto__/],
    [() => t.struct({ __proto__: t.u8 }), /entry named __proto__/],
    [() => t.struct(entries(8001)), /takes 0 to 8000 entries, but got 8001/],
    [() => t.union({}), /takes 1 to 255 entries, but got 0/],
    [() => t.union(entries(256)), /but got 256/],
    [() => t.enum(), /t\.enum\(\) takes 1 to 65536/],
    [() => t.enum(['on', 'off']), /such as t\.enum\('on', 'off'\)/],
    [() => t.enum(NaN), /finite numbers/],
    [() => t.enum('on', 'on'), /lists a value twice/],
    [() => t.lazy(t.u8), /t\.lazy\(\) takes a function/],
    [() => t.custom(t.u8, { encode: Number }), /takes \{ encode, decode \}/],
    [() => t.custom({ encode: Number, decode: Number }), /first argument of t\.custom\(\)/],
    [() => t.flatbuffer(Date), /a table class that flatc generated/],
  ]);
});

test('a lazy type that leads nowhere fails when its method is first used', () => {
  const compile = (type) => flatCodecOf(method([type], t.void));
  const Loop = t.lazy(() => Loop);
  const Custom = t.custom(
    t.lazy(() => Custom),
    { encode: Number, decode: Number },
  );
  const endless = () => t.struct({ next: t.optional(t.lazy(() => endless())) });
  assertEachThrows([
    [() => compile(t.lazy(() => {})), /What t\.lazy\(\) returns must be a type/],
    [() => compile(Loop), /t\.lazy\(\) leads only to itself/],
    [() => compile(Custom), /t\.custom\(\) leads only to itself/],
    [() => compile(endless()), /Does a t\.lazy\(\) make a new type each time/],
  ]);
});

test('method says what is wrong with a method', () => {
  assertEachThrows([
    [() => method(t.string, t.void), /an array of argument types first/],
    [() => method([t.u8, t.array], t.void), /Argument 1 of a method must be a type/],
    [() => method(new Array(1), t.void), /Argument 0 of a method must be a type/],
    [() => method(Object.values(entries(8001)), t.void), /at most 8000 arguments/],
    [() => method([]), /t\.void for none/],
    [() => withOptions(0), /method\(\) takes its options as an object/],
    [() => withOptions(null), /method\(\) takes its options as an object/],
    [() => withOptions({ shardby: 0 }), /no option "shardby"\. It has: shardBy, idempotent/],
    ...[1, -1, 0.5, 'id', [], ['id'], null].map((shardBy) => [
      () => withOptions({ shardBy }),
      /shardBy must start with the index of an argument/,
    ]),
    ...[[], ['a', 'b'], [1], 'a', null].map((names) => [() => withOptions({ names }), /one string for each/]),
    ...[-1, 0.5, 2 ** 32, '1'].map((proc) => [() => withOptions({ proc }), /proc must be an integer/]),
    [() => withOptions({ context: 1 }), /context must be true or false/],
    [() => withOptions({ idempotent: 'yes' }), /idempotent must be true or false/],
  ]);
});

test('service says what is wrong with a contract', () => {
  const named = () => class Twin extends Error {};
  assertEachThrows([
    [() => service({ ping }), /takes a name first/],
    [() => service('', { ping }), /takes a name first/],
    [() => service('a.B'), /takes an object of methods second/],
    [() => service('a.B', [ping]), /takes an object of methods second/],
    [() => service('a.B', { ping() {} }), /a\.B\.ping must be made by method\(\)/],
    [() => service('a.B', { then: ping }), /look like promises/],
    [() => service('a.B', { __proto__: ping }), /method named __proto__/],
    [() => service('a.B', { ['__proto__']: ping }), /method named __proto__/],
    [() => service('a.B', { ping }, { error: [] }), /no option "error"/],
    [() => service('a.B', { ping }, { errors: named() }), /must be an array of classes/],
    [() => service('a.B', { ping }, { errors: [Date] }), /must extend Error/],
    [() => service('a.B', { ping }, { errors: [named(), named()] }), /two error classes named Twin/],
  ]);
});

test('readonly implies idempotent, and nothing is on by default', () => {
  const flagsOf = ({ idempotent, readonly, context }) => [idempotent, readonly, context];
  assert.deepEqual(flagsOf(ping), [false, false, false]);
  assert.deepEqual(flagsOf(withOptions({ readonly: true })), [true, true, false]);
  assert.deepEqual(flagsOf(withOptions({ idempotent: true, context: true })), [true, false, true]);
});
