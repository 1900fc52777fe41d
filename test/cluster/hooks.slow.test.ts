import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { FencedFiles, StaleFence } from './fenced-files.js';
import { joinCluster } from '../../lib/cluster.js';
import { method, service, t } from '../../lib/index.js';
import { failsWith, gate, newClient, newServer, scratchFolder, until } from '../support/harness.js';
import { Ledger } from './contract.js';
import { newCluster, NO_ETCD } from './etcd.js';
import { newClusterClient, newMember, Post } from './members.js';

/** A cluster with one slot. */
const oneSlot = async (more) => {
  const { options } = await newCluster();
  return [{ ...options, slots: 1, ...more }, options];
};

describe('the hooks of a slot', { skip: NO_ETCD }, () => {
  it('run around its calls, with a fence that rises for each owner', async (test) => {
    const [joining, connecting] = await oneSlot();
    const events = [];
    const note =
      (event) =>
      ({ slot, fence }) =>
        void events.push([event, slot, fence]);
    const handlers = (name) => ({
      visit: (_key, context) => (note(`${name} call`)(context), name),
      loadSlot: note(`${name} load`),
      saveSlot: note(`${name} save`),
      dropSlot: note(`${name} drop`),
    });
    const a = await newMember(test, 'a', joining, handlers('a'));
    await a.has(1);
    await newMember(test, 'b', joining, handlers('b'));
    const post = (await newClusterClient(test, connecting)).get(Post);
    assert.equal(await post.visit('k'), 'a');
    await a.member.leave();
    assert.deepEqual(a.member.slots, []);
    assert.equal(await post.visit('k'), 'b');
    const [first, second] = [events[0][2], events.at(-1)[2]];
    assert(second > first);
    assert.deepEqual(events, [
      ...['load', 'call', 'save', 'drop'].map((event) => [`a ${event}`, 0, first]),
      ...['load', 'call'].map((event) => [`b ${event}`, 0, second]),
    ]);
  });

  it('hold calls back until a load succeeds', async (test) => {
    const [joining, connecting] = await oneSlot();
    let broken = true;
    const a = await newMember(test, 'a', joining, {
      visit: () => (broken ? 'too soon' : 'a'),
      loadSlot: () => assert(!broken, 'the disk is away'),
    });
    const visit = (await newClusterClient(test, connecting)).get(Post).visit('k');
    await until(
      () =>
        a.log.filter((line) => /loadSlot of "test.Post" failed for slot 0: the disk/.test(line)).length > 2,
    );
    broken = false;
    assert.equal(await visit, 'a');
  });

  it('keep the slot where it is, and serving, until a save succeeds', async (test) => {
    const [joining, connecting] = await oneSlot();
    let broken = true;
    const a = await newMember(test, 'a', joining, { saveSlot: () => assert(!broken, 'the disk is full') });
    await a.has(1);
    await newMember(test, 'b', joining);
    const post = (await newClusterClient(test, connecting)).get(Post);
    const left = a.member.leave();
    await until(() => a.log.some((line) => /keeps slot 0 for now: .*the disk is full/.test(line)));
    assert.equal(await post.visit('k'), 'a');
    broken = false;
    await left;
    assert.equal(await post.visit('k'), 'b');
  });

  it('make leave() reject with the cause if the server closes first', async (test) => {
    const [joining] = await oneSlot();
    const loaded = gate();
    const a = await newMember(test, 'a', joining, {
      loadSlot: loaded.open,
      saveSlot: () => assert.fail('the disk is full'),
    });
    await loaded;
    const left = assert.rejects(a.member.leave(), /without saving every slot: .*the disk is full/);
    await until(() => a.log.some((line) => line.includes('keeps slot 0')));
    await a.server.close({ timeoutMs: 0 });
    await left;
  });

  it('save only after the running handlers have finished', async (test) => {
    const [joining, connecting] = await oneSlot({ handoverMs: 60_000 });
    const [started, finish, events] = [gate(), gate(), []];
    const a = await newMember(test, 'a', joining, {
      visit: () => (started.open(), finish.then(() => (events.push('finished'), 'a'))),
      saveSlot: () => void events.push('saved'),
    });
    const visit = (await newClusterClient(test, connecting)).get(Post).visit('k');
    await started;
    const left = a.member.leave();
    await a.has(0);
    await (await newClient(test, a.member.address)).get(Post).name();
    finish.open();
    assert.equal(await visit, 'a');
    await left;
    assert.deepEqual(events, ['finished', 'saved']);
  });

  it('abort a handler that takes too long, and do not let it report success after the save', async (test) => {
    const [joining, connecting] = await oneSlot({ handoverMs: 10 });
    const [started, finish] = [gate(), gate()];
    const a = await newMember(test, 'a', joining, {
      visit: (_key, { signal }) => (started.open(signal), finish),
    });
    const visit = (await newClusterClient(test, connecting)).get(Post).visit('k');
    const signal = await started;
    await a.member.leave();
    assert(signal.aborted);
    finish.open('late');
    await failsWith(visit, 'NOT_OWNER', 'executed', /may not have been saved/);
  });

  it('load again on the thread that replaces a dead shard', async (test) => {
    const [joining, connecting] = await oneSlot();
    const folder = scratchFolder(test);
    const files = new FencedFiles(join(folder, 'slots'));
    await files.take(0, 1);
    await files.save(0, 1, '[["k",[7]]]');
    writeFileSync(join(folder, 'journal'), '');
    const server = newServer(test, { shards: 1 });
    server.mount(Ledger, new URL('./handlers.ts', import.meta.url), { data: folder });
    await joinCluster(server, '127.0.0.1:0', joining);
    const ledger = (await newClusterClient(test, connecting)).get(Ledger);
    await ledger.append('k', 8);
    const crash = failsWith(ledger.exit('k'), 'SHARD_CRASHED', 'executed');
    await Promise.all([crash, ledger.append('k', 9), ledger.append('k', 10)]);
    assert.deepEqual(await ledger.read('k'), [7, 9, 10]);
    assert.equal(readFileSync(join(folder, 'journal'), 'utf8').match(/"loaded"/g).length, 2);
    await server.close();
  });

  it('cannot share a name with a method', async (test) => {
    const [joining] = await oneSlot();
    const server = newServer(test);
    server.bind(service('test.Clash', { saveSlot: method([], t.void) }), { saveSlot() {} });
    await assert.rejects(joinCluster(server, '127.0.0.1:0', joining), /test.Clash has a method saveSlot/);
  });
});

it("these tests' store refuses a stale fence", async (test) => {
  const files = new FencedFiles(scratchFolder(test));
  assert.equal(await files.take(3, 10), '');
  await files.save(3, 10, 'old');
  assert.equal(await files.take(3, 20), 'old');
  await assert.rejects(files.save(3, 10, 'late'), StaleFence);
  await assert.rejects(files.take(3, 15), StaleFence);
  assert.equal(await files.take(3, 30), 'old');
});
