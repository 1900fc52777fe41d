/** How a client's calls, connections and references end. It also runs with the browser export. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { WebSocketServer } from 'ws';
import { method, onLastRelease, release, service, t, withOptions } from '../../lib/index.js';
import { emptied } from '../objects/support.js';
import { failsWith, gate, newClient, newServer, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

const Token = service('test.Token', { ping: method([], t.void) });
const Page = service('test.Page', { visit: method([], t.void, { context: true }) });
const Desk = service('test.Desk', {
  count: method([], t.i32),
  /** Counts, and then waits for the gate. */
  hold: method([t.bytes], t.void),
  tokens: method([t.i32], t.array(t.ref(Token))),
  keep: method([t.array(t.callback([], t.void))], t.void),
  numbers: method([], t.stream(t.i32)),
  drain: method([t.array(t.stream(t.i32))], t.void),
  zeros: method([t.i32], t.bytes),
  visit: method([], t.void, { context: true }),
});

const NOTHING = new Uint8Array(0);
// It only ends a test that has already failed.
const MAY_HANG = { timeout: 10_000 };
const ignore = () => {};
const loggerOf = (levels) => ({ debug: ignore, info: ignore, warn: ignore, error: ignore, ...levels });

function newDesk(test, options) {
  const server = newServer(test, options);
  const seen = { runs: 0, kept: [], gate: gate() };
  server.bind(Desk, {
    count: () => ++seen.runs,
    hold: () => (seen.runs++, seen.gate),
    tokens: (count) => Array.from({ length: count }, () => ({ ping() {} })),
    keep: (callbacks) => void seen.kept.push(...callbacks),
    *numbers() {
      for (let next = 0; ; next++) yield next;
    },
    drain: (streams) => streams.forEach(release),
    zeros: (size) => new Uint8Array(size),
    visit: ({ peer }) => peer.get(Page).visit(),
  });
  return { server, seen };
}

async function start(test, options = {}, serverOptions = {}) {
  const { server, seen } = newDesk(test, serverOptions);
  const relay = await startRelay(test, (await server.listen(0)).address);
  const client = await newClient(test, relay.address, options);
  const goAway = async () => {
    relay.refusing = true;
    relay.cut();
    await until(() => client.state === 'reconnecting');
  };
  const comeBack = async () => {
    relay.refusing = false;
    await until(() => client.state === 'connected');
  };
  return { server, seen, relay, client, desk: client.get(Desk), goAway, comeBack };
}

describe('reconnectTimeoutMs', () => {
  for (const reconnectTimeoutMs of [0, 100]) {
    it(`of ${reconnectTimeoutMs} fails calls with their true outcomes, and the client goes on`, async (test) => {
      const { seen, desk, goAway, comeBack } = await start(test, { reconnectTimeoutMs });
      const sent = failsWith(desk.hold(NOTHING), 'UNAVAILABLE', 'unknown');
      await until(() => seen.runs === 1);
      await goAway();
      const began = performance.now();
      await failsWith(desk.count(), 'UNAVAILABLE', 'not-executed');
      assert(performance.now() - began >= reconnectTimeoutMs - 1);
      await sent;
      await comeBack();
      assert.equal(await desk.count(), 2);
    });
  }

  it('of 0 rides out a cut after which the server is still there', async (test) => {
    const { seen, relay, desk } = await start(test, { reconnectTimeoutMs: 0 });
    const held = desk.hold(NOTHING);
    await until(() => seen.runs === 1);
    relay.cut();
    seen.gate.open();
    await held;
    assert.deepEqual([seen.runs, relay.connections], [1, 2]);
  });

  it('stops counting once there is a connection again', async (test) => {
    const { seen, relay, desk } = await start(test, { reconnectTimeoutMs: 400 });
    const held = desk.hold(NOTHING);
    await until(() => seen.runs === 1);
    relay.cut();
    await until(() => relay.connections === 2);
    await failsWith(withOptions(desk, { timeoutMs: 500 }).hold(NOTHING), 'TIMEOUT', 'unknown');
    seen.gate.open();
    await held;
  });

  it('leaves an earlier deadline in force', async (test) => {
    const { desk, goAway } = await start(test, { reconnectTimeoutMs: 60_000, timeoutMs: 20 });
    await goAway();
    await failsWith(desk.count(), 'TIMEOUT', 'not-executed');
  });
});

describe('setReachable', () => {
  it('drops requests in silence, and afterwards runs once those that still wait', async (test) => {
    const { seen, client, desk } = await start(test);
    client.setReachable(false);
    const patient = desk.count();
    await failsWith(withOptions(desk, { timeoutMs: 100 }).count(), 'TIMEOUT', 'unknown');
    assert.deepEqual([seen.runs, client.state], [0, 'connected']);
    client.setReachable(true);
    assert.deepEqual([await patient, await desk.count()], [1, 2]);
  });

  it('keeps a connection that lost nothing, and takes only a boolean', async (test) => {
    const { relay, client, desk } = await start(test);
    assert.throws(() => client.setReachable(0), TypeError);
    client.setReachable(false);
    client.setReachable(true);
    await desk.count();
    assert.equal(relay.connections, 1);
  });
});

describe("a client's limits", () => {
  it('maxQueuedBytes refuses a call until earlier ones settle', async (test) => {
    const { seen, client, desk } = await start(test, { limits: { maxQueuedBytes: 4096 } });
    const bytes = new Uint8Array(3000);
    const held = desk.hold(bytes);
    await failsWith(desk.hold(bytes), 'OVERLOADED', 'not-executed', /maxQueuedBytes/);
    assert.equal(client.stats().callsInFlight, 1);
    seen.gate.open();
    await held;
    await desk.hold(bytes);
    assert.deepEqual([seen.runs, client.stats().callsInFlight], [2, 0]);
  });

  it('maxFrameBytes fails a request or a reply alone', async (test) => {
    const { relay, desk } = await start(test, { limits: { maxFrameBytes: 4096 } });
    await failsWith(desk.hold(new Uint8Array(5000)), 'TOO_LARGE', 'not-executed');
    await failsWith(desk.zeros(5000), 'TOO_LARGE', 'executed');
    assert.equal((await desk.zeros(4000)).length, 4000);
    assert.equal(relay.connections, 1);
  });

  it('maxReferences allows exactly so many in each direction', async (test) => {
    const { server, seen, client, desk } = await start(test, { limits: { maxReferences: 2 } });
    await failsWith(desk.tokens(3), 'OVERLOADED', 'executed', /maxReferences/);
    const tokens = await desk.tokens(2);
    await desk.keep([() => {}, () => {}]);
    await failsWith(desk.keep([() => {}]), 'OVERLOADED', 'not-executed', /maxReferences/);
    assert.deepEqual(client.stats().references, { exported: 2, imported: 2 });
    [...tokens, ...seen.kept].forEach(release);
    await emptied(server, client);
  });

  it('maxStreams allows exactly so many in each direction', async (test) => {
    const { server, client, desk } = await start(test, { limits: { maxStreams: 1 } });
    const first = await desk.numbers();
    await failsWith(desk.numbers(), 'OVERLOADED', 'executed', /maxStreams/);
    await failsWith(desk.drain([[1], [2]]), 'OVERLOADED', 'not-executed', /maxStreams/);
    await desk.drain([[1]]);
    release(first);
    release(await desk.numbers());
    await emptied(server, client);
  });

  it('holds calls back while its connection takes no bytes, also when earlier ones time out', async (test) => {
    const { server } = newDesk(test);
    const front = new WebSocketServer({ host: '127.0.0.1', port: 0 });
    test.after(() => front.close());
    front.on('connection', (socket) => void server.accept(socket));
    await once(front, 'listening');
    const accepted = once(front, 'connection');
    const client = await newClient(test, `ws://127.0.0.1:${front.address().port}`, { timeoutMs: 5 });
    const [, { socket }] = await accepted;
    socket.pause();
    const bytes = new Uint8Array(1 << 20);
    let sent = 0;
    for (let calls = 0; calls < 80; calls++) {
      const { outcome } = await client
        .get(Desk)
        .hold(bytes)
        .catch((error) => error);
      if (outcome === 'unknown') sent++;
    }
    socket.destroy();
    assert(sent < 40, `${sent} MiB were written`);
  });
});

it('calls more objects than one table of declarations holds', async (test) => {
  const { server, relay, client } = await start(test);
  const Named = service('test.Named', { index: method([], t.i32) });
  const indexes = Array.from({ length: 300 }, (_, at) => at);
  const stubs = indexes.map((at) => {
    const name = String(at).padEnd(8000, '.');
    server.bind(Named, { index: () => at }, { name });
    return client.get(Named, name);
  });
  for (let round = 0; round < 2; round++)
    assert.deepEqual(await Promise.all(stubs.map((stub) => stub.index())), indexes);
  assert.equal(relay.connections, 1);
});

describe('references', () => {
  it('end on both sides when there is no connection for longer than the lease', async (test) => {
    const { server, seen, client, desk, goAway, comeBack } = await start(test, {}, { leaseMs: 400 });
    const [token] = await desk.tokens(1);
    const callback = () => {};
    const released = gate();
    onLastRelease(callback, released.open);
    await desk.keep([callback]);
    const held = failsWith(desk.hold(NOTHING), 'SESSION_EXPIRED', 'unknown');
    await until(() => seen.runs === 1);
    await goAway();
    const unsent = desk.count();
    await Promise.all([held, released, emptied(server, client)]);
    await failsWith(token.ping(), 'OBJECT_GONE', 'not-executed');
    await comeBack();
    assert.equal(await unsent, 2);
  });

  it('are released when their stubs are collected, but not while withOptions holds one', async (test) => {
    const { server, desk } = await start(test);
    const kept = await desk.tokens(3).then(([token]) => withOptions(token, { timeoutMs: 5000 }));
    await desk.numbers().then(ignore);
    await until(() => (collectGarbage(), server.stats().references.exported <= 1));
    await kept.ping();
  });

  it('do not keep a closed client and its listeners from the collector', async (test) => {
    const { server } = newDesk(test);
    const { address } = await server.listen(0);
    const useAndClose = async () => {
      const client = await newClient({ after: ignore }, address);
      const view = { tokens: await client.get(Desk).tokens(1) };
      client.on('state', (state) => Object.assign(view, { state }));
      await client.close();
      return new WeakRef(view);
    };
    const view = await useAndClose();
    await until(() => (collectGarbage(), view.deref() === undefined), 3000);
  });
});

it('logs a connection, its loss and the end of a client session, to a logger that throws', async (test) => {
  const lines = [];
  const write = (level) => (fields) => {
    lines.push([level, fields.code]);
    throw new Error('the disk is full');
  };
  const logger = loggerOf({ info: write('info'), warn: write('warn') });
  const { relay, desk } = await start(test, { logger, retransmit: false });
  relay.cut();
  await until(() => lines.length >= 4);
  assert.equal(await desk.count(), 1);
  assert.deepEqual(lines, [
    ['info', undefined],
    ['warn', undefined],
    ['warn', 'UNAVAILABLE'],
    ['info', undefined],
  ]);
});

describe('close', () => {
  it('fails sent and later calls with their true outcomes, and gives one promise', async (test) => {
    const { server, seen, client, desk } = await start(test);
    const tokens = await desk.tokens(1);
    const held = failsWith(desk.hold(NOTHING), 'CANCELLED', 'unknown');
    await until(() => seen.runs === 1);
    assert.equal(client.close(), client.close());
    await Promise.all([held, failsWith(desk.count(), 'CANCELLED', 'not-executed')]);
    await failsWith(tokens[0].ping(), 'OBJECT_GONE', 'not-executed');
    assert.deepEqual(client.stats(), { callsInFlight: 0, references: { exported: 0, imported: 0 } });
    await emptied(server);
  });

  it('works from a listener of the state', MAY_HANG, async (test) => {
    const { relay, client, desk } = await start(test);
    const closed = gate();
    client.on('state', (state) => state === 'reconnecting' && closed.open(client.close()));
    relay.cut();
    await closed;
    await failsWith(desk.count(), 'CANCELLED', 'not-executed');
  });

  it('works from a handler', MAY_HANG, async (test) => {
    const { client, desk } = await start(test);
    const closed = gate();
    client.bind(Page, { visit: () => closed.open(client.close()) });
    await failsWith(desk.visit(), 'CANCELLED', 'unknown');
    await closed;
  });

  it('works from the logger', MAY_HANG, async (test) => {
    const closed = gate();
    const logger = loggerOf({ warn: () => closed.open(client.close()) });
    const { relay, client } = await start({ after: (end) => test.after(() => void end()) }, { logger });
    relay.cut();
    await closed;
    assert.equal(relay.connections, 1);
  });

  it("resolves when a listener of the peer's signal closes the client again", MAY_HANG, async (test) => {
    const { server } = newDesk(test);
    const { address } = await server.listen(0);
    // Whether the connection or a timer comes first is a matter of chance.
    for (let round = 0; round < 30; round++) {
      const client = await newClient({ after: ignore }, address);
      const again = gate();
      client.bind(Page, {
        visit: ({ peer }) => peer.signal.addEventListener('abort', () => again.open(client.close())),
      });
      await client.get(Desk).visit();
      await Promise.all([client.close(), again]);
    }
    await until(() => server.stats().connections === 0);
  });
});
