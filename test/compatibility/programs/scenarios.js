// What a client checks of a server. The package and the contracts come in as arguments, so that the test can
// import this file for the titles.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const range = (length) => Array.from({ length }, (_, n) => n);
const failsWith = (call, code, outcome) => assert.rejects(call, { name: 'RpcError', code, outcome });

const INTEGERS = [-128, 255, -32768, 65535, -(2 ** 31), 2 ** 32 - 1, -(2n ** 63n), 2n ** 64n - 1n];
const FULL = {
  bool: true,
  integers: INTEGERS,
  floats: [0.5, Math.PI],
  string: 'é日本😀\0',
  bytes: Uint8Array.of(0, 1, 255),
  date: new Date(1e12),
  array: [NaN, -0, Infinity],
  set: new Set(['b', 'a']),
  map: new Map([[-1, [true, false]]]),
  record: { one: 1n, '': -2n },
  optional: 0,
  nullable: '',
  enum: true,
  union: { type: 'tree', value: { label: 'root', children: [{ label: 'leaf', children: [] }] } },
  oneOf: 'text',
  custom: new URL('https://example.com/a?b'),
};
const EMPTY = {
  bool: false,
  integers: [0, 0, 0, 0, 0, 0, 0n, 0n],
  floats: [0, 0],
  string: '',
  bytes: new Uint8Array(),
  date: new Date(0),
  array: [],
  set: new Set(),
  map: new Map(),
  record: {},
  nullable: null,
  enum: 'red',
  union: { type: 'radius', value: 0 },
  oneOf: 0,
  custom: new URL('about:blank'),
};

/** Many small batches, because `RPC_LOSSY` cuts a share of the writes and one batch may be one write. */
async function appendsEachOnce({ stub, key }) {
  const [batches, size] = [120, 5];
  for (const batch of range(batches)) {
    const values = range(size).map((n) => batch * size + n);
    const lengths = await Promise.all(values.map((value) => stub.append(key, value)));
    assert.deepEqual(
      lengths,
      values.map((value) => value + 1),
    );
  }
  assert.deepEqual(await stub.appended(key), range(batches * size));
}

export const native = {
  async 'carries every type of value'({ stub, key }) {
    for (const value of [FULL, EMPTY]) assert.deepEqual(await stub.echo(key, value), value);
  },

  async 'carries payloads from one byte to megabytes'({ stub, key }) {
    for (const length of [1, 4_000, 70_000, 2_000_000]) {
      const bytes = new Uint8Array(length).map((_, at) => at % 251);
      assert.equal(Buffer.compare(await stub.echoBytes(key, bytes), bytes), 0);
    }
  },

  'runs each call once, in order': appendsEachOnce,

  async 'gives each call an id of its own'({ stub, key }) {
    const ids = await Promise.all([stub.callId(key), stub.callId(key), stub.callId(key)]);
    assert.equal(new Set(ids).size, 3);
  },

  async 'passes credentials, metadata and the deadline'({ rpc, stub, key }) {
    const metadata = { trace: 'é1', empty: '' };
    const seen = await rpc.withOptions(stub, { metadata, timeoutMs: 600_000 }).describeCall(key);
    assert.deepEqual([seen.user, seen.metadata], ['ada', metadata]);
    assert(seen.remainingMs > 400_000 && seen.remainingMs < 601_000, `${seen.remainingMs} ms remained`);
  },

  async "delivers a handler's errors with their classes and properties"({ rpc, stub, key, Overdrawn }) {
    const listed = await stub.fail(key, 'listed').catch((error) => error);
    assert(listed instanceof Overdrawn, listed);
    assert.deepEqual(
      [listed.message, listed.code, listed.missing, listed.limits, rpc.outcomeOf(listed)],
      ['no money', 'E_FUNDS', 5n, { daily: [1] }, 'executed'],
    );
    // The first release sends these two as empty objects, and reads a later one's as strings.
    if (String(listed.link) !== '[object Object]')
      assert.deepEqual([`${listed.link}`, `${listed.pattern}`], ['http://localhost/a', '/^b/i']);
    const builtIn = await stub.fail(key, 'builtIn').catch((error) => error);
    assert(builtIn instanceof RangeError && builtIn.cause instanceof TypeError, builtIn);
    await failsWith(stub.fail(key, 'notAnError'), 'HANDLER_FAILED', 'executed');
    await failsWith(stub.fail(key, 'badResult'), 'BAD_REPLY', 'executed');
  },

  async 'accepts an extended contract, and refuses what it would misread or lacks'(context) {
    const { client, place, key, ChangedProbe, Probe } = context;
    const changed = client.get(ChangedProbe, place);
    assert.deepEqual(await changed.move(key, { x: 1, y: 2 }, 'ignored'), { x: 2 });
    await failsWith(changed.append(key, 'text'), 'CONTRACT_MISMATCH', 'not-executed');
    await failsWith(changed.missing(), 'UNKNOWN_METHOD', 'not-executed');
    await failsWith(client.get(Probe, 'nobody').appended(key), 'OBJECT_GONE', 'not-executed');
  },

  async 'calls a reference, takes it back as the original, and releases it'({ rpc, stub, key }) {
    const counter = await stub.newCounter(key);
    assert.deepEqual(await Promise.all([counter.add(2), counter.add(3)]), [2, 5]);
    assert.equal(await stub.identify(key, counter), counter);
    rpc.release(counter);
    assert.equal(await counter.add(1), 6, 'it was received twice, so one count is left');
    rpc.release(counter);
    await stub.waitFor(key, 'released');
  },

  async 'fails a reference that its owner has unbound'({ rpc, stub, key }) {
    const counter = await stub.newCounter(key);
    await stub.unbindCounter(key);
    await failsWith(counter.add(1), 'OBJECT_GONE', 'not-executed');
    rpc.release(counter);
  },

  async "calls the client's objects, by reference and by name"({ rpc, client, stub, key, Counter }) {
    let total = 0;
    const counter = { add: (amount) => (total += amount) };
    const released = new Promise((resolve) => rpc.onLastRelease(counter, resolve));
    assert.equal(await stub.addTo(key, counter, 2), 2);
    await released;
    client.bind(Counter, counter, { name: key });
    assert.equal(await stub.addToNamed(key, 3), 5);
    client.unbind(key);
  },

  async 'runs each callback once, and passes on its error'({ stub, key, Overdrawn }) {
    const seen = [];
    assert.deepEqual(await stub.callBack(key, 60, (n) => seen.push(n) - 1), range(60));
    assert.deepEqual(seen, range(60));
    await assert.rejects(
      stub.callBack(key, 1, () => Promise.reject(new Overdrawn('from the client'))),
      (error) => error instanceof Overdrawn && error.message === 'from the client',
    );
  },

  async 'streams each item once, in both directions'({ stub, key }) {
    const items = [];
    for await (const item of stub.count(key, 5000, 'end')) items.push(item);
    assert.deepEqual(items, range(5000));
    const texts = range(5000).map(String);
    assert.deepEqual(await stub.collect(key, texts), texts);
  },

  async "delivers a stream's items before its error"({ stub, key, Overdrawn }) {
    const items = [];
    await assert.rejects(async () => {
      for await (const item of stub.count(key, 3, 'throw')) items.push(item);
    }, Overdrawn);
    assert.deepEqual(items, range(3));
  },

  async 'ends the producer of a stream that is abandoned'({ stub, key }) {
    for await (const item of stub.count(key, 0, 'endless')) if (item === 10) break;
    await stub.waitFor(key, 'ended');
  },

  async 'aborts the handler of a cancelled call'({ rpc, stub, key }) {
    const controller = new AbortController();
    // The deadline is later than that of `waitFor`, so that it cannot be what aborts the handler.
    const call = rpc.withOptions(stub, { signal: controller.signal, timeoutMs: 600_000 }).hang(key);
    await stub.waitFor(key, 'started');
    controller.abort();
    await assert.rejects(call, { code: 'CANCELLED' });
    await stub.waitFor(key, 'aborted');
  },
};

/** These count on a connection that is not cut. */
export const steady = {
  async 'aborts the handler of a call that times out'({ rpc, stub, key }) {
    let hasStarted = false;
    const started = stub.waitFor(key, 'started').then(() => (hasStarted = true));
    // On a busy machine, a short deadline can pass before the handler starts.
    for (let timeoutMs = 250; !hasStarted && timeoutMs < 30_000; timeoutMs *= 2)
      await assert.rejects(rpc.withOptions(stub, { timeoutMs }).hang(key), { code: 'TIMEOUT' });
    await started;
    await stub.waitFor(key, 'aborted');
  },

  async 'refuses wrong credentials'({ connect }) {
    await failsWith(connect({ credentials: { password: 'wrong' } }), 'UNAUTHENTICATED', 'not-executed');
  },

  async 'answers the pings of an idle client'({ connect }) {
    // On a busy machine, an answer can miss a short interval. A server that never answers misses every one.
    for (const pingIntervalMs of [200, 1000, 4000]) {
      const client = await connect({ pingIntervalMs });
      const states = [];
      client.on('state', (state) => states.push(state));
      // Nothing is meant to happen, so there is no event to wait for.
      await sleep(5 * pingIntervalMs);
      await client.close();
      if (!states.includes('reconnecting')) return;
    }
    assert.fail('the client gave up its connection');
  },

  async 'releases the references of a client that says goodbye'({ connect, stub, place, key, Probe }) {
    const client = await connect();
    const counter = await client.get(Probe, place).newCounter(key);
    await client.close();
    await stub.waitFor(key, 'released');
    await assert.rejects(counter.add(1));
  },
};

export const classic = {
  async 'carries every type of value'({ stub }) {
    const { bool, integers, string, bytes } = FULL;
    const value = { bool, integers, string, bytes, array: ['b', ''], map: new Map([['a', -1]]) };
    assert.deepEqual(await stub.echo(value), value);
  },

  'runs each call once, in order': appendsEachOnce,

  async "delivers a handler's status, and the statuses of failures"({ client, stub, WrongClassic }) {
    assert.deepEqual(await stub.status(3), { status: 3, value: 'status 3' });
    await failsWith(stub.fail(), 'HANDLER_FAILED', 'executed');
    await failsWith(client.get(WrongClassic).missing(), 'UNKNOWN_METHOD', 'not-executed');
    await failsWith(client.get(WrongClassic).tooShort(), 'BAD_ARGUMENTS', 'not-executed');
  },
};
