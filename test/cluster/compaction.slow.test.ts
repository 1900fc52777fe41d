import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { Follower } from '../../lib/cluster/follower.js';
import { Keys, writeMember } from '../../lib/cluster/records.js';
import { until } from '../support/harness.js';
import { newCluster, NO_ETCD, openEtcd } from './etcd.js';

describe('a watch that resumes', { skip: NO_ETCD }, () => {
  it('misses no member that died at the compacted revision', async (test) => {
    const { etcd: server, options } = await newCluster();
    const etcd = await openEtcd(test, options.etcd);
    const keys = new Keys(options.name);
    await etcd.transact({}, { [keys.member('1')]: writeMember({ address: '127.0.0.1:1', leaving: false }) });
    const follower = new Follower(etcd, keys, { write() {} });
    await follower.load();
    assert.equal(follower.map.members.size, 1);

    const revision = await etcd.transact({}, { [keys.member('1')]: undefined });
    await server.client.kv.compact({ revision, physical: true });
    void follower.follow(() => {});
    await until(() => follower.map.members.size === 0, 5000).finally(() => follower.stop());
  });

  it('passes on nothing twice, and goes on if only what it has seen is compacted', async (test) => {
    const { etcd: server, options } = await newCluster();
    const etcd = await openEtcd(test, options.etcd);
    const revision = await etcd.transact({}, { 'twice/old': '' });
    await server.client.kv.compact({ revision, physical: true });
    await etcd.transact({}, { 'twice/new': '' });
    const seen = [];
    assert(await etcd.watch('twice/', revision, 1500, ({ entries }) => seen.push(...entries)));
    assert.deepEqual(
      seen.map(({ key }) => key),
      ['twice/new'],
    );
  });
});
