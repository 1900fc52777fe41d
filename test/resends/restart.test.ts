import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { closeShared, configureShared, getShared, withOptions } from '../../lib/index.js';
import { memory } from '../../lib/state.js';
import { failsWith, gate, newClient, scratchFolder, until } from '../support/harness.js';
import { FULL_ONLY } from '../support/scale.js';
import { Ledger, Runs } from './ledger.js';
import { started, startLedger, startRestartable } from './rig.js';

const OTHER_STORE = /does not have the store that would know/;

describe('a stateful call whose server restarts', { concurrency: true }, () => {
  it('is applied once, whether its reply or its request was lost, from a plain and a shared client', async (test) => {
    const rig = await startRestartable(test);
    test.after(closeShared);
    configureShared(Ledger, rig.relay.address);
    const plain = (await newClient(test, rig.relay.address)).get(Ledger);
    const addToBoth = (amount) => [plain.add('plain', amount), getShared(Ledger).add('shared', amount)];
    await Promise.all(addToBoth(1));
    rig.relay.dropping.replies = true;
    const committed = addToBoth(10);
    await rig.answered(4);
    rig.relay.dropping.requests = true;
    const lost = [...addToBoth(100), plain.total('plain')];
    await rig.restart({ shards: 2 });
    assert.deepEqual(await Promise.all([...committed, ...lost]), [11, 11, 111, 111, 111]);
    assert.equal(rig.runs[Runs.ADD], 2);
    await closeShared();
  });

  for (const [what, after, options = {}] of [
    ['has another store', { store: memory() }],
    ['has no store', { store: undefined, isStateful: false }, FULL_ONLY],
    ['has the store, but no longer keeps the service there', { isStateful: false }],
  ]) {
    it(`is in doubt if the next server ${what}, unless it is idempotent`, options, async (test) => {
      const rig = await startRestartable(test);
      const ledger = (await newClient(test, rig.relay.address)).get(Ledger);
      rig.relay.dropping.replies = true;
      const [add, set] = [started(ledger.add('a', 1)), ledger.set('b', 5)];
      await rig.answered(2);
      await rig.restart(after);
      await failsWith(add, 'SERVER_RESTARTED', 'unknown', OTHER_STORE);
      assert.deepEqual([await set, await ledger.total('b'), rig.runs[Runs.ADD]], [5, 5, 0]);
    });
  }

  it('is in doubt if the service has only now become stateful', async (test) => {
    const rig = await startRestartable(test, { isStateful: false });
    const ledger = (await newClient(test, rig.relay.address)).get(Ledger);
    rig.relay.dropping.replies = true;
    const add = started(ledger.add('a', 1));
    await rig.answered(1);
    await rig.restart({ isStateful: true });
    await failsWith(add, 'SERVER_RESTARTED', 'unknown');
    assert.equal(await ledger.total('a'), 0);
  });

  it("fails if its client's later write to its key has committed", async (test) => {
    const rig = await startRestartable(test, { interceptors: [new URL('./stall.ts', import.meta.url)] });
    const ledger = (await newClient(test, rig.relay.address)).get(Ledger);
    const stalled = withOptions(ledger, { metadata: { stall: 'yes' } });
    const [overtaken, otherKey] = [started(stalled.add('a', 10)), stalled.add('b', 10)];
    assert.equal(await ledger.add('a', 1), 1);
    await rig.restart({ interceptors: [] });
    await failsWith(overtaken, 'SERVER_RESTARTED', 'unknown', /later call to its key has committed/);
    assert.deepEqual([await ledger.total('a'), await otherKey], [1, 10]);
  });

  it('keeps its record while an interceptor holds it and later calls settle', async (test) => {
    const rig = await startRestartable(test);
    const release = gate();
    const hold = async (call, next) => (call.args[0] === 'held' && (await release), next());
    const ledger = (await newClient(test, rig.relay.address, { interceptors: [hold] })).get(Ledger);
    await ledger.add('before', 1);
    const held = ledger.add('held', 1);
    await ledger.add('after', 1);
    await until(async () => (await rig.store.recordRows()) === 1);
    rig.relay.dropping.requests = true;
    release.open();
    await rig.restart();
    assert.deepEqual([await held, await ledger.total('held')], [1, 1]);
    await until(async () => (await rig.store.recordRows()) === 0);
  });

  it('gracefully is applied once, also if the shutdown had to abort it', async (test) => {
    const options = { store: memory(), at: `unix:${join(scratchFolder(test), 'socket')}` };
    const first = await startLedger(test, options);
    const ledger = (await newClient(test, first.address)).get(Ledger);
    const aborted = ledger.addAfterAbort('slow');
    await until(() => first.runs[Runs.AFTER_ABORT] === 1);
    const adds = Array.from({ length: 50 }, () => ledger.add('a', 1));
    const closing = first.server.close({ timeoutMs: 50 });
    adds.push(...Array.from({ length: 50 }, () => ledger.add('a', 1)));
    await closing;
    const second = await startLedger(test, { ...options, runs: first.runs });
    assert.deepEqual(
      await Promise.all(adds),
      adds.map((_, at) => at + 1),
    );
    assert.deepEqual([await aborted, second.runs[Runs.AFTER_ABORT]], [1, 2]);
  });

  it('is in doubt for a classic client and for one that does not retransmit', FULL_ONLY, async (test) => {
    for (const [listen, client, code] of [
      [{ dialect: 'classic' }, { dialect: 'classic' }, 'SERVER_RESTARTED'],
      [undefined, { retransmit: false }, 'UNAVAILABLE'],
    ]) {
      const rig = await startRestartable(test, { listen });
      const ledger = (await newClient(test, rig.relay.address, client)).get(Ledger);
      assert.equal(await ledger.addAfterDeath('a'), 1);
      rig.relay.dropping.replies = true;
      const add = started(ledger.add('a', 1));
      await until(() => rig.server.stats().store.committedCalls === 2);
      await until(async () => (await rig.store.recordRows()) === 0);
      await rig.restart();
      await failsWith(add, code, 'unknown');
      assert.equal(await ledger.total('a'), 2);
    }
  });
});

describe('a stateful call on a server that lives on', { concurrency: true }, () => {
  it('is applied once if its client session expires while it runs', async (test) => {
    const { server, relay, runs } = await startRestartable(test, { leaseMs: 1000 });
    const ledger = (await newClient(test, relay.address)).get(Ledger);
    const running = ledger.addAfterAbort('a');
    await until(() => runs[Runs.AFTER_ABORT] > 0);
    relay.dropping.replies = true;
    const committed = ledger.add('b', 1);
    await until(() => server.stats().store.committedCalls > 0);
    relay.refusing = true;
    relay.cut();
    await until(() => server.stats().sessions === 0);
    relay.refusing = false;
    assert.deepEqual(await Promise.all([running, committed, ledger.total('a')]), [1, 1, 1]);
    assert.deepEqual([...runs], [1, 2, 0]);
  });

  it('has its record removed once it has settled or been cancelled, or its client has closed', async (test) => {
    const { store, relay, address, answered } = await startRestartable(test);
    const ledger = (await newClient(test, relay.address)).get(Ledger);
    await ledger.add('a', 1);
    relay.dropping.replies = true;
    const giveUp = new AbortController();
    const abandoned = withOptions(ledger, { signal: giveUp.signal }).add('a', 1);
    await answered(2);
    await until(async () => (await store.recordRows()) === 1);
    giveUp.abort();
    await failsWith(abandoned, 'CANCELLED', 'unknown');
    relay.cut();
    const brief = await newClient(test, address);
    await brief.get(Ledger).add('a', 1);
    await brief.close();
    await until(async () => (await store.recordRows()) === 0);
    assert.equal(store.owners.size, 2);
  });
});
