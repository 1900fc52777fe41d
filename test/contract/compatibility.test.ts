import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { findMismatch } from '../../lib/contract/compatibility.js';
import { describe } from '../../lib/contract/signature.js';
import { method, service, t } from '../../lib/index.js';
import { anyCall, anyType, valuesOf, wrapped } from '../codec/arbitraries.js';
import { argumentsOf, decode, encode } from '../codec/payloads.js';
import { failsWith, serve } from '../support/harness.js';

const mismatch = (handler, caller) => findMismatch(handler, describe(caller).json);
const taking = (type) => method([type], t.void);

function assertCompatible(one, other) {
  assert.deepEqual([mismatch(one, other), mismatch(other, one)], [undefined, undefined]);
}

test('appending an optional argument is compatible, and values cross in both directions', () => {
  const anyExtra = anyType.chain((type) => fc.tuple(fc.constant(t.optional(type)), valuesOf(type)));
  fc.assert(
    fc.property(anyCall, anyExtra, ({ method: older, args }, [type, value]) => {
      const newer = method([...older.args, type], older.result);
      assertCompatible(older, newer);
      const [before, after] = [older, newer].map((declared) => flatCodecOf(declared).args);
      assert.deepEqual(decode(after, encode(before, args)), [...args, undefined]);
      assert.deepEqual(decode(before, encode(after, [...args, value])), args);
    }),
  );
});

test('appending an optional field is compatible at any depth', () => {
  const treeWith = (extra) => {
    const Tree = t.struct({ id: t.u8, children: t.array(t.lazy(() => Tree)), ...extra });
    return Tree;
  };
  const [older, newer] = [treeWith({}), treeWith({ weight: t.optional(t.f64) })];
  assertCompatible(taking(older), taking(newer));
  const plain = [{ id: 1, children: [{ id: 2, children: [] }] }];
  const weighted = [{ id: 1, children: [{ id: 2, children: [], weight: 0.5 }] }];
  assert.deepEqual(decode(argumentsOf(older), encode(argumentsOf(newer), weighted)), plain);
  assert.deepEqual(decode(argumentsOf(newer), encode(argumentsOf(older), plain)), plain);
});

test('changes that leave every value readable are compatible', () => {
  for (const [one, other] of [
    [t.enum('a'), t.enum('a', 'b')],
    [t.union({ a: t.u8 }), t.union({ a: t.u8, b: t.string })],
    [t.tuple(t.u8), t.tuple(t.u8, t.optional(t.u8))],
    [t.string, wrapped(t.lazy(() => t.string))],
  ]) {
    assertCompatible(taking(one), taking(other));
  }
  assertCompatible(
    method([t.u8], t.void, { names: ['old'] }),
    method([t.u8], t.void, { names: ['new'], idempotent: true, context: true }),
  );
});

test('a change that would misread is a mismatch in both directions, and says where', () => {
  const [a, b] = [t.u8, t.u8];
  for (const [handler, caller, message] of [
    [t.i32, t.u32, 'argument 0 is i32 for the handler and "u32" for the caller'],
    [t.f64, t.date, 'argument 0 is f64'],
    [t.u8, t.optional(t.u8), 'argument 0 is u8'],
    [t.nullable(t.u8), t.optional(t.u8), 'argument 0 is nullable'],
    [t.optional(t.u8), wrapped(t.optional(t.u8)), 'argument 0 is optional'],
    [t.array(t.u8), t.set(t.u8), 'argument 0 is array'],
    [t.map(t.u8, t.string), t.map(t.u8, t.bytes), 'argument 0[] is string'],
    [t.struct({ a, b }), t.struct({ b, a }), 'position 0 of argument 0 is "a" for the handler and "b"'],
    [t.struct({ a }), t.struct({ b }), 'position 0 of argument 0 is "a"'],
    [t.struct({ a, b }), t.struct({ a }), 'only the handler has argument 0.b, which is not optional'],
    [t.struct({ a }), t.struct({ a, b: t.nullable(b) }), 'only the caller has argument 0.b'],
    [t.struct({ a, b }), t.struct({ a, c: t.optional(b), b }), 'position 1 of argument 0'],
    [
      t.array(t.struct({ a: t.optional(t.i8) })),
      t.array(t.struct({ a: t.optional(a) })),
      'argument 0[].a is i8',
    ],
    [t.enum('a', 'b'), t.enum('b', 'a'), 'position 0 of argument 0'],
    [t.enum(1), t.enum('1'), 'position 0 of argument 0 is 1 for the handler and "1" for the caller'],
    [t.union({ a, b }), t.union({ b, a }), 'position 0 of argument 0'],
    [t.union({ a }), t.union({ a: t.string }), 'argument 0.a is u8'],
  ]) {
    assert.equal(mismatch(taking(handler), taking(caller))?.slice(0, message.length), message);
    assert.notEqual(mismatch(taking(caller), taking(handler)), undefined);
  }
});

test('arguments, the result and the key are compared', () => {
  const pair = (options) => method([t.string, t.string], t.void, options);
  assert.match(mismatch(method([], t.u8), method([], t.void)), /^the result is u8/);
  assert.match(
    mismatch(pair({ names: ['from', 'to'] }), taking(t.string)),
    /^only the handler has argument to/,
  );
  assert.match(
    mismatch(pair({ names: ['from', 'to'] }), pair({ names: ['to', 'from'] })),
    /^argument from is at another/,
  );
  assert.match(mismatch(pair({ shardBy: 0 }), pair({})), /sharded by \[0\] and the caller's contract is not/);
  assert.match(mismatch(pair({ shardBy: 0 }), pair({ shardBy: 1 })), /by another key/);
  assert.equal(mismatch(pair({}), pair({ shardBy: 0 })), undefined);
  assertCompatible(pair({ shardBy: 0 }), pair({ shardBy: [0] }));
});

test('a malformed signature is a mismatch', () => {
  const types = [{ kind: 'void' }, { kind: 'tuple', of: [] }];
  const endless = { length: 1e15 };
  const optionalEverywhere = { ...types, undefined: { kind: 'optional' } };
  const signatures = [
    null,
    {},
    { types, args: [7], result: 0 },
    { types, args: 1, result: 0 },
    { types, args: [1] },
    { types: [null], args: [0], result: 0 },
    // Each of these would be compared for ever.
    { types: optionalEverywhere, args: endless, result: 0 },
    { types: { ...optionalEverywhere, 1: { kind: 'tuple', of: endless } }, args: [1], result: 0 },
  ];
  for (const json of ['', '{', ...signatures.map((signature) => JSON.stringify(signature))]) {
    assert.equal(findMismatch(taking(t.tuple()), json), "the caller's signature is malformed", json);
  }
});

test('over a connection, a mismatch or an unknown value fails only its own call', async (context) => {
  const Served = service('test.Paint', {
    mix: method([t.enum('red'), t.optional(t.u8)], t.string),
    move: method([t.struct({ x: t.u8, y: t.u8 })], t.void),
  });
  const Called = service('test.Paint', {
    move: method([t.struct({ y: t.u8, x: t.u8 })], t.void),
    mix: method([t.enum('red', 'blue')], t.string),
  });
  const { client } = await serve(context, Served, {
    mix: (colour, parts) => `${colour} ${parts}`,
    move: assert.fail,
  });
  const stub = client.get(Called);
  await failsWith(stub.move({ x: 1, y: 2 }), 'CONTRACT_MISMATCH', 'not-executed', /position 0 of argument 0/);
  await failsWith(stub.mix('blue'), 'BAD_ARGUMENTS', 'not-executed', /argument 0: .*no value number 1/);
  assert.equal(await stub.mix('red'), 'red undefined');
});
