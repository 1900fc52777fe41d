import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { connectCluster, joinCluster } from '../../lib/cluster.js';
import { method, service, t } from '../../lib/index.js';
import { failsWith, newClient, newServer, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { newCluster, NO_ETCD } from './etcd.js';
import { newClusterClient, newMember, Post } from './members.js';

const KEYS = Array.from({ length: 40 }, (_, n) => `key-${n}`);
const visitAll = (post) => Promise.all(KEYS.map((key) => post.visit(key)));

async function pair(test, options) {
  const members = [await newMember(test, 'a', options), await newMember(test, 'b', options)];
  await until(() => members.every(({ member }) => member.slots.length === 2));
  return members;
}

describe('routing in a cluster', { skip: NO_ETCD }, () => {
  it('gives each key one owner, and every other server refuses it', async (test) => {
    const { options } = await newCluster();
    const [a] = await pair(test, options);
    const owners = await visitAll((await newClusterClient(test, options)).get(Post));
    assert.deepEqual(new Set(owners), new Set(['a', 'b']));
    const direct = (await newClient(test, a.member.address)).get(Post);
    for (const [at, key] of KEYS.entries()) {
      if (owners[at] === 'a') assert.equal(await direct.visit(key), 'a');
      else await failsWith(direct.visit(key), 'NOT_OWNER', 'not-executed');
    }
  });

  it("gives a call the id that the client's interceptor saw, on whichever member runs it", async (test) => {
    const { options } = await newCluster();
    const handlers = { visit: (_key, { callId }) => callId };
    const a = await newMember(test, 'a', options, handlers);
    await a.has(4);
    const seen = [];
    const interceptors = [(call, next) => (seen.push(call.callId), next())];
    const post = (await newClusterClient(test, { ...options, interceptors })).get(Post);
    const joining = newMember(test, 'b', options, handlers).then((b) => b.has(2));
    let joined = false;
    void joining.finally(() => (joined = true));
    const ids = [];
    // Calls that are refused for a slot that moves meanwhile are sent again.
    while (!joined) ids.push(...(await visitAll(post)));
    ids.push(...(await visitAll(post)));
    assert.deepEqual(ids, seen);
    assert.equal(new Set(ids).size, ids.length);
  });

  it('sends nothing to etcd for a call', async (test) => {
    const { etcd, options } = await newCluster();
    await pair(test, options);
    const relay = await startRelay(test, etcd.address);
    const post = (await newClusterClient(test, { ...options, etcd: { hosts: relay.address } })).get(Post);
    relay.refusing = true;
    relay.cut();
    assert.deepEqual(new Set(await visitAll(post)), new Set(['a', 'b']));
  });

  it('catches up after its watch was cut and the changes were compacted', async (test) => {
    const { etcd, options } = await newCluster();
    const a = await newMember(test, 'a', options);
    await a.has(4);
    const relay = await startRelay(test, etcd.address);
    const log = [];
    const write = (_fields, message) => log.push(message);
    const logger = { debug() {}, info: write, warn: write, error: write };
    const post = (await newClusterClient(test, { ...options, etcd: { hosts: relay.address }, logger })).get(
      Post,
    );
    relay.refusing = true;
    relay.cut();
    const b = await newMember(test, 'b', options);
    await a.member.leave();
    await b.has(4);
    const { header } = await etcd.client.put('other').value('');
    await etcd.client.kv.compact({ revision: header.revision, physical: true });

    const visits = visitAll(post);
    relay.refusing = false;
    assert.deepEqual(new Set(await visits), new Set(['b']));
    assert.match(log.join('\n'), /cannot follow etcd[^]*as after a compaction/);
  });

  it('joins again when its lease is revoked', async (test) => {
    const { etcd, options } = await newCluster();
    const fences = [];
    const a = await newMember(
      test,
      'a',
      { ...options, slots: 1 },
      {
        visit: (_key, { fence }) => (fences.push(fence), 'a'),
        saveSlot: () => void fences.push('saved'),
      },
    );
    const post = (await newClusterClient(test, options)).get(Post);
    await post.visit('k');
    await etcd.client.leaseClient.leaseRevoke({
      ID: await etcd.client.get(`shardrpc/${options.name}/slots/0`).string(),
    });
    await until(() => a.log.filter((line) => line.startsWith('joined')).length === 2);
    await post.visit('k');
    assert.equal(fences.length, 2);
    assert(fences[1] > fences[0]);
  });

  it('re-routes a call with a callback, and one that returns a stream', async (test) => {
    const { options } = await newCluster();
    const Feed = service('test.Feed', {
      tell: method([t.string, t.callback([t.string], t.void)], t.void, { shardBy: 0 }),
      list: method([t.string], t.stream(t.string), { shardBy: 0 }),
    });
    const start = (name) => {
      const server = newServer(test);
      server.bind(Feed, {
        tell: (_key, listener) => listener(name),
        async *list() {
          yield name;
        },
      });
      return joinCluster(server, '127.0.0.1:0', { ...options, slots: 1 });
    };
    const a = await start('a');
    const feed = (await newClusterClient(test, options)).get(Feed);
    const heard = [];
    const hear = async () => {
      await feed.tell('k', (name) => void heard.push(name));
      for await (const name of await feed.list('k')) heard.push(name);
    };
    await hear();
    await a.leave();
    const later = hear();
    await start('b');
    await later;
    assert.deepEqual(heard, ['a', 'a', 'b', 'b']);
  });

  it('says that a cluster has no servers, or that etcd is not there', async (test) => {
    const { etcd, options } = await newCluster();
    await failsWith(connectCluster(options), 'UNAVAILABLE', 'not-executed', /it has no servers/);
    const relay = await startRelay(test, etcd.address);
    relay.refusing = true;
    const away = { ...options, etcd: { hosts: relay.address } };
    await failsWith(connectCluster(away), 'UNAVAILABLE', 'not-executed', /etcd at 127.0.0.1:\d+ failed/);
    await assert.rejects(
      newMember(test, 'a', away),
      /Cannot join the cluster c\d+: etcd at 127.0.0.1:\d+ failed/,
    );
  });
});
