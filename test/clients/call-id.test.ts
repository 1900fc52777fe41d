import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import {
  callIdOf,
  closeShared,
  configureShared,
  getShared,
  method,
  outcomeOf,
  RpcError,
  service,
  t,
  withOptions,
} from '../../lib/index.js';
import handlers, { fail, Listener, Tracer } from '../fixtures/tracer.js';
import { failsWith, gate, newClient, newServer, serve, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';

const ID = /^[0-9a-f]{40}$/;
const MODULE = new URL('../fixtures/tracer.ts', import.meta.url);
const Job = service('test.Job', { run: method([t.i32], t.string, { context: true, readonly: true }) });

const errorOf = (call) =>
  call.then(
    () => assert.fail('it did not fail'),
    (error) => error,
  );

function assertDistinctIds(ids) {
  for (const id of ids) assert.match(id, ID);
  assert.equal(new Set(ids).size, ids.length);
}

/** The handlers of `Tracer` throw the id that they saw. */
function assertHasHandlersId(error) {
  assert.match(error.message, ID);
  assert.equal(callIdOf(error), error.message);
}

/** A server of `Job` that notes the ids, by argument. Until `answers` is set, its calls hang. */
async function startJobServer(test, answers) {
  const server = newServer(test);
  const state = { answers, ids: new Map() };
  server.bind(Job, {
    run(job, { callId }) {
      state.ids.set(job, callId);
      return state.answers ? callId : gate();
    },
  });
  return Object.assign(state, await server.listen(0));
}

describe("a call's id", () => {
  for (const [place, served] of Object.entries({ bound: handlers, mounted: MODULE })) {
    it(`is the same for the interceptor, a ${place} handler and the failure, in both directions`, async (test) => {
      const seen = [];
      const interceptors = [(call, next) => (seen.push(call.callId), next())];
      const { stub, client, address } = await serve(test, Tracer, served, { client: { interceptors } });
      const ids = await Promise.all([stub.id(0), stub.id(1), stub.withCallback(() => {}), stub.id(2)]);
      assert.deepEqual(ids, seen);
      assertHasHandlersId(await errorOf(stub.fail()));
      const items = (await stub.failLater())[Symbol.asyncIterator]();
      await items.next();
      assertHasHandlersId(await errorOf(items.next()));

      const other = await newClient(test, address);
      for (const each of [client, other]) {
        each.bind(Listener, { fail });
        const tracer = each.get(Tracer);
        ids.push(await tracer.id(0));
        for (let key = 0; key < 8; key++) {
          const [ofHandler, ofFailure] = await tracer.callClient(key);
          assert.equal(ofHandler, ofFailure);
          ids.push(ofHandler);
        }
      }
      if (place === 'mounted') {
        ids.push(callIdOf(await failsWith(stub.die(), 'SHARD_CRASHED', 'executed')));
        for (let key = 0; key < 8; key++) assert.equal(await stub.id(key), seen.at(-1));
      }
      assertDistinctIds(ids);
    });
  }

  for (const kind of ['plain', 'balanced', 'shared']) {
    it(`stays when a ${kind} client runs the call anew on the next server at its address`, async (test) => {
      const [first, next] = [await startJobServer(test, false), await startJobServer(test, true)];
      const relay = await startRelay(test, first.address);
      test.after(closeShared);
      if (kind === 'shared') configureShared(Job, relay.address, { onError: 'reconnect' });
      const address = kind === 'balanced' ? [relay.address] : relay.address;
      const job = kind === 'shared' ? getShared(Job) : (await newClient(test, address)).get(Job);
      // Calls that never leave take numbers in between, so no number follows from an xid.
      const signal = AbortSignal.abort();
      const calls = [1, 2, 3].map((n) => (errorOf(withOptions(job, { signal }).run(0)), job.run(n)));
      await until(() => first.ids.size === 3);
      relay.target = next.address;
      relay.cut();
      assert.deepEqual(await Promise.all(calls), [...first.ids.values()]);
      assertDistinctIds([...first.ids.values(), await job.run(4)]);
    });
  }

  it('stays when the call moves to another server', async (test) => {
    const servers = [await startJobServer(test, false), await startJobServer(test, false)];
    const relays = await Promise.all(servers.map(({ address }) => startRelay(test, address)));
    const client = await newClient(test, [relays[0].address, relays[1].address]);
    const call = client.get(Job).run(1);
    await until(() => servers.some(({ ids }) => ids.size > 0));
    const at = servers.findIndex(({ ids }) => ids.size > 0);
    servers[1 - at].answers = relays[at].refusing = true;
    relays[at].cut();
    assert.equal(await call, servers[at].ids.get(1));
    assert.equal(servers[1 - at].ids.get(1), servers[at].ids.get(1));
  });

  it("is on a balanced client's failures and interceptor, also for calls with references", async (test) => {
    const { address } = await serve(test, Tracer, handlers);
    let seen;
    const interceptors = [(call, next) => ((seen = call.callId), next())];
    const tracer = (await newClient(test, [address], { interceptors })).get(Tracer);
    assert.equal(await tracer.id(0), seen);
    assert.equal(await tracer.withCallback(() => {}), seen);
    assertHasHandlersId(await errorOf((await newClient(test, [address])).get(Tracer).fail()));
  });

  it('is on the failure of a call whose outcome is unknown, and of calls that never left', async (test) => {
    const server = await startJobServer(test, false);
    const ids = [callIdOf(await errorOf(getShared(Job, 'not configured').run(1)))];
    for (const [n, address] of [server.address, [server.address]].entries()) {
      const client = await newClient(test, address);
      const job = client.get(Job);
      const running = failsWith(job.run(n), 'CANCELLED', 'unknown');
      await until(() => server.ids.has(n));
      const unsent = [
        job.run('text'),
        withOptions(job, { timeoutMs: 0 }).run(9),
        withOptions(job, { signal: AbortSignal.abort() }).run(9),
      ].map(errorOf);
      await client.close();
      assert.equal(callIdOf(await running), server.ids.get(n));
      ids.push(server.ids.get(n), ...(await Promise.all([...unsent, errorOf(job.run(9))])).map(callIdOf));
    }
    assertDistinctIds(ids);
  });

  it('is on what an interceptor throws, and is new for each next()', async (test) => {
    const seen = [];
    async function interceptor(call, next) {
      seen.push(call.callId);
      if (call.method === 'id') throw new Error('refused');
      assertHasHandlersId(await errorOf(next()));
      call.metadata.tooLarge = 'x'.repeat(5000);
      const refused = await failsWith(next(), 'TOO_LARGE', 'not-executed');
      seen.push(call.callId);
      assert.equal(callIdOf(refused), call.callId);
      throw refused;
    }
    const client = { interceptors: [interceptor], limits: { maxFrameBytes: 4096 } };
    const { stub } = await serve(test, Tracer, handlers, { client });
    const [refused, retried] = [await errorOf(stub.id(0)), await errorOf(stub.fail())];
    assertDistinctIds(seen);
    assert.equal(callIdOf(refused), seen[0]);
    // The first try ran and the second did not, so the first is the one to look for.
    assert.deepEqual(
      [retried.code, outcomeOf(retried), callIdOf(retried)],
      ['TOO_LARGE', 'executed', seen[1]],
    );
  });

  it('is unique in the classic dialect, where the two ends do not share it', async (test) => {
    const dialect = { dialect: 'classic' };
    const { stub, address } = await serve(test, Tracer, handlers, { listen: dialect, client: dialect });
    const other = (await newClient(test, address, dialect)).get(Tracer);
    const failure = callIdOf(await errorOf(stub.fail()));
    assertDistinctIds([await stub.id(0), await stub.id(0), await other.id(0), await other.id(0), failure]);
  });

  it('is not on anything else', () => {
    const others = [undefined, null, 'text', new Error(), new RpcError('TIMEOUT', 'unknown', 'made by hand')];
    for (const other of others) assert.equal(callIdOf(other), undefined);
  });
});
