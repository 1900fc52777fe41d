import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { describe, it } from 'node:test';
import { method, release, service, t } from '../../lib/index.js';
import { sqlite } from '../../lib/state.js';
import { cli, printed } from '../cli/support.js';
import { callsTo, isProblem, linesOf } from '../http/support.js';
import { QUIET } from '../openapi/support.js';
import { failsWith, newClient, newServer, scratchFolder, serve } from '../support/harness.js';
import { plainMethods, Values } from './contract.js';
import handlers from './plain-handlers.js';
import { Profiles } from './profiles.js';

const moduleAt = (path) => new URL(path, import.meta.url);
const DOCUMENT = { a: [1, null, 'é'], b: {} };
const options = { server: { shards: 1, ...QUIET } };

describe('over the native wire', () => {
  it('a mounted module gets each kind of value, and gives it back', async (test) => {
    const { stub } = await serve(test, Values, moduleAt('./handlers.ts'), options);
    assert.deepEqual(await stub.json(DOCUMENT), DOCUMENT);
    assert.deepEqual([await stub.maybe(null), await stub.maybe()], [null, undefined]);
    assert.deepEqual(await stub.lookup({ email: 'abc' }), { id: 3 });
    assert.deepEqual(await stub.memory(Uint8Array.of(1, 2).buffer), Uint8Array.of(2).buffer);
    const floats = Float32Array.from({ length: 1_000_000 }, (_, at) => at);
    assert.deepEqual(await stub.floats(floats), floats.subarray(1));
    await failsWith(stub.json({ at: new Date() }), 'BAD_ARGUMENTS', 'not-executed', /argument value\.at: /);
  });

  it('a module without implement gets all that needs no code', async (test) => {
    const Plain = service('test.Plain', plainMethods());
    const { stub } = await serve(test, Plain, moduleAt('./plain-handlers.ts'), options);
    assert.deepEqual(await stub.json(DOCUMENT), DOCUMENT);
    assert.deepEqual(await stub.lookup({ id: 7 }), { email: '7@example.com' });
    await failsWith(stub.none(), 'BAD_REPLY', 'executed', /the result: .* at least one item/);
  });

  it('a module without implement gets typed arrays from the module of its contract', async (test) => {
    const { stub } = await serve(test, Values, moduleAt('./plain-handlers.ts'), options);
    assert.deepEqual(await stub.floats(Float32Array.of(1, 2)), Float32Array.of(2));
  });

  it('a peer may declare plain arrays, and an empty one fails where it must not be', async (test) => {
    const Loose = service(Values.name, {
      some: method([t.array(t.string)], t.array(t.string)),
      none: method([], t.array(t.string)),
      floats: method([t.array(t.f32)], t.array(t.f32)),
    });
    const strict = await serve(test, Values, handlers, options);
    assert.deepEqual(await strict.client.get(Loose).floats([1, 2]), [2]);
    await failsWith(
      strict.client.get(Loose).some([]),
      'BAD_ARGUMENTS',
      'not-executed',
      /value: .* at least one/,
    );
    const loose = await serve(test, Loose, handlers, options);
    await failsWith(loose.client.get(Values).none(), 'BAD_REPLY', 'executed', /the result: .* at least one/);
  });

  it('a oneOf tells a reference, a callback and a stream from data', async (test) => {
    const Counter = service('test.Counter', { count: method([], t.u32) });
    const Source = t.oneOf({
      stream: t.stream(t.u32),
      options: t.struct({ limit: t.optional(t.u32) }),
      list: t.array(t.u32),
      ref: t.ref(Counter),
      callback: t.callback([], t.u32),
    });
    const Sources = service('test.Sources', { first: method([Source], t.string) });
    async function first(source) {
      if (Array.isArray(source)) return `list ${source[0]}`;
      if ('limit' in source) return `options ${source.limit}`;
      try {
        if (typeof source === 'function') return `callback ${await source()}`;
        if ('count' in source) return `ref ${await source.count()}`;
        return `stream ${(await source.next()).value}`;
      } finally {
        release(source);
      }
    }
    const { stub } = await serve(test, Sources, { first }, options);
    const counter = new (class {
      limit = 9;
      count() {
        return 3;
      }
    })();
    const sources = [[1], { limit: 2 }, counter, () => 4, Readable.from([5]), new Set([6])];
    assert.deepEqual(await Promise.all(sources.map((source) => stub.first(source))), [
      'list 1',
      'options 2',
      'ref 3',
      'callback 4',
      'stream 5',
      'stream 6',
    ]);
  });

  it('stored state keeps them over a restart, and is not spoilt by what is not JSON', async (test) => {
    const path = join(scratchFolder(test), 'state.db');
    const profile = { settings: DOCUMENT, owner: { email: 'a' }, weights: Float64Array.of(0.1) };
    for (const isFirst of [true, false]) {
      const server = newServer(test, { ...options.server, store: sqlite(path) });
      server.mount(Profiles, moduleAt('./profiles.ts'));
      const client = await newClient(test, (await server.listen(0)).address);
      const stub = client.get(Profiles);
      if (isFirst) await stub.put('a', profile);
      await assert.rejects(stub.spoil('a'), /settings\.since: expected a JSON value/);
      assert.deepEqual(await stub.get('a'), profile);
      await client.close();
      await server.close();
    }
  });
});

describe('as JSON', () => {
  async function serveValues(test) {
    const server = newServer(test, { ...options.server, exposeErrors: 'all' });
    server.bind(Values, handlers);
    const { address } = await server.listen('http://127.0.0.1:0');
    return { ...callsTo(address, Values.name), native: (await server.listen(0)).address };
  }

  it('HTTP takes and gives each kind of value', async (test) => {
    const { post, get } = await serveValues(test);
    for (const [name, value, result] of [
      ['json', DOCUMENT, DOCUMENT],
      ['maybe', null, null],
      ['lookup', { id: 7 }, { email: '7@example.com' }],
      ['floats', [1, 0.5], [0.5]],
      ['memory', 'AQI=', 'Ag=='],
    ])
      assert.deepEqual((await post(name, { value })).json, result);
    assert.equal((await post('maybe', {})).status, 204);
    assert.deepEqual((await get('json?value=[null]')).json, [null]);
    await isProblem(post('some', { value: [] }), 400, 'BAD_ARGUMENTS', /value: .* at least one item/);
  });

  it('HTTP fails a result or an item with an invalid date', async (test) => {
    const { post } = await serveValues(test);
    await isProblem(post('dates'), 500, 'BAD_REPLY', /the result\[1\]: an invalid Date/, 'executed');
    const [{ item }, { error }] = linesOf((await post('dateStream')).text.trimStart());
    assert.deepEqual([item, error.code], [new Date(0).toJSON(), 'BAD_REPLY']);
    assert.match(error.detail, /an item: an invalid Date/);
  });

  it('the command lists them, calls with them, and fails on an invalid date', async (test) => {
    const { native } = await serveValues(test);
    const call = (name, ...args) => cli(test, ['call', native, `${Values.name}.${name}`, ...args]);
    const [list, json, lookup, dates] = await Promise.all([
      cli(test, ['list', native]),
      call('json', JSON.stringify(DOCUMENT)),
      call('lookup', '{"email":"abc"}'),
      call('dates'),
    ]);
    assert.match(list.stdout, /json\(value: json\): json.*some\(value: nonEmptyArray<string>\)/s);
    assert.deepEqual([json, lookup], [printed(JSON.stringify(DOCUMENT)), printed('{"id":3}')]);
    assert.deepEqual([dates.code, dates.stdout], [1, '']);
    assert.match(dates.stderr, /has run, .* the result\[1\]: an invalid Date/);
  });
});
