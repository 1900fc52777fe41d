import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { freePort } from '../../examples/cluster/etcd.js';
import { withOptions } from '../../lib/index.js';
import { NO_ETCD } from '../cluster/etcd.js';
import { Post } from '../cluster/members.js';
import { contractOf } from '../state/editions.js';
import { failsWith, newClient, newServer, until } from '../support/harness.js';
import { NO_POSTGRES, postgresForSuite, sql } from '../support/postgres.js';
import { startRelay } from '../support/relay.js';
import { KEPT, keyIn, MOVED, newRig, slotOf } from './rig.js';
import { Tally } from './tally.js';

describe('stateful services in a cluster', { skip: NO_ETCD || NO_POSTGRES }, () => {
  const database = postgresForSuite();
  const count = async (rig, table) =>
    (await sql(database.url, `SELECT 1 FROM ${rig.schema}.${table}`)).length;

  /** A member that clients reach through a relay. */
  async function joinBehindRelay(test, rig, name) {
    const address = `127.0.0.1:${await freePort()}`;
    const relay = await startRelay(test, address);
    return { relay, ...(await rig.join(name, { address, join: { advertise: relay.address } })) };
  }

  it('takes state, timers and idempotency keys along when a slot moves, and back', async (test) => {
    const rig = await newRig(test, database);
    const one = await rig.join('one');
    const tally = (await rig.connect()).get(Tally);
    const once = withOptions(tally, { idempotencyKey: 'once' });
    assert.equal(await once.add(MOVED, 1), 1);
    await tally.give(MOVED, MOVED, 10, 2500);
    const two = await rig.join('two');
    await two.has(1);
    assert.deepEqual([await tally.server(MOVED), await once.add(MOVED, 1)], ['two', 1]);
    await until(async () => (await tally.total(MOVED)) === 11);
    await two.member.leave();
    assert.equal(await tally.add(MOVED, 100), 111);
    assert.deepEqual([one.runs(), two.runs()], [2, 1]);
    await until(async () => (await count(rig, 'records')) === 0);
  });

  it('gives a call the reply that its server could not', async (test) => {
    const rig = await newRig(test, database);
    const one = await rig.join('one');
    await one.has(2);
    const two = await joinBehindRelay(test, rig, 'two');
    await two.has(1);
    const tally = (await rig.connect()).get(Tally);
    await tally.total(MOVED);
    two.relay.dropping.replies = true;
    const calls = [1, 2, 3].map((amount) => tally.add(MOVED, amount));
    await until(() => two.runs() === 3);
    await two.member.leave();
    assert.deepEqual(await Promise.all(calls), [1, 3, 6]);
    assert.equal(one.runs(), 0);
  });

  it('does not run a first attempt that its own resend has overtaken on another server', async (test) => {
    const rig = await newRig(test, database);
    const one = await joinBehindRelay(test, rig, 'one');
    const tally = (await rig.connect()).get(Tally);
    assert.equal(await tally.add(MOVED, 1), 1);
    await until(async () => (await count(rig, 'records')) === 0);
    const held = one.relay.hold();
    const late = tally.add(MOVED, 10);
    await until(() => held.length > 0);
    const upToOriginal = held.length;
    const two = await rig.join('two');
    await two.has(1);
    assert.deepEqual(await Promise.all([late, tally.add(MOVED, 100)]), [11, 111]);
    await two.member.leave();
    await one.has(2);
    const direct = (await newClient(test, one.relay.target)).get(Tally);
    await until(() => direct.total(MOVED).then(Boolean, () => false));
    const answered = () => one.server.stats().calls;
    const before = answered();
    // Its cancellation stays behind.
    for (const deliver of held.splice(0, upToOriginal)) deliver();
    await until(() => answered() > before);
    assert.deepEqual([await direct.total(MOVED), one.runs()], [111, 1]);
    one.relay.release();
  });

  for (const where of ['handler', 'interceptor'])
    it(`moves a call that a handover stops in its ${where}, with those behind it`, async (test) => {
      const rig = await newRig(test, database);
      const interceptors = where === 'handler' ? [] : [new URL('./pausing-interceptor.ts', import.meta.url)];
      const settings = { server: { interceptors }, join: { handoverMs: 50 } };
      const [one, two] = await rig.joinTwo(settings);
      const plain = (await rig.connect()).get(Tally);
      const tally = withOptions(plain, { metadata: { pauseAt: two.member.address } });
      await plain.total(MOVED);
      two.hold(true);
      const calls = [tally.slowAdd(MOVED, 1), tally.add(MOVED, 2), tally.add(MOVED, 3)];
      await until(() => two.server.stats().callsInFlight === 3);
      await two.member.leave();
      assert.deepEqual(await Promise.all(calls), [1, 3, 6]);
      assert.deepEqual([one.runs(), two.runs()], [3, 0]);
    });

  it('withholds what a read has seen once its server has lost the slot', async (test) => {
    const rig = await newRig(test, database);
    const [, two] = await rig.joinTwo();
    const tally = (await rig.connect()).get(Tally);
    assert.equal(await tally.add(MOVED, 1), 1);
    two.hold(true);
    const read = (await newClient(test, two.member.address)).get(Tally).slowTotal(MOVED);
    await two.isWaiting();
    const [, id] = /as (\S+)/.exec(two.log.find((line) => line.startsWith('joined')));
    await rig.etcd.client.leaseClient.leaseRevoke({ ID: id });
    await until(() => two.log.some((line) => line.includes('lost its lease')));
    two.hold(false);
    await failsWith(read, 'NOT_OWNER', 'executed', /out of date/);
  });

  it('claims its slots anew when their fences rise under it, and fails no call', async (test) => {
    const rig = await newRig(test, database);
    const one = await rig.join('one');
    const tally = (await rig.connect()).get(Tally);
    await Promise.all([tally.add(KEPT, 1), tally.add(MOVED, 1)]);
    await sql(database.url, `UPDATE ${rig.schema}.slots SET fence = fence + 1 WHERE slot = 1`);
    const totals = await Promise.all(
      Array.from({ length: 2000 }, (_, at) => tally.add(at % 2 ? KEPT : MOVED, 1)),
    );
    assert.deepEqual(
      totals,
      Array.from({ length: 2000 }, (_, at) => 2 + (at >> 1)),
    );
    assert(one.log.some((line) => line.includes('lost a slot in the store')));
  });

  it('does not send a call again to a server with another store', async (test) => {
    const rig = await newRig(test, database);
    const stranger = await rig.join('one', { server: { store: database.newStore() } });
    await stranger.has(2);
    const two = await joinBehindRelay(test, rig, 'two');
    await two.has(1);
    const tally = (await rig.connect()).get(Tally);
    await tally.total(MOVED);
    two.relay.dropping.replies = true;
    const call = failsWith(tally.add(MOVED, 1), 'SERVER_RESTARTED', 'unknown', /does not have the store/);
    await until(() => two.runs() === 1);
    await two.member.leave();
    await call;
    assert.equal(stranger.runs(), 0);
  });

  it('runs the slot hooks of other services, also while the database is away', async (test) => {
    const rig = await newRig(test, database);
    const { relay, store } = await rig.storeBehindRelay();
    const events = [];
    const settings = (name) => ({
      server: { store },
      prepare(server, mountTally) {
        mountTally();
        const hooks = ['loadSlot', 'saveSlot', 'dropSlot'].map((hook) => [
          hook,
          ({ slot }) => void (slot === 1 && events.push(`${name} ${hook}`)),
        ]);
        server.bind(Post, { visit: () => name, name: () => name, ...Object.fromEntries(hooks) });
      },
    });
    const one = await rig.join('one', settings('one'));
    await one.has(2);
    const two = await rig.join('two', settings('two'));
    await two.has(1);
    const client = await rig.connect();
    assert.equal(await client.get(Tally).add(MOVED, 1), 1);
    relay.refusing = true;
    relay.cut();
    const waiting = client.get(Tally).add(MOVED, 1);
    await until(() => two.runs() === 2);
    await two.member.leave();
    assert.equal(await client.get(Post).visit(MOVED), 'one');
    relay.refusing = false;
    assert.equal(await waiting, 2);
    const turn = (name) => [`${name} loadSlot`, `${name} saveSlot`, `${name} dropSlot`];
    assert.deepEqual(events, [...turn('one'), ...turn('two'), 'one loadSlot']);
  });

  const edition = (name) => ({
    prepare: (server) =>
      server.mount(contractOf(name), new URL('../state/editions.ts', import.meta.url), {
        data: { edition: name },
      }),
  });

  it('reads what a newer server has appended, and does not rewrite it', async (test) => {
    const rig = await newRig(test, database);
    const old = await rig.join('old', edition('first'));
    await old.has(2);
    const next = await rig.join('next', edition('appended'));
    await next.has(1);
    const purse = (await rig.connect()).get(contractOf('first'));
    const other = keyIn(1, 'other');
    await Promise.all([purse.set(MOVED, { cents: 1, note: 'new' }), purse.set(other, { cents: 2 })]);
    await next.member.leave();
    assert.equal(await purse.get(MOVED), '[{"cents":1},{"cents":1}]');
    await failsWith(purse.touch(MOVED), 'CONTRACT_MISMATCH', 'not-executed', /newer server wrote/);
    await purse.touch(other);
  });

  it('keeps a message of a newer version until a server can apply it', async (test) => {
    const rig = await newRig(test, database);
    const old = await rig.join('old', edition('first'));
    await old.has(2);
    const next = await rig.join('next', edition('second'));
    await next.has(1);
    const payers = Array.from({ length: 20 }, (_, at) => keyIn(1, `payer${at}`));
    const payer = payers.find((key) => slotOf(`payee of ${key}`) === 0);
    const purse = (await rig.connect()).get(contractOf('second'));
    await purse.payLater(payer, 5);
    await until(() => old.log.some((line) => line.includes('wait for a newer server')));
    await old.member.leave();
    await until(async () => (await purse.paid(`payee of ${payer}`)).length === 1);
    assert.equal(await count(rig, 'dead_letters'), 0);
  });

  it('gives servers that start together with other types a revision each', async (test) => {
    const rig = await newRig(test, database);
    const starts = await Promise.allSettled(
      ['first', 'appended', 'first', 'appended'].map((name) => rig.join(name, edition(name))),
    );
    // One with the older types is refused if the newer were first.
    for (const { reason } of starts.filter(({ reason }) => reason))
      assert.match(reason.message, /does not fit its store/);
    assert.deepEqual([starts[1].status, starts[3].status], ['fulfilled', 'fulfilled']);
    assert.equal(await count(rig, 'schemas'), starts.every(({ reason }) => !reason) ? 2 : 1);
  });

  for (const first of ['a lone server', 'a cluster'])
    it(`stops ${first} from serving, reads too, when a lone server takes its store`, async (test) => {
      const rig = await newRig(test, database);
      const log = [];
      const write = (_fields, message) => log.push(message);
      const logger = { debug() {}, info() {}, warn() {}, error: write };
      async function lone(options) {
        const server = newServer(test, { store: database.newStore({ schema: rig.schema }), ...options });
        const data = { name: 'lone', signals: new Int32Array(new SharedArrayBuffer(16)) };
        server.mount(Tally, new URL('./tally.ts', import.meta.url), { data });
        return newClient(test, (await server.listen(0)).address);
      }
      if (first === 'a cluster') await rig.join('one', { server: { logger } });
      const earlier = (await (first === 'a cluster' ? rig.connect() : lone({ logger }))).get(Tally);
      assert.equal(await earlier.add(KEPT, 1), 1);
      assert.equal(await (await lone()).get(Tally).add(KEPT, 1), 2);
      await until(() => log.some((line) => /has taken the store/.test(line)));
      await failsWith(earlier.total(KEPT), 'STORE_FAILED', 'not-executed', /has taken the store/);
      await failsWith(earlier.add(KEPT, 1), 'STORE_FAILED', 'not-executed', /has taken the store/);
    });
});
