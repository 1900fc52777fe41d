import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { method, service, t, withOptions } from '../../lib/index.js';
import { RECORDS_PER_WAKE_UP } from '../../lib/shard/channel.js';
import { Lab, newCells, openGate } from '../fixtures/lab.js';
import { failsWith, newClient, newServer, scratchFolder, serve, until } from '../support/harness.js';
import { LAB_MODULE, startLab } from '../support/lab.js';

const Tiny = service('Tiny', { ask: method([], t.string) });

function moduleWith(test, name, source) {
  const path = join(scratchFolder(test), name);
  writeFileSync(path, source);
  return pathToFileURL(path);
}

it('sends a key to one shard from every client, and spreads the keys', async (test) => {
  const { lab, address, server } = await startLab(test, 'mount', { server: { shards: 3 } });
  const keys = Array.from({ length: 300 }, (_, n) => `key ${n} é`);
  const places = await Promise.all(keys.map((key) => lab.where(key)));
  const other = (await newClient(test, address)).get(Lab);
  assert.deepEqual(await Promise.all(keys.map((key) => other.where(key))), places);
  for (const [shard, { calls }] of server.stats().shards.entries()) {
    assert.equal(calls, 2 * places.filter((place) => place === shard).length);
    assert(calls > 100);
  }
});

it('lets a shard start on a large batch while the poll manager is still reading it', async (test) => {
  const { lab, cells, server, client } = await startLab(test, 'mount');
  server.bind(Tiny, {
    ask() {
      // Blocking here keeps the poll manager's turn from ending.
      for (let left = 10_000; left > 0 && Atomics.load(cells, 1) === 0; left--) Atomics.wait(cells, 1, 0, 1);
      return Atomics.load(cells, 1) > 0 ? 'started' : 'idle';
    },
  });
  const counts = Array.from({ length: RECORDS_PER_WAKE_UP }, () => lab.count(1));
  assert.equal(await client.get(Tiny).ask(), 'started');
  assert.equal((await Promise.all(counts)).at(-1), RECORDS_PER_WAKE_UP);
});

it('sends a call without a key to the least loaded shard', async (test) => {
  const { lab, cells, server } = await startLab(test, 'mount', { server: { shards: 2 } });
  const held = [lab.hold(1), lab.hold(1)];
  await until(() => cells[1] === 2);
  const idle = server.stats().shards.findIndex((shard) => shard.callsInFlight === 0);
  for (let n = 0; n < 10; n++) assert.equal(await lab.anywhere(), idle);
  openGate(cells);
  await Promise.all(held);
});

it('keeps a service to as many shards as its mount says', async (test) => {
  const { stub } = await serve(test, Lab, LAB_MODULE, { mount: { shards: 1, data: newCells() } });
  const places = await Promise.all(Array.from({ length: 50 }, (_, n) => stub.where(`${n}`)));
  assert.deepEqual(new Set(places), new Set([0]));
});

it('loads JavaScript, CommonJS and TypeScript modules, and async factories', async (test) => {
  const server = newServer(test, { shards: 1 });
  const sources = {
    'a b é.mjs': `export default { ask: () => 'a b é.mjs' };`,
    'b.cjs': `module.exports = { ask: () => 'b.cjs' };`,
    'c.mts': `const name: string = await Promise.resolve('c.mts'); export default { ask: () => name };`,
    'd.ts': `enum E { name = 'd.ts' } export default { ask: () => E.name };`,
    'e.mjs': `export default async ({ shard, shards, data }) => ({ ask: () => shard === 0 && shards === 1 && data });`,
  };
  for (const [name, source] of Object.entries(sources))
    server.mount(Tiny, moduleWith(test, name, source), { name, data: name });
  const client = await newClient(test, (await server.listen(0)).address);
  for (const name of Object.keys(sources)) assert.equal(await client.get(Tiny, name).ask(), name);
});

for (const [what, source, message] of [
  ['throws', `throw new RangeError('no database');`, /Cannot mount Tiny from .*no database/],
  ['does not parse', `export default {`, /Cannot mount Tiny/],
  ['lacks a method', `export default {};`, /lacks the method ask of Tiny/],
  ['has no default export', `export const ask = () => '';`, /default export must be an object/],
  ['exits', `process.exit(4);`, /died while it started/],
]) {
  it(`rejects listen with the cause when the module ${what}`, async (test) => {
    const server = newServer(test);
    server.mount(Tiny, moduleWith(test, 'bad.mjs', source));
    await assert.rejects(
      server.listen(0),
      (error) => message.test(error.message) && error.cause instanceof Error,
    );
  });
}

for (const how of ['exit', 'timer']) {
  it(`replaces a shard that dies by ${how}: started calls fail, and the others run once, in order`, async (test) => {
    const { lab, cells, server } = await startLab(test, 'mount');
    const held = failsWith(lab.hold(1), 'SHARD_CRASHED', 'executed');
    await until(() => cells[1] === 1);
    const fatal = failsWith(
      lab.die(how),
      'SHARD_CRASHED',
      'executed',
      how === 'exit' ? /code: 3/ : /from a timer/,
    );
    // More than a ring holds, and some that go beside it.
    const large = [1, 2, 3].map((n) => lab.echo(new Uint8Array(200_000).fill(n)));
    const counts = await Promise.allSettled(Array.from({ length: 10_000 }, () => lab.count(2)));
    await Promise.all([held, fatal]);
    assert.deepEqual(
      counts.map((count) => count.value),
      counts.map((_, at) => at + 1),
    );
    assert.deepEqual(
      (await Promise.all(large)).map((bytes) => bytes[199_999]),
      [1, 2, 3],
    );
    assert.deepEqual([cells[1], cells[2], server.stats().shards[0].restarts], [1, 10_000, 1]);
  });
}

it('does not start a call that expired or was cancelled in the queue', async (test) => {
  const { lab, cells, server, client } = await startLab(test, 'mount');
  const blocked = lab.block(1);
  await until(() => cells[1] === 1);
  const controller = new AbortController();
  const cancelled = failsWith(
    withOptions(lab, { signal: controller.signal }).count(2),
    'CANCELLED',
    'unknown',
  );
  await until(() => server.stats().callsInFlight === 2);
  controller.abort();
  await Promise.all([
    cancelled,
    failsWith(withOptions(lab, { timeoutMs: 50 }).count(2), 'TIMEOUT', 'unknown'),
  ]);
  // A round trip behind the cancellations, which the poll manager answers by itself.
  await failsWith(client.get(Tiny).ask(), 'UNKNOWN_METHOD', 'not-executed');
  openGate(cells);
  await blocked;
  assert.equal(await lab.count(2), 1);
});
