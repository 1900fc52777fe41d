// Holds protocol.fbs to the code, and docs/internals/protocol.md to both.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { Region } from '../../lib/codec/region.js';
import { Reflection } from '../../lib/contract/reflection.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { method, service, t } from '../../lib/index.js';
import * as bodies from '../../lib/session/native/bodies.js';
import { newServer } from '../support/harness.js';
import { ROOT, skipWithout } from '../support/programs.js';
import { call, declare, greetRaw, table } from '../support/raw-native.js';
import { flatcFor, SCHEMA, TABLES } from './flatc.js';

const PAGE = readFileSync(join(ROOT, 'docs/internals/protocol.md'), 'utf8');
const LIST = JSON.parse(PAGE.split('## Reflection\n')[1].split('```json')[1].split('```')[0]);
const withFlatc = { skip: skipWithout('flatc', 'flatbuffers-compiler') };
const MASKED = 128;

class Refused extends Error {}
const Work = service('test.Work', { fail: method([], t.void, { idempotent: true }) }, { errors: [Refused] });
const FAIL = describeMethod(Work.methods.fail).signature;

async function start(test, thrown, options = {}) {
  const server = newServer(test, options);
  server.bind(Work, { fail: () => Promise.reject(thrown) });
  const raw = await greetRaw(test, (await server.listen(0)).address);
  raw.send(declare(0, 'test.Work', 'fail', FAIL), declare(1, 'shardrpc.Reflection', 'list', LIST));
  let xid = 0;
  return (header) => {
    raw.send(call(++xid, table(), header));
    return raw.expect('REPLY');
  };
}

describe('the page', () => {
  it('names no field that the schema lacks, and says what each field of a HELLO may be', () => {
    const fields = Object.values(TABLES).flatMap(Object.keys);
    for (const [, name] of PAGE.matchAll(/`([a-z]+(?:_[a-z]+)+)`/g)) assert(fields.includes(name), name);
    const section = PAGE.split('### Values out of range')[1].split('###')[0];
    const rows = Array.from(section.matchAll(/^\| `(\w+)`/gm), ([, name]) => name);
    assert.deepEqual([...new Set(rows)], Object.keys(TABLES.Hello));
  });

  it("has reflection's signature", () => {
    assert.deepEqual(LIST, JSON.parse(describeMethod(Reflection.methods.list).json));
  });
});

describe('protocol.fbs', withFlatc, () => {
  const camelCase = (name) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
  /** A value of each type that tells its field from the others: for flatc, and as shardrpc has it. */
  const samplesFor = (n) => ({
    bool: [true],
    uint: [2 ** 31 + n],
    int: [-n],
    string: [`é${n}`],
    '[ubyte]': [[n], Uint8Array.of(n)],
    '[uint]': [[2 ** 31 + n]],
    '[int]': [[-n]],
    '[string]': [[`é${n}`]],
    '[Entry]': [[{ key: 'k', value: 'v' }], { k: 'v' }],
  });

  for (const name of ['Hello', 'Welcome', 'Goodbye', 'Declaration', 'Extras']) {
    it(`has every field of ${name}, and requires those that shardrpc does`, (test) => {
      const [json, value] = [{}, {}];
      Object.entries(TABLES[name]).forEach(([field, declaration], at) => {
        const [theirs, ours = theirs] = samplesFor(at + 1)[declaration.split(' ')[0]];
        [json[field], value[camelCase(field)]] = [theirs, ours];
      });
      const { bytes } = bodies[name].encode(value);
      assert.deepEqual(flatcFor(test).read(name, bytes), json);
      const vtable = Buffer.from(bytes).readUInt32LE() - Buffer.from(bytes).readInt32LE(bytes[0]);
      assert.equal((bytes[vtable] - 4) / 2, Object.keys(json).length, 'the number of fields');

      const lax = flatcFor(test, SCHEMA.replaceAll(' (required)', ''));
      for (const [field, declaration] of Object.entries(TABLES[name])) {
        const without = lax.write(name, { ...json, [field]: undefined });
        const read = () => bodies[name].decode(new Region(without), 0, without.length);
        if (declaration.includes('required')) assert.throws(read, /missing/, field);
        else assert.equal(camelCase(field) in read(), /^(bool|u?int)$/.test(declaration), field);
      }
    });
  }

  const thrown = (type, value) => ({ value_type: type, value });
  const boxed = (type, value) => thrown(type, { value });

  it('reads an error reply with every kind of value', async (test) => {
    const one = boxed('Number', 1);
    const properties = [
      [undefined, thrown('Undefined', {})],
      [null, thrown('Null', {})],
      [true, boxed('Boolean', true)],
      [-5n, boxed('Bigint', '-5')],
      [/a/i, thrown('String', { value: '/a/i', class_name: 'RegExp' })],
      [Uint8Array.of(7).buffer, thrown('Bytes', { value: [7], class_name: 'ArrayBuffer' })],
      [new Date(1000), boxed('Date', 1000)],
      [Int32Array.of(1), thrown('Array', { value: [one], class_name: 'Int32Array' })],
      [new Set([1]), boxed('Set', [one])],
      [new Map([['a', 1]]), boxed('Map', [boxed('String', 'a'), one])],
      [{ a: 1 }, boxed('Object', [{ key: 'a', value: one }])],
    ];
    const error = new RangeError('no', { cause: 1 });
    properties.forEach(([value], at) => (error[`p${at}`] = value));
    const invoke = await start(test, error, { sendStacks: true });
    const { read } = flatcFor(test);
    assert.deepEqual(read('ErrorReply', (await invoke()).body), {
      code: 'HANDLER_FAILED',
      outcome: 'Executed',
      detail: '',
      cause: thrown('Error', {
        classes: ['RangeError', 'Error', 'Object'],
        name: 'RangeError',
        message: 'no',
        stack: error.stack,
        data: properties.map(([, value], at) => ({ key: `p${at}`, value })),
        hidden: [{ key: 'cause', value: one }],
      }),
    });
    assert.deepEqual(read('Principal', bodies.encodePrincipal(1)), { value: one });
  });

  it('reads the reply of reflection, and its refusal where that is off', async (test) => {
    const { read } = flatcFor(test);
    const [on, off] = [await start(test), await start(test, undefined, { reflection: false })];
    const { objects, contracts } = read('ListReply', (await on({ methodId: 1 })).body).result;
    const { contract = 0 } = objects.find(({ name }) => name === 'test.Work');
    assert.deepEqual(contracts[contract], {
      name: 'test.Work',
      methods: [
        { name: 'fail', signature: JSON.stringify(FAIL), idempotent: true, readonly: false, context: false },
      ],
      errors: ['Refused'],
    });
    const { code, outcome } = read('ErrorReply', (await off({ methodId: 1 })).body);
    assert.deepEqual([code, outcome], ['UNKNOWN_METHOD', 'NotExecuted']);
  });
});

describe('the flag MASKED', () => {
  it('withholds an error that is not declared, from that call alone', async (test) => {
    const invoke = await start(test, new Error('a secret'));
    const masked = await invoke({ flags: MASKED });
    assert.deepEqual([masked.short, masked.code, masked.outcome], [-2, 'HANDLER_FAILED', 'executed']);
    assert(!masked.body.includes('a secret'));
    assert((await invoke()).body.includes('a secret'));
  });

  it('lets a declared error through', async (test) => {
    const invoke = await start(test, new Refused('no funds'));
    const { short, body } = await invoke({ flags: MASKED });
    assert(short === -1 && body.includes('no funds'));
  });
});
