/** A page uses a minified bundle of the browser export and nothing else, and its server the Node export. */
import assert from 'node:assert/strict';
import { it } from 'node:test';
import { WebSocket } from 'ws';
import { z } from 'zod';
import * as node from '../../lib/index.js';
import { newMonster } from '../codec/arbitraries.js';
import { Monster } from '../fixtures/flatc/monster.js';
import tracer, { Tracer } from '../fixtures/tracer.js';
import { emptied } from '../objects/support.js';
import { failsWith, gate, newServer } from '../support/harness.js';
import { bundle } from './bundle.js';

const { code } = await bundle('shardrpc');
const browser = await import(`data:text/javascript;base64,${Buffer.from(code).toString('base64')}`);

// Unlike a browser's, this one throws an error that nobody listens for.
globalThis.WebSocket = function (url) {
  return new WebSocket(url).on('error', () => {});
};

// In Node, the port that the client defers its work through would keep the process alive.
globalThis.MessageChannel = class extends MessageChannel {
  constructor() {
    super();
    queueMicrotask(() => this.port1.unref());
  }
};

class Overdrawn extends Error {}

/** For each kind of type, one that is made with this `t`, and a value. */
function samples(t) {
  const Tree = t.struct({ name: t.string, children: t.array(t.lazy(() => Tree)) });
  return {
    bool: [t.bool, true],
    i8: [t.i8, -128],
    u8: [t.u8, 255],
    i16: [t.i16, -32_768],
    u16: [t.u16, 65_535],
    i32: [t.i32, -(2 ** 31)],
    u32: [t.u32, 2 ** 32 - 1],
    f32: [t.f32, 0.5],
    f64: [t.f64, -0.1],
    i64: [t.i64, -(2n ** 63n)],
    u64: [t.u64, 2n ** 64n - 1n],
    string: [t.string, 'żółw 🐢'],
    bytes: [t.bytes, Uint8Array.of(0, 255)],
    arrayBuffer: [t.arrayBuffer, Uint8Array.of(0, 255).buffer],
    typedArray: [t.typedArray(Float64Array), Float64Array.of(0.1, -2)],
    json: [t.json, { list: [1, 'a', null] }],
    nonEmptyArray: [t.nonEmptyArray(t.u8), [1]],
    schema: [t.schema(z.object({ name: z.string().min(1) })), { name: 'Ann' }],
    date: [t.date, new Date(1e12)],
    void: [t.void, undefined],
    retired: [t.struct({ old: t.retired, kept: t.u8 }), { kept: 1 }],
    array: [t.array(t.array(t.f64)), [[1.5], []]],
    set: [t.set(t.i64), new Set([1n, 2n])],
    map: [t.map(t.u8, t.bytes), new Map([[1, Uint8Array.of(2)]])],
    record: [t.record(t.bool), { yes: true, no: false }],
    tuple: [t.tuple(t.u8, t.string), [1, 'one']],
    struct: [
      t.struct({ id: t.u8, order: t.string, parcel: t.date }),
      { id: 1, order: '', parcel: new Date(0) },
    ],
    optional: [t.array(t.optional(t.i32)), [0, undefined]],
    nullable: [t.array(t.nullable(t.string)), ['', null]],
    enum: [t.enum('on', 2, false), 2],
    union: [t.union({ none: t.void, some: t.i32 }), { type: 'some', value: 3 }],
    oneOf: [t.array(t.oneOf({ string: t.string, number: t.f64 }, (value) => typeof value)), ['a', 1]],
    lazy: [Tree, { name: 'root', children: [{ name: 'leaf', children: [] }] }],
    describe: [t.describe(t.string, { name: 'Word' }), 'word'],
    custom: [
      t.custom(t.string, { encode: (set) => [...set].join(''), decode: (text) => new Set(text) }),
      new Set('ab'),
    ],
  };
}

function contracts({ t, method, service }) {
  const echoes = Object.entries(samples(t)).map(([kind, [type]]) => [kind, method([type], type)]);
  const Tally = service('test.Tally', { add: method([t.i32], t.i32) });
  const Bank = service(
    'test.Bank',
    {
      flatbuffer: method([t.flatbuffer(Monster)], t.flatbuffer(Monster)),
      ref: method([t.ref(Tally)], t.ref(Tally)),
      callback: method([t.callback([], t.void)], t.void),
      stream: method([t.stream(t.string)], t.stream(t.string)),
      open: method([], t.ref(Tally)),
      user: method([t.string], t.string, { context: true, names: ['field'], readonly: true }),
    },
    { errors: [Overdrawn] },
  );
  return { Echo: service('test.Echo', Object.fromEntries(echoes)), Tally, Bank };
}

const [inPage, inServer] = [contracts(browser), contracts(node)];
const newTally = (sum = 0) => ({ add: (amount) => (sum += amount) });

async function start(test, options) {
  const server = newServer(test);
  const seen = {};
  const echoes = Object.keys(inServer.Echo.methods).map((kind) => [kind, (value) => (seen[kind] = value)]);
  server.bind(inServer.Echo, Object.fromEntries(echoes));
  server.bind(inServer.Bank, {
    flatbuffer: (monster) => monster,
    ref: (tally) => (seen.ref = tally),
    callback: (callback) => callback(),
    async *stream(words) {
      for await (const word of words) yield word.toUpperCase();
    },
    open: () => newTally(),
    user: (field, { metadata }) => metadata[field],
  });
  const client = await browser.connect((await server.listen('ws://127.0.0.1:0')).address, options);
  test.after(() => client.close());
  return { server, seen, client, bank: client.get(inPage.Bank) };
}

it("has the handler's id on a failure, where either copy of the package finds it", async (test) => {
  const { server, client } = await start(test);
  server.bind(Tracer, tracer);
  const fail = browser.method([], browser.t.void);
  const stub = client.get(browser.service(Tracer.name, { fail }));
  const error = await stub.fail().catch((thrown) => thrown);
  assert.match(error.message, /^[0-9a-f]{40}$/);
  assert.deepEqual([browser.callIdOf(error), node.callIdOf(error)], [error.message, error.message]);
});

it('carries every kind of type both ways', async (test) => {
  const { seen, client, bank } = await start(test);
  for (const [kind, [, value]] of Object.entries(samples(browser.t)))
    assert.deepEqual([await client.get(inPage.Echo)[kind](value), seen[kind]], [value, value], kind);
  assert.equal((await bank.flatbuffer(newMonster({ name: 'orc' }))).name(), 'orc');
  const words = [];
  for await (const word of bank.stream(['a', 'b'])) words.push(word);
  assert.deepEqual(words, ['A', 'B']);
  const tried = [...Object.keys(inPage.Echo.methods), ...Object.keys(inPage.Bank.methods)];
  assert.deepEqual(
    Object.keys(node.t).filter((kind) => !tried.includes(kind)),
    [],
  );
});

it('carries a thrown error both ways, with its class, its properties and its cause', async (test) => {
  const { bank } = await start(test);
  const data = {
    code: 'E_FUNDS',
    id: 7n,
    path: [null, new Date(0), new Set([1]), new Map([['a', { b: true }]])],
  };
  const thrown = Object.assign(new Overdrawn('too much', { cause: new RangeError('negative') }), data);
  const error = await bank.callback(() => Promise.reject(thrown)).catch((caught) => caught);
  assert(error instanceof Overdrawn && error !== thrown);
  assert(error.cause instanceof RangeError);
  assert.deepEqual([error.message, error.cause.message], ['too much', 'negative']);
  for (const [name, value] of Object.entries(data)) assert.deepEqual(error[name], value);
  assert.deepEqual([browser.outcomeOf(error), node.outcomeOf(error)], ['executed', 'executed']);
  const refused = await failsWith(bank.user(7), 'BAD_ARGUMENTS', 'not-executed', /field/);
  assert(refused instanceof browser.RpcError);
});

it('shows an interceptor the call under its public names', async (test) => {
  const calls = [];
  const note = (call, next) => (calls.push({ ...call }), (call.metadata = { user: 'ada' }), next());
  const { bank } = await start(test, { interceptors: [note] });
  assert.equal(await bank.user('user'), 'ada');
  const [{ serverAddress }] = calls;
  assert.match(serverAddress, /^ws:\/\/127\.0\.0\.1:\d+\/$/);
  assert.deepEqual(calls, [
    {
      service: 'test.Bank',
      method: 'user',
      object: 'test.Bank',
      args: ['user'],
      metadata: {},
      serverAddress,
    },
  ]);
});

for (const [whose, copy] of Object.entries({ its: browser, "another copy's": node })) {
  it(`works with ${whose} withOptions and release`, async (test) => {
    const { server, client, bank } = await start(test);
    assert.equal(await copy.withOptions(bank, { metadata: { user: 'ada' } }).user('user'), 'ada');
    await failsWith(copy.withOptions(bank, { timeoutMs: 0 }).open(), 'TIMEOUT', 'not-executed');
    await failsWith(
      copy.withOptions(bank, { signal: AbortSignal.abort() }).open(),
      'CANCELLED',
      'not-executed',
    );
    const tally = copy.withOptions(await bank.open(), { timeoutMs: 60_000 });
    assert.equal(await tally.add(2), 2);
    copy.release(tally);
    await failsWith(tally.add(1), 'OBJECT_GONE', 'not-executed');
    await emptied(server, client);
  });

  it(`works with ${whose} toRef, fromRef, unbind and onLastRelease`, async (test) => {
    const { seen, bank } = await start(test);
    const tally = newTally(10);
    const reference = copy.toRef(inPage.Tally, tally);
    assert.equal(copy.fromRef(reference), tally);
    assert.equal(await bank.ref(reference), tally);
    assert.deepEqual([await seen.ref.add(1), await reference.add(1)], [11, 12]);
    const released = gate();
    copy.onLastRelease(tally, released.open);
    assert.deepEqual([copy.unbind(tally), copy.unbind(tally)], [true, false]);
    await released;
    await failsWith(seen.ref.add(1), 'OBJECT_GONE', 'not-executed');
  });
}
