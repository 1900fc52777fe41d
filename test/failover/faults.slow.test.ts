import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { NO_ETCD } from '../cluster/etcd.js';
import { failsWith, inLanes, newClient, until } from '../support/harness.js';
import { NO_POSTGRES, postgresForSuite, sql } from '../support/postgres.js';
import { startRelay } from '../support/relay.js';
import { KEPT, keyIn, MOVED, newRig } from './rig.js';
import { Tally } from './tally.js';

describe('a member with stateful services', { skip: NO_ETCD || NO_POSTGRES }, () => {
  const database = postgresForSuite();

  for (const way of ['connectCluster', 'connect', 'context.get'])
    it(`answers the calls from ${way} that a shard's death interrupts`, async (test) => {
      const rig = await newRig(test, database);
      const { relay, store } = await rig.storeBehindRelay();
      const one = await rig.join('one', { server: { store } });
      const routed = (await rig.connect()).get(Tally);
      const neighbour = keyIn(1, 'neighbour');
      for (const key of [KEPT, MOVED, neighbour]) await routed.total(key);
      const tally = way === 'connect' ? (await newClient(test, one.member.address)).get(Tally) : routed;
      await Promise.all([KEPT, MOVED].map((key) => tally.add(key, 0)));
      relay.hold();
      const calls = [1, 2, 3].map(() =>
        way === 'context.get' ? tally.addTo(KEPT, MOVED) : tally.add(MOVED, 1),
      );
      await until(() => one.runs() > 2);
      await routed.dieSoon(neighbour);
      await until(() => one.server.stats().shards[1].restarts === 1);
      relay.release();
      assert.deepEqual([await Promise.all(calls), await routed.total(MOVED)], [[1, 2, 3], 3]);
    });

  it('fails a call that has killed its shard three times', async (test) => {
    const rig = await newRig(test, database);
    const one = await rig.join('one');
    await failsWith((await rig.connect()).get(Tally).die(MOVED), 'SHARD_CRASHED', 'not-executed');
    assert.equal(one.deaths(), 3);
  });

  it('takes no slot back in the store once its lease has ended, for a call or for a timer', async (test) => {
    const rig = await newRig(test, database);
    const toEtcd = await startRelay(test, rig.etcd.address);
    const { relay, store } = await rig.storeBehindRelay();
    const join = { leaseMs: 3000, etcd: { hosts: `http://${toEtcd.address}` } };
    const one = await rig.join('one', { server: { store }, join });
    const tally = (await rig.connect()).get(Tally);
    const direct = (await newClient(test, one.member.address)).get(Tally);
    const clock = keyIn(0, 'clock');
    await Promise.all([tally.total(KEPT), tally.total(MOVED)]);
    await Promise.all([direct.add(KEPT, 1), direct.add(MOVED, 1), tally.tick(clock)]);
    one.hold(true);
    const read = direct.slowTotal(MOVED);
    await one.isWaiting();
    relay.hold();
    const late = Promise.allSettled([read, direct.add(MOVED, 10), direct.add(KEPT, 10)]);
    await until(() => one.runs() === 3);
    toEtcd.refusing = true;
    toEtcd.cut();
    const two = await rig.join('two');
    await two.has(2);
    assert.deepEqual([await tally.total(KEPT), await tally.total(MOVED)], [1, 1]);
    relay.release();
    await until(() => one.log.some((line) => line.includes('lost a slot in the store')));
    one.hold(false);
    const ticks = await tally.total(clock);
    await until(async () => (await tally.total(clock)) > ticks + 30);
    assert(!two.log.some((line) => line.includes('lost a slot in the store')));
    toEtcd.refusing = false;
    assert.deepEqual(
      (await late).map(({ reason }) => reason?.code),
      ['NOT_OWNER', 'NOT_OWNER', 'NOT_OWNER'],
    );
    assert.deepEqual([await tally.add(KEPT, 0), await tally.add(MOVED, 0)], [1, 1]);
  });

  it('does not deadlock with another when each cancels the timers that the other applies', async (test) => {
    const rig = await newRig(test, database);
    const members = await rig.joinTwo();
    const tally = (await rig.connect()).get(Tally);
    const pairs = Array.from({ length: 200 }, (_, at) => [
      keyIn(at & 1, `from${at}`),
      keyIn(~at & 1, `to${at}`),
    ]);
    await inLanes(
      pairs.length,
      (made) => made < 40_000,
      (at) => tally.giveLast(...pairs[at % pairs.length], 20).then(() => sleep(60 * Math.random())),
    );
    // A backend reports its counts as it ends.
    await Promise.all(members.map(({ server }) => server.close()));
    assert(members.every((member) => member.runs() > 100));
    const [{ deadlocks }] = await sql(
      database.url,
      'SELECT sum(deadlocks) AS deadlocks FROM pg_stat_database',
    );
    assert.equal(deadlocks, '0');
  });
});
