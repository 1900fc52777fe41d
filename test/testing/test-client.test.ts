import assert from 'node:assert/strict';
import { createHook } from 'node:async_hooks';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import { runInNewContext } from 'node:vm';
import {
  callIdOf,
  implement,
  method,
  onLastRelease,
  outcomeOf,
  release,
  service,
  t,
  withOptions,
} from '../../lib/index.js';
import { mockStub, testClient, testServerOf } from '../../lib/testing.js';
import { failsWith, gate } from '../support/harness.js';
import { runNode } from '../support/programs.js';
import { quickOrFull } from '../support/scale.js';
import { Account, account, collect, NotFound, Users, users } from './services.js';

const Front = service('test.Front', {
  ask: method([t.string, t.optional(t.string)], t.string, { context: true }),
});
const front = { ask: (what, name, { get }) => get(Users, name)[what](...(what === 'name' ? ['ada'] : [])) };

describe('testClient', () => {
  it('copies values through the codec, and refuses what does not fit', async () => {
    const stub = testClient(Users, { ...users, name: () => 7 });
    const at = new Date(5);
    const tagged = await stub.tag({ at, tags: new Set(['a']) });
    assert.deepEqual(tagged, new Map([['a', at]]));
    assert.notEqual(tagged.get('a'), at);
    await failsWith(stub.echo([1]), 'BAD_ARGUMENTS', 'not-executed', /expected a string/);
    await failsWith(stub.name('ada'), 'BAD_REPLY', 'executed');
    await failsWith(stub.secret(), 'UNKNOWN_METHOD', 'not-executed');
  });

  it("gives a declared error its class, its outcome, its call's id and the handler's stack", async () => {
    const error = await testClient(Users, users)
      .name('nobody')
      .catch((thrown) => thrown);
    assert(error instanceof NotFound);
    assert.deepEqual([error.id, outcomeOf(error)], ['nobody', 'executed']);
    assert.match(callIdOf(error), /^[\da-f]{40}$/);
    assert.match(error.stack, /services\.[jt]s/);
  });

  it('passes the principal and the metadata, to which withOptions adds', async () => {
    const stub = testClient(Users, users, { principal: { id: 'ada' }, metadata: { a: '1' } });
    assert.deepEqual(JSON.parse(await withOptions(stub, { metadata: { b: '2' } }).who()), {
      principal: { id: 'ada' },
      metadata: { a: '1', b: '2' },
    });
    const other = testServerOf(stub).get(Users, { principal: 'grace' });
    assert.deepEqual(JSON.parse(await other.who()), { principal: 'grace', metadata: { a: '1' } });
    assert.equal(await testClient(Users, users).who(), '{"metadata":{}}');
  });

  it('takes a principal from another realm', async () => {
    const principal = runInNewContext('({ roles: [new Set([new Date(0)])] })');
    assert.match(await testClient(Users, users, { principal }).who(), /roles/);
  });

  it('runs interceptors, the first outermost', async () => {
    const seen = [];
    const interceptors = [
      (call, next) => (seen.push(call.method), next()),
      (call, next) => (call.args[0] === 'root' ? Promise.reject(new NotFound('root')) : next()),
    ];
    const stub = testClient(Users, users, { interceptors });
    assert.equal(await stub.name('ada'), 'ADA');
    await assert.rejects(stub.name('root'), (error) => outcomeOf(error) === 'not-executed');
    assert.deepEqual(seen, ['name', 'name']);
  });

  it('carries streams, callbacks and references', async () => {
    const [released, cursor] = [gate(), users.open()];
    onLastRelease(cursor, released.open);
    const stub = testClient(Users, { ...users, open: () => cursor });
    assert.deepEqual(await collect(stub.count(3)), [0, 1, 2]);
    assert.equal(await stub.each((n) => n * 10), 30);
    const remote = await stub.open();
    assert.deepEqual([await remote.next(), await remote.next()], [1, 2]);
    release(remote);
    await released;
    await failsWith(remote.next(), 'OBJECT_GONE', 'not-executed');
  });

  it("aborts the handler's signal when the caller cancels", async () => {
    const [started, aborted, controller] = [gate(), gate(), new AbortController()];
    const wait = ({ signal }) => (started.open(), once(signal, 'abort').then(aborted.open));
    const call = withOptions(testClient(Users, { ...users, wait }), { signal: controller.signal }).wait();
    await started;
    controller.abort();
    await failsWith(call, 'CANCELLED', 'unknown');
    await aborted;
  });

  for (const [form, given] of Object.entries({
    'implement()': implement(Users, users),
    'implement() with an async function': implement(Users, async ({ data }) => data),
    'a function': ({ data }) => data,
    'an async function that returns implement()': async () => implement(Users, ({ data }) => data),
  })) {
    it(`takes its handlers from ${form}`, async () =>
      assert.equal(await testClient(Users, given, { data: users }).name('ada'), 'ADA'));
  }

  it('fails each call with the cause if the handlers cannot be made', async () => {
    const cause = new Error('no database');
    const stub = testClient(Users, () => Promise.reject(cause));
    await failsWith(stub.name('a'), 'UNAVAILABLE', 'not-executed', /could not start: no database/);
    await assert.rejects(stub.name('b'), { cause });
    await assert.rejects(testServerOf(stub).deliver(), cause);
  });

  it('gives context.get real services and mocks, also by name', async () => {
    const real = testClient(Front, front, { principal: 'ada', services: [implement(Users, users)] });
    assert.match(await real.ask('who'), /"principal":"ada"/);
    assert.equal(await real.ask('secret'), 'hidden');
    const mocked = testClient(Front, front, {
      services: { backup: mockStub(Users, { name: () => 'mock' }) },
    });
    assert.equal(await mocked.ask('name', 'backup'), 'mock');
    await assert.rejects(mocked.ask('who', 'backup'), /no handler for who/);
    await assert.rejects(mocked.ask('name'), /no service "test.Users" is mounted/);
  });

  it('says what is wrong with its arguments', () => {
    const given = (options) => () => testClient(Users, users, options);
    assert.throws(() => testClient(users, users), /takes a contract/);
    assert.throws(() => testClient(Front, {}), /lacks the method ask of test.Front/);
    assert.throws(() => testClient(Front), /must be an object with the methods of test.Front/);
    assert.throws(() => testClient(Front, implement(Users, users)), /implement another contract/);
    assert.throws(given({ principle: 1 }), /no option "principle"/);
    assert.throws(given({ principal: new NotFound('') }), /must be plain data/);
    assert.throws(given({ metadata: { a: 1 } }), /option metadata/);
    assert.throws(given({ interceptors: ['/a.js'] }), /array of functions/);
    assert.throws(given({ services: [front] }), /services\[0\] must be what implement/);
    assert.throws(given({ services: implement(Front, front) }), /must be an array/);
    assert.throws(given({ services: [mockStub(Users)] }), /two services named test.Users/);
    assert.throws(() => testServerOf(users), /takes a stub from testClient/);
  });

  it('opens no socket, port or thread', async () => {
    const types = new Set();
    const hook = createHook({ init: (id, type) => types.add(type) }).enable();
    const stub = testClient(Account, account());
    await stub.deposit('ada', 1);
    hook.disable();
    assert(types.has('PROMISE'));
    assert.doesNotMatch([...types].join(), /TCP|PIPE|WORKER|MESSAGEPORT/);
  });

  it('lets a process end with calls in flight, but not before a near deadline', async (test) => {
    const program = new URL('./left-open.ts', import.meta.url).pathname;
    assert.match(await runNode(test, [program]), /^TIMEOUT\n$/);
  });

  it('lets real timers fire during an endless stream', async () => {
    let isOver = false;
    setTimeout(() => (isOver = true), 1);
    for await (const item of testClient(Users, users).count(Infinity)) if (isOver && item > 0) break;
  });
});

describe('testClient under fake timers', () => {
  it('ends a call at its deadline, and not before', async (test) => {
    test.mock.timers.enable();
    const started = gate();
    const stub = testClient(Users, { ...users, wait: (context) => (started.open(context), users.wait()) });
    const call = withOptions(stub, { timeoutMs: 60_000 }).wait();
    const { signal, deadline } = await started;
    assert.equal(deadline, Date.now() + 60_000);
    test.mock.timers.tick(59_999);
    assert.equal(await Promise.race([call, stub.name('ada')]), 'ADA');
    assert(!signal.aborted);
    test.mock.timers.tick(1);
    await failsWith(call, 'TIMEOUT', 'unknown');
    assert.equal(signal.reason.code, 'TIMEOUT');
  });

  for (const apis of [['setTimeout'], ['setTimeout', 'Date']]) {
    it(`counts a deadline from the call, with ${apis.join(' and ')} faked after an earlier one`, async (test) => {
      const stub = testClient(Users, users);
      await stub.name('ada');
      test.mock.timers.enable({ apis });
      const calls = [withOptions(stub, { timeoutMs: 10 }).wait(), stub.wait()];
      test.mock.timers.tick(120_000);
      await Promise.all(calls.map((call) => assert.rejects(call, { code: 'TIMEOUT' })));
    });
  }

  it('keeps a call and a reference through a year', async (test) => {
    test.mock.timers.enable();
    const finished = gate();
    const stub = testClient(Users, { ...users, wait: () => finished });
    const call = withOptions(stub, { timeoutMs: Infinity }).wait();
    const cursor = await stub.open();
    test.mock.timers.tick(365 * 86_400_000);
    finished.open();
    await call;
    assert.equal(await cursor.next(), 1);
  });

  it('carries large values, long streams and many calls while the time stands still', async (test) => {
    test.mock.timers.enable();
    const stub = testClient(Users, users);
    const items = Array.from({ length: 100_000 }, (_, at) => `é${at}`);
    assert.deepEqual(await stub.echo(items), items);
    const text = 'x'.repeat(200_000);
    const texts = await Promise.all(Array.from({ length: quickOrFull(100, 1000) }, () => stub.echo([text])));
    assert(texts.every(([each]) => each === text));
    const count = quickOrFull(3000, 100_000);
    assert.equal((await collect(stub.count(count))).length, count);
    const names = await Promise.all(items.slice(0, count).map((item) => stub.name(item)));
    assert.equal(names.at(-1), `É${count - 1}`);
  });
});
