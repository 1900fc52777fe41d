import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { NO_ETCD } from '../cluster/etcd.js';
import { NO_POSTGRES, removeFenceCheck } from '../support/postgres.js';
import { Rig } from './rig.js';

const follower = async ({ etcd }) => {
  const leader = await etcd.leader();
  return etcd.nodes.find((node) => node !== leader);
};

const FAULTS = {
  async 'a server is killed'(rig) {
    await rig.removeServer('SIGKILL');
    await rig.recovered();
    await rig.addServer();
  },
  async 'a server is stopped past its lease'(rig) {
    const thaw = await rig.freezeServer();
    await thaw();
  },
  'a server is added': (rig) => rig.addServer(2),
  'a server is removed': (rig) => rig.removeServer('SIGTERM'),
  async "etcd's leader is killed"(rig) {
    const node = await rig.etcd.leader();
    await node.kill();
    await sleep(3000);
    await node.restart();
  },
  async 'an etcd follower hangs while a server is killed'(rig) {
    const node = await follower(rig);
    node.hang();
    await rig.removeServer('SIGKILL');
    await rig.addServer();
    await rig.recovered();
    node.resume();
  },
  async "etcd's leader hangs"(rig) {
    const node = await rig.etcd.leader();
    node.hang();
    await sleep(6000);
    node.resume();
  },
  async 'PostgreSQL is restarted with -m immediate'({ database }) {
    await database.crash();
    await sleep(1000);
    await database.start();
  },
  async 'a server is killed while PostgreSQL is down'(rig) {
    await rig.database.crash();
    await rig.removeServer('SIGKILL');
    await rig.settled();
    await rig.database.start();
    await rig.addServer();
  },
  async 'connections to PostgreSQL are cut, before and after their commits arrive'({ servers }) {
    for (let cut = 0; cut < 30; cut++) {
      const { relay } = servers[cut % servers.length];
      relay.dropping[cut % 2 ? 'requests' : 'replies'] = true;
      await sleep(50);
      relay.cut();
      await sleep(100);
    }
  },
  async 'a server loses its database in mid-commit, and then its lease'(rig) {
    const [{ relay }] = rig.servers;
    relay.dropping.replies = true;
    await sleep(200);
    const thaw = await rig.freezeServer();
    relay.cut();
    await thaw();
  },
};

describe('the bank in a cluster', { skip: NO_ETCD || NO_POSTGRES }, () => {
  it('fails no call, and loses and doubles none, through every fault', async (test) => {
    const rig = await new Rig(test).start();
    try {
      for (const [name, fault] of Object.entries(FAULTS)) {
        await fault(rig);
        await rig.recovered();
        test.diagnostic(`${name}: ${rig.load.acknowledged} writes so far`);
      }
      assert.deepEqual((await rig.violations()).slice(0, 20), []);
      assert.match(rig.log, /lost its lease/);
      assert.match(rig.log, /the store cannot be reached/);
    } catch (error) {
      console.log(rig.log);
      throw error;
    }
  });

  it('is caught by the checker when commits pass without their fences', async (test) => {
    let violations = [];
    // What the network happens to hold back may be a read or an empty commit, which does no harm without a fence.
    for (let attempt = 1; attempt <= 4 && violations.length === 0; attempt++) {
      await test.test(`attempt ${attempt}`, async (test) => {
        const rig = await new Rig(test).start();
        await removeFenceCheck(rig.database.url);
        const thaw = await rig.freezeServer();
        await rig.load.stop();
        await thaw();
        violations = await rig.violations();
      });
    }
    test.diagnostic(violations.slice(0, 3).join('; '));
    assert.match(violations.join('\n'), /^(lost|doubled|torn): /m);
  });
});
