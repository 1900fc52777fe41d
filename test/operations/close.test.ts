import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { newCells } from '../fixtures/lab.js';
import { newClient, newServer, scratchFolder, until } from '../support/harness.js';
import { PLACES } from '../support/lab.js';
import { Feed, feedHandlers } from './feed.js';
import { recordingLogger } from './support.js';

const MODULE = new URL('./feed.ts', import.meta.url);
const NEVER_MS = 600_000;

/** One object for each of `disposals`. The first has the contract's name. */
async function startFeed(test, place, disposals = ['async']) {
  const [logger, cells] = [recordingLogger(), newCells()];
  const server = newServer(test, { shards: 1, logger, limits: { stuckShardMs: Infinity } });
  for (const [index, disposal] of disposals.entries()) {
    const [data, name] = [{ cells, id: index + 1, disposal }, index === 0 ? Feed.name : disposal];
    if (place === 'mount') server.mount(Feed, MODULE, { data, name });
    else server.bind(Feed, feedHandlers({ data }), { name });
  }
  const client = await newClient(test, (await server.listen(0)).address, { retransmit: false });
  return { server, logger, cells, feed: client.get(Feed) };
}

async function opened(stream) {
  const iterator = stream[Symbol.asyncIterator]();
  assert.equal((await iterator.next()).value, 'first');
  return iterator;
}

for (const place of PLACES) {
  it(`on ${place} tells endless streams to end, and disposes only of what is mounted`, async (test) => {
    const warned = test.mock.method(process, 'emitWarning');
    const { server, feed, logger, cells } = await startFeed(test, place);
    const streams = await Promise.all(Array.from({ length: 20 }, () => opened(feed.follow())));
    const closing = server.close({ timeoutMs: NEVER_MS });
    for (const stream of streams) {
      assert.equal((await stream.next()).value, 'UNAVAILABLE');
      assert.equal((await stream.next()).done, true);
    }
    await closing;
    assert.deepEqual([cells[0], logger.errors, warned.mock.callCount()], [place === 'mount' ? 1 : 0, [], 0]);
  });
}

it('disposes of the last mount first, and goes on after one that fails', async (test) => {
  const { server, logger, cells } = await startFeed(test, 'mount', ['sync', 'failing', 'async']);
  await server.close({ timeoutMs: NEVER_MS });
  assert.deepEqual([...cells.slice(0, 4)], [2, 2, 0, 1]);
  assert.deepEqual(logger.errors, ['shard 0 could not dispose of failing: the pool is gone']);
});

it('says what held it when it runs out of time', async (test) => {
  const { server, feed, logger } = await startFeed(test, 'mount', ['endless']);
  const calls = Promise.allSettled([feed.hang(), feed.hang()]);
  await opened(feed.endless());
  await server.close({ timeoutMs: 20 });
  await calls;
  assert.match(logger.errors[0], /its 20 ms, and gave up on 2 calls of test.Feed.hang, 1 open stream/);
  assert.match(logger.errors.at(-1), /gave up on shard 0: .* still disposing/);
});

it('is over while a shard is still blocked in a native call', async (test) => {
  // The folder's removal ends the call, and that comes only after the test.
  const path = join(scratchFolder(test), 'blocked');
  const { server, feed, logger } = await startFeed(test, 'mount', ['none']);
  const call = assert.rejects(feed.blockWhile(path));
  await until(() => existsSync(path));
  await server.close({ timeoutMs: 20 });
  await call;
  assert.equal(logger.errors.at(-1), 'close() gave up on shard 0: it is blocked');
});
