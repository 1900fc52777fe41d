import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { Ledger } from './contract.js';
import { newCluster, newEtcd, NO_ETCD } from './etcd.js';
import { Rig, SLOTS } from './rig.js';

const SHORT_LEASE = { leaseMs: 2000 };
const elsewhere = (writes, { child }) => writes.filter(({ pid }) => pid !== child.pid);

async function ownCluster() {
  const etcd = await newEtcd();
  return { etcd, options: { name: 'own', etcd: { hosts: etcd.hosts } } };
}

describe('a cluster under load', { skip: NO_ETCD }, () => {
  it('moves only what it must for a join and a leave', async (test) => {
    const rig = new Rig(test, await newCluster());
    const [first, second] = await rig.start({}, {});
    const movedSince = (before) =>
      [...rig.claims].filter(([slot, { fence }]) => before.get(slot).fence !== fence).map(([slot]) => slot);

    const ofTwo = rig.claims;
    const third = await rig.startServer();
    await rig.settled([first, second, third]);
    assert.deepEqual(movedSince(ofTwo), rig.slotsOf(third));
    assert.equal(rig.slotsOf(third).length, Math.floor(SLOTS / 3));
    await rig.progress();

    const [ofThree, left] = [rig.claims, rig.slotsOf(first)];
    first.child.kill('SIGTERM');
    await rig.settled([second, third]);
    assert.deepEqual(movedSince(ofThree), left);
    assert.deepEqual(await rig.finish(), []);
    assert.deepEqual(rig.failures, []);
  });

  it('fails no call and loses no write in a rolling restart', async (test) => {
    const rig = new Rig(test, await newCluster());
    const servers = await rig.start({}, {}, {});
    for (const [at, old] of servers.entries()) {
      old.child.kill('SIGTERM');
      assert.equal(await old.exit, 0, old.stderr);
      servers[at] = await rig.startServer();
    }
    await rig.settled(servers);
    assert.deepEqual(await rig.finish(), []);
    assert.deepEqual(rig.failures, []);
    const served = new Set(rig.journal.filter(({ event }) => event === 'start').map(({ pid }) => pid));
    assert.equal(served.size, 6);
  });

  it('takes over from a server that is killed, whose memory alone is lost', async (test) => {
    const rig = new Rig(test, await newCluster());
    const [victim, ...others] = await rig.start({ ...SHORT_LEASE, shards: 1 }, {}, {});
    const dozing = failsWith(rig.ledger.doze(await rig.keyOn(victim)), 'UNAVAILABLE', 'unknown');
    await until(() => rig.journal.some(({ event }) => event === 'dozing'));
    victim.child.kill('SIGKILL');
    await rig.settled(others);
    await dozing;
    const lost = await rig.finish();
    assert.notEqual(lost.length, 0);
    assert.deepEqual(elsewhere(lost, victim), []);
    assert.deepEqual(
      rig.failures.filter(({ outcome }) => outcome !== 'unknown'),
      [],
    );
  });

  it('starts nothing on a server that was stopped past its lease, and refuses its late save', async (test) => {
    const rig = new Rig(test, await newCluster());
    const [sleeper, ...others] = await rig.start({ ...SHORT_LEASE, shards: 1 }, {}, {});
    const key = await rig.keyOn(sleeper);
    const before = await rig.ledger.place(key);
    const dozing = rig.ledger.doze(key).catch((error) => error);
    // These reach its shard, and wait there through the stop.
    const queued = Array.from({ length: 20 }, () => rig.ledger.place(key));
    await until(() => rig.journal.some(({ event }) => event === 'dozing'));
    sleeper.child.kill('SIGSTOP');
    await rig.settled(others);
    await until(() =>
      rig.journal.some(
        ({ event, slot, fence }) => event === 'loaded' && slot === before.slot && fence > before.fence,
      ),
    );
    writeFileSync(join(rig.folder, 'wake'), '');
    sleeper.child.kill('SIGCONT');

    assert((await dozing) instanceof Error);
    for (const { value } of await Promise.allSettled(queued)) assert.notEqual(value?.fence, before.fence);
    await sleeper.says(/lost its lease[^]*joined the cluster/);
    await rig.settled([sleeper, ...others]);
    assert.deepEqual(elsewhere(await rig.finish(), sleeper), []);
    const stale = rig.journal.filter(({ event }) => event === 'stale');
    assert.deepEqual(
      stale.map(({ slot, fence, pid }) => ({ slot, fence, pid })),
      [before],
    );
  });

  it('fails no call when a server is cut off from etcd, but not from its clients', async (test) => {
    const cluster = await newCluster();
    const relay = await startRelay(test, cluster.etcd.address);
    const rig = new Rig(test, cluster);
    const [loner, ...others] = await rig.start({ ...SHORT_LEASE, etcd: { hosts: relay.address } }, {}, {});
    const key = await rig.keyOn(loner);
    relay.dropping = { requests: true, replies: true };
    await rig.settled(others);
    await rig.progress();
    // It cannot have heard that it lost the slot. Only its clock tells it.
    await failsWith(
      (await newClient(test, loner.address)).get(Ledger).place(key),
      'NOT_OWNER',
      'not-executed',
    );
    const pids = await Promise.all(Array.from({ length: 30 }, () => rig.ledger.pid()));
    assert(!pids.includes(loner.child.pid));

    relay.cut();
    await rig.settled([loner, ...others]);
    assert.deepEqual(elsewhere(await rig.finish(), loner), []);
    assert.deepEqual(rig.failures, []);
  });

  it('goes on through a restart of etcd, and follows it afterwards', async (test) => {
    const rig = new Rig(test, await ownCluster(), { leaseMs: 60_000 });
    const servers = await rig.start({}, {});
    const before = rig.claims;
    await rig.etcd.kill();
    await rig.progress();
    await rig.etcd.start();
    await rig.progress();
    assert.deepEqual(rig.claims, before);
    await rig.settled([...servers, await rig.startServer()]);
    assert.deepEqual(await rig.finish(), []);
    assert.deepEqual(rig.failures, []);
  });

  it('holds keyed calls while etcd is down for longer than a lease, and then resumes with its state', async (test) => {
    const rig = new Rig(test, await ownCluster(), { leaseMs: 4000 });
    const servers = await rig.start({}, {});
    const before = rig.claims;
    await rig.etcd.kill();
    for (const key of await Promise.all(servers.map((server) => rig.keyOn(server)))) {
      let failure;
      await until(() =>
        withOptions(rig.ledger, { timeoutMs: 300 })
          .place(key)
          .then(
            () => false,
            (error) => (failure = error),
          ),
      );
      assert.equal(failure.code, 'TIMEOUT');
    }
    const pids = new Set();
    await until(async () => pids.add(await rig.ledger.pid()).size === 2);

    await rig.etcd.start();
    assert.deepEqual(await rig.finish(), []);
    assert.deepEqual(rig.claims, before);
    assert.deepEqual(rig.failures, []);
  });
});
