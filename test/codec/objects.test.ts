import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { before, describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { marshal, unmarshal } from '../../lib/classic.js';
import { forbidEval } from '../../lib/codec/flat/specialise.js';
import { method, service, t } from '../../lib/index.js';
import { failsWith, serve } from '../support/harness.js';
import { roundTrip } from './payloads.js';

class Query {
  owner = 'a';
  then() {}
}

class Bag {
  *[Symbol.iterator]() {}
}

const PROMISES = [Promise.resolve({ owner: 'a' }), runInNewContext('Promise.resolve()'), new Query()];
const OPAQUE = [
  ...[new Map([['owner', 'a']]), new Set(['a']), new WeakMap(), new WeakRef({}), new Bag()],
  ...[new Date(0), /a/, new Error('a'), new URL('http://localhost/'), new URLSearchParams('owner=a')],
  ...[Buffer.from('a'), new Float64Array(1), new ArrayBuffer(1), new DataView(new ArrayBuffer(1))],
  ...['a', 1, true, 1n, Symbol()].map(Object),
  ...[[], () => {}, [1].values(), (async function* () {})(), new Intl.Collator()],
  ...runInNewContext('[new Map(), new Date(0), /a/, new Uint8Array(1), Object(1)]'),
];

test('a missing await fails the call, in an argument or inside a result', async (context) => {
  const Filter = t.struct({ owner: t.optional(t.string) });
  const Rows = service('test.Rows', { remove: method([Filter], t.array(Filter), { names: ['filter'] }) });
  const seen = [];
  const { stub } = await serve(context, Rows, {
    remove: (filter) => (seen.push(filter), [Promise.resolve(filter)]),
  });
  await failsWith(stub.remove(PROMISES[0]), 'BAD_ARGUMENTS', 'not-executed', /argument filter: .*await/);
  await failsWith(stub.remove({}), 'BAD_REPLY', 'executed', /the result\[0\]: .*await/);
  assert.deepEqual(seen, [{}]);
});

// The classic dialect has no optional fields, but a custom type may take `undefined` too.
const orEmpty = (type, empty) =>
  t.custom(type, { encode: (value) => value ?? empty, decode: (value) => value });

for (const [name, across, optional, setUp] of [
  ['generated', roundTrip, t.optional, () => {}],
  ['classic', (type, value) => unmarshal(type, marshal(type, value)), orEmpty, () => {}],
  ['interpreted', roundTrip, t.optional, forbidEval],
]) {
  describe(`the ${name} codec`, () => {
    before(setUp);
    const filter = () =>
      t.struct({ owner: optional(t.string, ''), size: optional(t.u32, 0), length: optional(t.u32, 0) });

    test('refuses an object that would arrive empty, as a struct and as a record', () => {
      for (const type of [filter(), t.struct({}), t.record(t.string)]) {
        for (const value of PROMISES) assert.throws(() => across(type, value), /promise/i);
        for (const value of OPAQUE) assert.throws(() => across(type, value), /expected an? (plain )?object/);
      }
      assert.throws(() => across(filter(), Readable.from([])), /got an instance of Readable/);
    });

    test('takes any object that has a field of the struct', () => {
      class Tagged {
        [Symbol.toStringTag] = 'Tagged';
        get owner() {
          return 'a';
        }
      }
      const owner = { owner: 'a' };
      const strict = { get: (target, key) => (key in owner ? target[key] : assert.fail(`read ${key}`)) };
      for (const value of [
        new Tagged(),
        { ...owner, then: 'later', other: 1 },
        Object.create(owner),
        Object.assign(Object.create(null), owner),
        Object.assign(new Map(), owner),
        Object.assign(new Bag(), owner),
        new Proxy(owner, strict),
        new Proxy({}, { get: (_target, key) => owner[key] }),
        runInNewContext('({ owner: "a" })'),
      ]) {
        assert.deepEqual(across(t.struct({ owner: t.string }), value), owner);
      }
      assert.deepEqual(across(t.struct({ port: t.string }), new URL('http://localhost:1')), { port: '1' });
      assert.deepEqual(across(t.struct({ message: t.string }), new Error('a')), { message: 'a' });
      for (const sized of [new Blob(['ab']), { size: 2 }, Object.assign(new Bag(), { size: 2 })])
        assert.deepEqual(across(t.struct({ size: t.u8 }), sized), { size: 2 });
    });

    test('takes an ordinary object that has none of the fields', () => {
      class Everything {
        [Symbol.toStringTag] = 'Everything';
      }
      const type = filter();
      for (const value of [{ other: 1 }, new Everything(), Object.create(null), runInNewContext('({})')])
        assert.deepEqual(across(type, value), across(type, {}));
    });

    test('refuses bytes whose memory was transferred away', () => {
      const bytes = Uint8Array.of(1);
      structuredClone(bytes, { transfer: [bytes.buffer] });
      assert.throws(() => across(t.bytes, bytes), /detached/);
    });
  });
}
