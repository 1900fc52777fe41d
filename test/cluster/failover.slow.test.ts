import assert from 'node:assert/strict';
import { after, beforeEach, describe, it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Etcd } from '../../lib/cluster/etcd.js';
import { Follower } from '../../lib/cluster/follower.js';
import { Keys } from '../../lib/cluster/records.js';
import { until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { newEtcd, NO_ETCD, openEtcd } from './etcd.js';
import { startEtcdGroup } from './etcd-group.js';
import { newMember } from './members.js';

const READS =
  'grpc_server_started_total{grpc_method="Range",grpc_service="etcdserverpb.KV",grpc_type="unary"}';
const WATCHERS = 'etcd_debugging_mvcc_watcher_total';
const LEASE_MS = 6000;

let latestGroup;
// After the hooks of the test that started it, because servers need etcd to close.
for (const hook of [beforeEach, after]) hook(() => latestGroup?.stop());

const newGroup = async () => (latestGroup = await startEtcdGroup());

async function aFollowerOf(group) {
  const leader = await group.leader();
  return group.nodes.find((node) => node !== leader);
}

/** Runs `open` so that the clients it makes begin with the first of their hosts. */
async function onFirstHost(test, open) {
  const random = test.mock.method(Math, 'random', () => 0);
  return open().finally(() => random.mock.restore());
}

const startingAt = (node, hosts) => [node.host, ...hosts.filter((host) => host !== node.host)];

/** A client that only watches, as that of `connectCluster` does. */
async function newWatcher(test, hosts) {
  const etcd = await onFirstHost(test, () => Etcd.open({ hosts }));
  const follower = new Follower(etcd, new Keys('watched'), { write() {} });
  test.after(() => (follower.stop(), etcd.close()));
  await follower.load();
  void follower.follow(() => {});
  return follower.map;
}

describe('with three etcd nodes', { skip: NO_ETCD }, () => {
  it('requests stay on one node until it fails, and then on the next', async (test) => {
    const group = await newGroup();
    const node = await aFollowerOf(group);
    const etcd = await onFirstHost(test, () => openEtcd(test, { hosts: startingAt(node, group.hosts) }));
    async function spreadOfReads() {
      const counts = () => Promise.all(group.nodes.map((each) => each.metric(READS)));
      const before = await counts();
      for (let n = 0; n < 20; n++) await etcd.read('key');
      const after = await counts();
      return group.nodes.filter((_each, at) => after[at] - before[at] > 2).map(({ host }) => host);
    }
    assert.deepEqual(await spreadOfReads(), [node.host]);
    node.hang();
    const began = Date.now();
    assert((await etcd.transact({}, { key: 'value' })) > 0);
    assert(Date.now() - began < 2500, `took ${Date.now() - began} ms`);
    node.resume();
    assert.deepEqual(await spreadOfReads(), [startingAt(node, group.hosts)[1]]);
  });

  for (const [role, choose] of [
    ['a follower', aFollowerOf],
    ['the leader', (group) => group.leader()],
  ]) {
    for (const fault of ['hang', 'kill']) {
      it(`servers keep their leases, and watches go on, after a ${fault} of ${role}`, async (test) => {
        const group = await newGroup();
        const victim = await choose(group);
        const members = [];
        for (const node of group.nodes) {
          const options = { slots: 4, leaseMs: LEASE_MS, etcd: { hosts: startingAt(node, group.hosts) } };
          members.push(await onFirstHost(test, () => newMember(test, node.host, options)));
        }
        const hosts = startingAt(victim, group.hosts);
        const map = await newWatcher(test, hosts);
        const writer = await onFirstHost(test, () => openEtcd(test, { hosts }));
        await until(async () => (await victim.metric(WATCHERS)) >= 2, 2000);

        await victim[fault]();
        await writer.transact({}, { [map.keys.slot(0)]: '1' });
        await until(() => map.claims.has(0), 6000);
        await sleep(1.5 * LEASE_MS);
        // A follower that fails costs no renewal, and an election may cost one.
        const alarming = role === 'a follower' ? /lost its lease|cannot renew/ : /lost its lease/;
        for (const { log } of members) assert.doesNotMatch(log.join('\n'), alarming);
        const [stayer, ...leavers] = members;
        await Promise.all(leavers.map(({ member }) => member.leave()));
        await stayer.has(4);
        await victim.kill();
      });
    }
  }

  it('a renewal, a read and a watch each leave a node that has lost its leader', async (test) => {
    // Two groups stand for the two sides of a partition.
    const [minority, majority] = [await newGroup(), await newEtcd()];
    const loner = await aFollowerOf(minority);
    const hosts = [loner.host, majority.hosts];
    const map = await newWatcher(test, hosts);
    const [reader, renewer] = await onFirstHost(test, () =>
      Promise.all([openEtcd(test, { hosts }), openEtcd(test, { hosts })]),
    );
    await until(async () => (await loner.metric(WATCHERS)) === 1, 2000);
    await Promise.all(minority.nodes.filter((node) => node !== loner).map((node) => node.kill()));
    await until(async () => (await loner.metric('etcd_server_has_leader')) === 0);

    const { ID } = await majority.client.leaseClient.leaseGrant({ TTL: 60 });
    await majority.client.put(map.keys.slot(0)).value('1');
    assert.equal(await renewer.renew(ID, 2500), 60_000);
    assert.equal((await reader.read(map.keys.slot(0))).entries.length, 1);
    await until(() => map.claims.has(0), 6000);
  });
});

describe('a client of etcd', { skip: NO_ETCD }, () => {
  it('fails when no host answers, and ends its requests when it is closed', async (test) => {
    const relay = await startRelay(test, (await newEtcd()).address);
    const etcd = await openEtcd(test, { hosts: [relay.address, relay.address] });
    const { id } = await etcd.grant(60_000);
    relay.dropping = { requests: true, replies: true };
    await assert.rejects(etcd.renew(id, 300), /DEADLINE_EXCEEDED/);
    const pending = [etcd.read('key'), etcd.watch('key/', 1, 60_000, () => {})];
    await sleep(100);
    etcd.close();
    await Promise.all([...pending, etcd.read('key')].map((each) => assert.rejects(each, /etcd is closed/)));
  });
});
