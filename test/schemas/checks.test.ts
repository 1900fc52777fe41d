import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, it } from 'node:test';
import * as v from 'valibot';
import { z } from 'zod';
import { implement, method, RpcError, service, t, toRef, withOptions } from '../../lib/index.js';
import { failsWith, gate, newClient, newServer, serve, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { Keyed } from './keyed.js';
import { valibot } from './samples.js';

const Doubled = t.schema(
  z
    .number()
    .max(10)
    .transform((n) => n * 2),
);
const refused = (call, message = /./) => failsWith(call, 'BAD_ARGUMENTS', 'not-executed', message);
const pathsOf = async (call) => (await refused(call)).issues!.map(({ path }) => path);

/** Serves one method, whose handler notes its first argument. */
async function serveOne(test, args, { result = t.void, server = {}, ...options } = {}) {
  const seen: unknown[] = [];
  const One = service('test.One', { take: method(args, result, options) });
  const { stub } = await serve(test, One, { take: (value) => (seen.push(value), value) }, { server });
  return { take: stub.take, seen };
}

describe('a schema inside another type', () => {
  const around = (inner) => ({
    struct: [t.struct({ a: t.string, b: inner }), (b) => ({ a: 'x', b }), ['b']],
    array: [t.array(t.nullable(inner)), (n) => [null, n], [1]],
    set: [t.set(inner), (n) => new Set([n]), [0]],
    tuple: [t.tuple(t.optional(inner), inner), (n) => [undefined, n], [1]],
    record: [t.record(inner), (n) => ({ ['__proto__']: n }), ['__proto__']],
    map: [t.map(t.string, inner), (n) => new Map([['k', n]]), ['k']],
    union: [t.union({ a: t.string, b: inner }), (value) => ({ type: 'b', value }), ['value']],
    oneOf: [t.oneOf({ a: t.string, b: t.struct({ inner }) }), (inner) => ({ inner }), ['inner']],
    'oneOf with choose': [
      t.oneOf({ string: t.string, number: inner }, (value) => typeof value),
      (n) => n,
      [],
    ],
    described: [
      t.describe(
        t.lazy(() => inner),
        { doc: 'A number.' },
      ),
      (n) => n,
      [],
    ],
  });
  for (const [name, [type, valueWith, path]] of Object.entries(around(Doubled)))
    it(`is checked and transformed once: ${name}`, async (test) => {
      const { take, seen } = await serveOne(test, [type]);
      await take(valueWith(3));
      assert.deepEqual(await pathsOf(take(valueWith(11))), [[0, ...path]]);
      assert.deepEqual(seen, [valueWith(6)]);
    });

  it('fills in a default, and runs for each of 100,000 items', async (test) => {
    const size = t.schema(valibot(v.optional(v.pipe(v.number(), v.maxValue(50)), 20)));
    const { take, seen } = await serveOne(test, [t.array(t.struct({ size }))]);
    await take(new Array(100_000).fill({}));
    assert.deepEqual(seen, [new Array(100_000).fill({ size: 20 })]);
    assert.deepEqual(await pathsOf(take([{}, { size: 51 }])), [[0, 1, 'size']]);
  });

  it('is checked by the owner of a callback or a reference', async (test) => {
    const Sink = service('test.Sink', { put: method([Doubled], t.f64) });
    const Back = service('test.Back', {
      call: method([t.callback([Doubled], t.f64), t.ref(Sink)], t.void),
    });
    const put = (n) => n;
    const { stub } = await serve(test, Back, {
      async call(callback, sink) {
        for (const each of [callback, sink.put, toRef(Sink, { put }).put]) {
          assert.equal(await each(3), 6);
          assert.deepEqual(await pathsOf(each(11)), [[0]]);
        }
      },
    });
    await stub.call(put, { put });
  });

  it('lets go of the references and streams of a call that it refuses', async (test) => {
    const Positive = t.schema(z.number().refine(async (n) => n > 0));
    const Feed = service('test.Feed', {
      pass: method([Positive, t.callback([], t.void)], t.void),
      open: method([], t.struct({ size: Positive, items: t.stream(t.u8) })),
    });
    const closed = gate();
    const iterator = { next: assert.fail, return: async () => (closed.open(), { done: true }) };
    const open = () => ({ size: 0, items: { [Symbol.asyncIterator]: () => iterator } });
    const { stub, client } = await serve(test, Feed, { pass: assert.fail, open });
    await refused(stub.pass(0, () => {}));
    await failsWith(stub.open(), 'BAD_REPLY', 'executed', /the result\.size/);
    await closed;
    await until(() => Object.values(client.stats().references).every((count) => count === 0));
  });

  it('is refused where nothing would check it, or two would', (test) => {
    const server = newServer(test);
    const bind = (args, result, schemas?) => () => {
      const Odd = service('test.Odd', { take: method(args, result) });
      server.bind(Odd, implement(Odd, { take() {} }, { schemas }));
    };
    assert.throws(bind([t.stream(t.array(Doubled))], t.void), /test.Odd.take has a t.schema in a t.stream/);
    assert.throws(bind([t.callback([], t.stream(Doubled))], t.void), /in a t.stream/);
    assert.throws(bind([], t.stream(Doubled)), /in a t.stream/);
    assert.throws(bind([t.custom(Doubled, { encode: Number, decode: String })], t.void), /in a t.custom/);
    assert.throws(bind([Doubled], t.void, { take: [z.number()] }), /cannot have another/);
  });
});

describe('a schema in a result', () => {
  it('is checked, and not applied a second time', async (test) => {
    const errors: Error[] = [];
    const server = { onError: (error) => errors.push(error) };
    const { take } = await serveOne(test, [Doubled], { result: Doubled, server });
    assert.equal(await take(3), 6);
    await failsWith(take(6), 'BAD_REPLY', 'executed', /the result: Too big/);
    assert.match(errors[0].message, /the result: Too big/);
  });

  it('may await', async (test) => {
    const result = t.array(t.schema(z.number().refine(async (n) => n > 0)));
    const { take } = await serveOne(test, [t.array(t.f64)], { result });
    assert.deepEqual(await take([1]), [1]);
    await failsWith(take([1, 0]), 'BAD_REPLY', 'executed', /the result\[1\]: /);
  });
});

describe('a schema of a shard key', () => {
  it('may check the key, and refuses one that it would change', async (test) => {
    const Order = z.object({ owner: z.string().toLowerCase(), note: z.string().trim() });
    const { take, seen } = await serveOne(test, [t.schema(Order)], {
      shardBy: [0, 'owner'],
      names: ['order'],
    });
    await take({ owner: 'ann', note: ' x ' });
    const { issues } = await refused(take({ owner: 'Ann', note: '' }), /order\.owner: it is the shard key/);
    assert.deepEqual([issues![0].path, seen], [['order', 'owner'], [{ owner: 'ann', note: 'x' }]]);
  });

  it('may copy a date, but not drop the key', async (test) => {
    const copied = await serveOne(test, [t.schema(z.date().transform((at) => new Date(at)))], { shardBy: 0 });
    await copied.take(new Date(5));
    const dropping = t.schema(z.object({ id: z.string() }).transform(() => null));
    await refused((await serveOne(test, [dropping], { shardBy: [0, 'id'] })).take({ id: 'a' }), /shard key/);
  });
});

describe('interceptors', () => {
  it('run first, see the input and the issues, and have their changes checked', async (test) => {
    const log: unknown[] = [];
    const interceptor = async (call, next) => {
      if (call.args[0][0] === 99) throw new RpcError('PERMISSION_DENIED', 'not-executed', 'no');
      if (call.args[0][0] === 0) call.args = [[11]];
      try {
        return await next();
      } catch (error) {
        log.push([call.started, error.issues.length]);
        throw error;
      } finally {
        log.push(call.args[0]);
      }
    };
    Object.assign(globalThis, { schemaInterceptor: interceptor });
    const module = 'data:text/javascript,export default (...args) => globalThis.schemaInterceptor(...args)';
    const { take, seen } = await serveOne(test, [t.array(Doubled)], { server: { interceptors: [module] } });
    await failsWith(take([99]), 'PERMISSION_DENIED', 'not-executed');
    await take([3]);
    assert.deepEqual(await pathsOf(take([0])), [[0, 0]]);
    assert.deepEqual([seen, log], [[[6]], [[3], [false, 1], [11]]]);
  });
});

describe('a schema that throws', () => {
  const fail = (): never => assert.fail('the database is down');
  for (const [title, schema] of [
    ['zod', z.string().refine(fail)],
    [
      'zod, later',
      z
        .object({ a: z.string().superRefine(async () => fail()) })
        .or(z.string().transform(async () => fail())),
    ],
    ['valibot', valibot(v.pipe(v.string(), v.check(fail)))],
  ] as const)
    it(`fails its call as not executed, and is reported and masked: ${title}`, async (test) => {
      const errors: Error[] = [];
      const server = { exposeErrors: 'declared', onError: (error) => errors.push(error.cause) };
      const { take, seen } = await serveOne(test, [t.schema(schema as never)], { server });
      const { message } = await failsWith(take('a'), 'HANDLER_FAILED', 'not-executed');
      assert.doesNotMatch(message, /database/);
      assert.deepEqual([seen, errors.map(({ message }) => message)], [[], ['the database is down']]);
    });
});

describe('a schema that awaits', () => {
  async function serveGated(test) {
    const gates = new Map();
    const [checked, started]: string[][] = [[], []];
    const Name = z.string().refine((name) => {
      checked.push(name);
      return gates.set(name, gate()).get(name);
    });
    const Queue = service('test.Queue', {
      slow: method([t.schema(Name)], t.void),
      plain: method([t.string], t.void),
    });
    const start = (name) => void started.push(name);
    const served = await serve(test, Queue, { slow: start, plain: start });
    const answer = async (name, isValid = true) => (
      await until(() => gates.has(name)),
      gates.get(name).open(isValid)
    );
    return { ...served, Queue, checked, started, answer };
  }

  it('runs once, and keeps the order of starts for its client alone', async (test) => {
    const { stub, address, Queue, checked, started, answer } = await serveGated(test);
    const calls = [stub.slow('a'), refused(stub.slow('b')), stub.plain('c'), stub.slow('d')];
    await answer('d');
    await answer('b', false);
    await calls[1];
    await (await newClient(test, address)).get(Queue).plain('other');
    await answer('a');
    await Promise.all(calls);
    await stub.plain('e');
    assert.deepEqual(
      [checked, started],
      [
        ['a', 'b', 'd'],
        ['other', 'a', 'c', 'd', 'e'],
      ],
    );
  });

  for (const ending of ['TIMEOUT', 'CANCELLED'])
    it(`never starts a call that has ended meanwhile, and lets the next go: ${ending}`, async (test) => {
      const { stub, checked, started, answer } = await serveGated(test);
      const controller = new AbortController();
      const options = ending === 'TIMEOUT' ? { timeoutMs: 300 } : { signal: controller.signal };
      const ended = assert.rejects(withOptions(stub, options).slow('a'), { code: ending });
      const next = stub.plain('b');
      if (ending === 'CANCELLED') await until(() => checked.length > 0);
      controller.abort();
      await Promise.all([ended, next]);
      if (checked.length > 0) await answer('a');
      await stub.plain('c');
      assert.deepEqual(started, ['b', 'c']);
    });

  it('runs once for a call that is sent again meanwhile', async (test) => {
    const { address, Queue, checked, started, answer } = await serveGated(test);
    const relay = await startRelay(test, address);
    const call = (await newClient(test, relay.address)).get(Queue).slow('a');
    await until(() => checked.length > 0);
    relay.cut();
    await until(() => relay.connections === 2);
    await answer('a');
    await call;
    assert.deepEqual([checked, started], [['a'], ['a']]);
  });

  it('holds up only its own key on a shard', async (test) => {
    const module = new URL('./keyed.ts', import.meta.url);
    const { stub } = await serve(test, Keyed, module, { server: { shards: 1 } });
    const calls = [stub.slow('a', 'first'), stub.plain('a', 'second')];
    assert.deepEqual(await stub.plain('b', 'release'), ['release']);
    assert.deepEqual((await Promise.all(calls))[1], ['release', 'first', 'second']);
  });

  it("leaves each handler its own call's async context", async (test) => {
    const storage = new AsyncLocalStorage();
    Object.assign(globalThis, { schemaStorage: storage });
    const module =
      'data:text/javascript,export default (call, next) => schemaStorage.run(call.args[0], next)';
    const Who = service('test.Who', { who: method([t.schema(z.string().refine(async () => true))], t.json) });
    const { stub } = await serve(
      test,
      Who,
      { who: () => storage.getStore() },
      { server: { interceptors: [module] } },
    );
    assert.deepEqual(await Promise.all(['a', 'b', 'c'].map((name) => stub.who(name))), ['a', 'b', 'c']);
  });
});
