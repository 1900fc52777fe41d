/** A client as the server's callee. It also runs with the browser export. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import { method, service, t, withOptions } from '../../lib/index.js';
import { failsWith, gate, newClient, newServer, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';

const Door = service('test.Door', { knock: method([], t.void, { context: true }), ask: method([], t.i32) });
const Page = service('test.Page', { run: method([], t.i32, { context: true }) });

/** `knock` gives the server's `Peer` for the client's current client session. */
async function start(test, options = {}) {
  const server = newServer(test);
  let peer;
  server.bind(Door, { knock: (context) => void (peer = context.peer), ask: () => 42 });
  const relay = await startRelay(test, (await server.listen(0)).address);
  const client = await newClient(test, relay.address, options);
  const knock = async () => (await client.get(Door).knock(), peer);
  await knock();
  return { relay, client, peer, knock, page: peer.get(Page) };
}

/** Binds a handler that answers when `finish` opens, and collects its contexts. */
function bindWaiter(client) {
  const contexts = [];
  const finish = gate();
  client.bind(Page, { run: (context) => (contexts.push(context), finish) });
  return { contexts, finish };
}

async function codeOf(signal) {
  if (!signal.aborted) await once(signal, 'abort');
  return signal.reason.code;
}

describe('client.bind', () => {
  it('refuses what is no contract, a missing method, an unknown option and a bad name', async (test) => {
    const { client } = await start(test);
    const object = { run: () => 1 };
    assert.throws(() => client.bind({}, object), /takes a contract/);
    assert.throws(() => client.bind(Page, {}), /lacks the method run/);
    assert.throws(() => client.bind(Page, object, { nmae: 'x' }), /no option "nmae"/);
    assert.throws(() => client.bind(Page, object, { name: '' }), TypeError);
    client.bind(Page, object);
    assert.throws(() => client.bind(Page, object), /already registered/);
  });

  it('serves each name with its object as this, until the name or the object is unbound', async (test) => {
    const { client, peer, page } = await start(test);
    const object = {
      runs: 0,
      run() {
        return ++this.runs;
      },
    };
    for (const name of [undefined, 'second', 'third']) client.bind(Page, object, { name });
    assert.deepEqual([await page.run(), await peer.get(Page, 'second').run()], [1, 2]);
    assert.deepEqual([client.unbind('second'), client.unbind('second')], [true, false]);
    await failsWith(peer.get(Page, 'second').run(), 'OBJECT_GONE', 'not-executed');
    assert.equal(await peer.get(Page, 'third').run(), 3);
    assert.deepEqual([client.unbind(object), client.unbind(object)], [true, false]);
    await failsWith(peer.get(Page, 'third').run(), 'OBJECT_GONE', 'not-executed');
    await failsWith(page.run(), 'UNKNOWN_METHOD', 'not-executed');
  });

  it("refuses another contract, another signature and a method that is not the contract's", async (test) => {
    const { client, peer } = await start(test);
    client.bind(Page, { run: () => 1, secret: () => 2 });
    const other = service(Page.name, { run: method([], t.string), secret: method([], t.i32) });
    await failsWith(peer.get(Door, Page.name).ask(), 'CONTRACT_MISMATCH', 'not-executed');
    await failsWith(peer.get(other).run(), 'CONTRACT_MISMATCH', 'not-executed');
    await failsWith(peer.get(other).secret(), 'UNKNOWN_METHOD', 'not-executed');
  });

  it('runs a call once though its reply is lost', async (test) => {
    const { relay, client, page } = await start(test);
    let runs = 0;
    client.bind(Page, { run: () => ++runs });
    relay.dropping.requests = true;
    const call = page.run();
    await until(() => runs === 1);
    relay.cut();
    assert.deepEqual([await call, await page.run()], [1, 2]);
  });

  it('sheds the calls past maxCallsInFlight as not executed', async (test) => {
    const { client, page } = await start(test, { limits: { maxCallsInFlight: 2 } });
    const { contexts, finish } = bindWaiter(client);
    const calls = [page.run(), page.run()];
    await failsWith(page.run(), 'OVERLOADED', 'not-executed', /maxCallsInFlight/);
    assert.equal(contexts.length, 2);
    finish.open(7);
    assert.deepEqual([...(await Promise.all(calls)), await page.run()], [7, 7, 7]);
  });
});

describe("the context of a client's handler", () => {
  it('has the deadline, the metadata and a peer that reaches the server', async (test) => {
    const { client, page } = await start(test);
    const { contexts, finish } = bindWaiter(client);
    finish.open(0);
    await withOptions(page, { timeoutMs: 60_000, metadata: { user: 'ada' } }).run();
    await withOptions(page, { timeoutMs: Infinity }).run();
    const [first, second] = contexts;
    assert(Math.abs(first.deadline - Date.now() - 60_000) < 5000);
    assert.equal(second.deadline, Infinity);
    assert.deepEqual([{ ...first.metadata }, { ...second.metadata }], [{ user: 'ada' }, {}]);
    for (const name of ['principal', 'shard', 'slot', 'fence']) assert.equal(first[name], undefined);
    assert.equal(first.signal.aborted, false);
    assert.equal(await first.peer.get(Door).ask(), 42);
  });

  it('has one peer for each client session, and an id for each call', async (test) => {
    const { relay, client, page, knock } = await start(test, { retransmit: false });
    const { contexts, finish } = bindWaiter(client);
    finish.open(0);
    await Promise.all([page.run(), page.run()]);
    assert.equal(contexts[0].peer, contexts[1].peer);
    const { signal } = contexts[0].peer;
    assert.equal(signal.aborted, false);
    relay.cut();
    assert.equal(await codeOf(signal), 'SESSION_EXPIRED');
    await (await knock()).get(Page).run();
    assert.notEqual(contexts[2].peer, contexts[0].peer);
    assert.equal(contexts[2].peer.signal.aborted, false);
    assert.equal(new Set(contexts.map(({ callId }) => callId)).size, 3);
  });

  it('aborts at the deadline, also if nothing more comes from the server', async (test) => {
    const { relay, client, page } = await start(test);
    const started = gate();
    client.bind(Page, {
      run({ signal }) {
        relay.dropping.replies = true;
        started.open(signal);
        return gate();
      },
    });
    await failsWith(withOptions(page, { timeoutMs: 300 }).run(), 'TIMEOUT', 'unknown');
    assert.equal(await codeOf(await started), 'TIMEOUT');
  });

  it('shows a handler that never yields that its deadline has passed', async (test) => {
    const { client, page } = await start(test);
    const codes = [];
    client.bind(Page, {
      run(context) {
        while (Date.now() < context.deadline + 5);
        codes.push(context.signal.reason?.code);
        return 0;
      },
    });
    // On a busy machine a call may expire before its handler starts.
    await until(async () => {
      await Promise.allSettled([withOptions(page, { timeoutMs: 100 }).run()]);
      return codes.length > 0;
    });
    assert.equal(codes[0], 'TIMEOUT');
  });

  it('aborts for the call that the server cancels, and for the rest when the client closes', async (test) => {
    const { client, page } = await start(test);
    const { contexts } = bindWaiter(client);
    const controller = new AbortController();
    const cancelled = failsWith(
      withOptions(page, { signal: controller.signal }).run(),
      'CANCELLED',
      'unknown',
    );
    const orphaned = assert.rejects(page.run(), { outcome: 'unknown' });
    await until(() => contexts.length === 2);
    controller.abort();
    assert.equal(await codeOf(contexts[0].signal), 'CANCELLED');
    assert.equal(contexts[1].signal.aborted, false);
    await client.close();
    assert.equal(contexts[1].signal.reason.code, 'CANCELLED');
    await Promise.all([cancelled, orphaned]);
  });
});
