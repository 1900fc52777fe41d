import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { joinCluster } from '../../lib/cluster.js';
import { cli } from '../cli/support.js';
import { newServer, until } from '../support/harness.js';
import { newCluster, NO_ETCD } from './etcd.js';
import { newClusterClient, newMember, Post } from './members.js';

const status = (test, { name, etcd }, ...flags) =>
  cli(test, ['cluster', 'status', '--etcd', etcd.hosts, '--name', name, ...flags]);

/** Writes records as version 1 has them. Every later release must read these. */
async function store({ etcd, options }, records) {
  for (const [key, value] of Object.entries(records))
    await etcd.client.put(`shardrpc/${options.name}/${key}`).value(value);
}

describe("a cluster's records", { skip: NO_ETCD }, () => {
  it('are written in version 1', async (test) => {
    const { etcd, options } = await newCluster();
    const { member, has } = await newMember(test, 'a', { ...options, slots: 2 });
    await has(2);
    const all = await etcd.client.namespace(`shardrpc/${options.name}/`).getAll().strings();
    const id = all['slots/0'];
    const { key } = JSON.parse(all[`members/${id}`]);
    assert.match(key, /^[\w-]{43}$/);
    assert.deepEqual(all, {
      config: '{"version":1,"slots":2}',
      [`members/${id}`]: `{"version":1,"address":"${member.address}","leaving":false,"key":"${key}"}`,
      'slots/0': id,
      'slots/1': id,
    });
  });

  it('are shown by cluster status', async (test) => {
    const cluster = await newCluster();
    await store(cluster, {
      config: '{"version":1,"slots":8}',
      'members/22': '{"version":1,"address":"127.0.0.1:1","leaving":false,"later":1}',
      'members/11': '{"version":1,"address":"unix:\\u001b[2J","leaving":true}',
      'members/33': '{"version":1,"address":7e7}',
      ...Object.fromEntries([0, 1, 2, 5].map((slot) => [`slots/${slot}`, '22'])),
      'slots/3': '11',
    });
    const { code, stdout, stderr } = await status(test, cluster.options);
    assert.equal(code, 0);
    assert.match(
      stdout,
      /^Cluster c\d+: 2 members, 5 of 8 slots owned\n\nMEMBER +ADDRESS +STATE +SLOTS +RANGES\n/,
    );
    assert.match(
      stdout,
      /\n22 +127.0.0.1:1 +serving +4 +0-2, 5\n11 +unix:.* leaving +1 +3\n\(none\) +3 +4, 6-7\n$/,
    );
    assert(!stdout.includes('\x1b'));
    assert.match(stderr, /members\/33" in etcd has no valid address/);
    const json = JSON.parse((await status(test, cluster.options, '--json')).stdout);
    assert.deepEqual(json.members[0], {
      id: '22',
      address: '127.0.0.1:1',
      leaving: false,
      slots: [0, 1, 2, 5],
    });
    assert.deepEqual(json.unowned, [4, 6, 7]);
  });

  it('make cluster status fail for an unknown name or command', async (test) => {
    const unknown = await status(test, (await newCluster()).options);
    assert.equal(unknown.code, 1);
    assert.match(unknown.stderr, /has no cluster named c\d+/);
    const misspelt = await cli(test, ['cluster', 'stats']);
    assert.equal(misspelt.code, 2);
    assert.match(misspelt.stderr, /There is no "stats"/);
  });

  for (const [config, message] of [
    ['{"version":2,"slots":4}', /has version 2, and this shardrpc reads 1/],
    ['slots: 4', /is not shardrpc's/],
    ['{"version":1,"slots":3}', /no valid number of slots/],
    ['{"version":1,"slots":8}', /has 8 slots, and that cannot be changed to 4/],
  ]) {
    it(`are left alone, and the join refused, for ${config}`, async (test) => {
      const cluster = await newCluster();
      await store(cluster, { config });
      await assert.rejects(newMember(test, 'a', cluster.options), message);
      const all = await cluster.etcd.client.getAll().prefix(`shardrpc/${cluster.options.name}/`).strings();
      assert.deepEqual(Object.values(all), [config]);
    });
  }

  it('are founded once by servers that start together', async (test) => {
    const { options } = await newCluster();
    const members = await Promise.all(
      [...'abcde'].map((name) => newMember(test, name, { ...options, slots: undefined })),
    );
    const shares = () => members.map(({ member }) => member.slots.length).sort();
    await until(() => String(shares()) === '204,205,205,205,205');
    assert.equal(new Set(members.flatMap(({ member }) => member.slots)).size, 1024);
  });

  it('carry the advertised address, with the real port', async (test) => {
    const { options } = await newCluster();
    const { member } = await newMember(test, 'a', { ...options, advertise: 'localhost:0' });
    assert.match(member.address, /^localhost:[1-9]\d+$/);
    assert.equal(await (await newClusterClient(test, options)).get(Post).visit('k'), 'a');
  });

  it('are not touched for bad options', async (test) => {
    const { etcd, options } = await newCluster();
    for (const [bad, message, address = '127.0.0.1:0'] of [
      [{ slots: 100 }, /slots must be a power of two/],
      [{ name: 'a/b' }, /name of a cluster/],
      [{ leaseMs: 5 }, /leaseMs/],
      [{ lease: 5 }, /lease/],
      [{ etcd: { hosts: [] } }, /etcd.hosts/],
      [{}, /Clients cannot connect to "0.0.0.0". Give advertise/, '0.0.0.0:0'],
    ])
      await assert.rejects(joinCluster(newServer(test), address, { ...options, ...bad }), message);
    assert.equal(await etcd.client.getAll().prefix(`shardrpc/${options.name}/`).count(), 0);
  });
});
