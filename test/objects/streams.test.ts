import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { release, withOptions } from '../../lib/index.js';
import handlers from '../fixtures/feeds-handlers.js';
import { Dry, Feeds } from '../fixtures/feeds.js';
import { newCells } from '../fixtures/lab.js';
import { failsWith, gate, newClient, serve, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { quickOrFull } from '../support/scale.js';

const MODULE = new URL('../fixtures/feeds-handlers.ts', import.meta.url);
/** Of 64 KiB each, so 1 GiB at full size. */
const BLOCKS = quickOrFull(1024, 16_384);
const ENDLESS = 2 ** 31 - 1;
const numberOf = (block) => Buffer.from(block.buffer, block.byteOffset).readInt32LE(block.length - 4);

async function start(test, place, options = {}) {
  const cells = newCells();
  const target = place === 'bind' ? handlers({ data: cells }) : MODULE;
  const served = await serve(test, Feeds, target, {
    ...options,
    server: { shards: 1, ...options.server },
    mount: { data: cells },
  });
  const counts = (client) =>
    [served.server, client].flatMap((side) => Object.values(side.stats().references));
  const emptied = (client = served.client) => until(() => counts(client).every((count) => count === 0));
  return { ...served, feeds: served.stub, cells, emptied };
}

async function all(stream) {
  const items = [];
  for await (const item of stream) items.push(item);
  return items;
}

for (const place of ['bind', 'mount']) {
  describe(`streams on ${place}`, () => {
    it('moves bulk data with the producer never far ahead, while small calls flow', async (test) => {
      const { feeds, cells, server, emptied } = await start(test, place);
      let [next, lead, kept] = [0, 0, 0];
      for await (const block of feeds.blocks(1, BLOCKS, 65_536)) {
        assert.equal(numberOf(block), next++);
        if (next % 64 !== 0) continue;
        // The consumer stands still for a round trip, and the producer may run ahead if it can.
        await feeds.ping();
        lead = Math.max(lead, cells[1] - next);
        kept = Math.max(kept, server.stats().replyWindow.keptBytes);
      }
      assert.equal(next, BLOCKS);
      assert(lead > 0 && lead <= 24, `the producer led by ${lead} blocks`);
      assert(kept < 4 << 20, `${kept} bytes of replies were kept`);
      await emptied();
    });

    it('loses and repeats no item across cuts, in both directions at once', async (test) => {
      const { feeds, server, emptied } = await start(test, place, {
        server: { lossy: 10 },
        client: { lossy: 10 },
      });
      function* numbers() {
        for (let n = 0; n < quickOrFull(2000, 20_000) || server.stats().reconnections < 20; n++)
          yield (sent = n);
      }
      let [sent, next] = [-1, 0];
      for await (const n of feeds.double(numbers())) assert.equal(n, 2 * next++);
      assert.equal(next, sent + 1);
      await emptied();
    });

    it('ends the producer on break, release, a signal and close, also while it waits', async (test) => {
      const { feeds, cells, client, server } = await start(test, place);
      const controller = new AbortController();
      const cancellers = [
        (stream) => stream.return(),
        release,
        () => controller.abort('enough'),
        () => client.close(),
      ];
      for (const [at, cancel] of cancellers.entries()) {
        const stream = await (at === 2 ? withOptions(feeds, { signal: controller.signal }) : feeds).idle(
          2 * at,
        );
        assert.deepEqual(await stream.next(), { done: false, value: 'hello' });
        const waiting = stream.next();
        void cancel(stream);
        if (at < 2) assert.equal((await waiting).done, true);
        else await assert.rejects(waiting, { code: 'CANCELLED' });
        await until(() => cells[2 * at + 1] === 1);
      }
      await until(() => server.stats().references.exported === 0 && server.stats().callsInFlight === 0);
    });

    it("ends a client's producer when the handler stops reading, and carries its error to the handler", async (test) => {
      const { feeds, emptied } = await start(test, place);
      const ended = gate();
      async function* sevens() {
        try {
          for (;;) yield 7;
        } finally {
          ended.open();
        }
      }
      assert.equal(await feeds.first(sevens()), 7);
      await ended;
      async function* drying() {
        yield 1;
        throw new Dry('no more');
      }
      const doubled = await feeds.double(drying());
      assert.equal((await doubled.next()).value, 2);
      await assert.rejects(doubled.next(), Dry);
      assert.equal((await doubled.next()).done, true);
      await emptied();
    });

    it('fails at an item that does not fit, after those before it, and ends the producer', async (test) => {
      const { feeds, cells, emptied } = await start(test, place);
      for (const [cell, how, code] of [
        [0, 'type', 'BAD_REPLY'],
        [2, 'size', 'TOO_LARGE'],
      ]) {
        const stream = await feeds.faulty(cell, how);
        assert.deepEqual((await stream.next()).value, Uint8Array.of(1));
        await failsWith(stream.next(), code, 'executed', /an item/);
        await until(() => cells[cell + 1] === 1);
      }
      await failsWith(feeds.first('123'), 'BAD_ARGUMENTS', 'not-executed', /an async iterable/);
      await emptied();
    });

    it('releases the references in items that were fetched and never used', async (test) => {
      const { feeds, emptied } = await start(test, place);
      for await (using item of feeds.items(0)) if ((await item.number()) === 40) break;
      await emptied();
    });

    it('takes arrays and Node streams, nested in a result, and items near the frame limit', async (test) => {
      const { feeds, emptied } = await start(test, place, { server: { limits: { maxFrameBytes: 8192 } } });
      const { a, b } = await feeds.pair();
      assert.deepEqual(
        [await all(a), await all(b)],
        [
          [1, 2],
          ['x', 'y'],
        ],
      );
      const count = quickOrFull(300, 3000);
      for (const size of [4, 1000, 3000, 7800]) {
        assert.deepEqual((await all(feeds.blocks(0, count, size))).map(numberOf), [...Array(count).keys()]);
      }
      await emptied();
    });

    it('outlasts the deadline of its call, and is finished by a server that shuts down', async (test) => {
      const { feeds, server } = await start(test, place);
      await feeds.ping();
      const stream = await withOptions(feeds, { timeoutMs: 400 }).blocks(0, 5000, 1000);
      await new Promise((resolve) => setTimeout(resolve, 450));
      const closed = server.close({ timeoutMs: 60_000 });
      assert.equal((await all(stream)).length, 5000);
      await closed;
    });
  });
}

it('fails a stream whose shard dies, rather than ending it', async (test) => {
  const { feeds, emptied } = await start(test, 'mount');
  const stream = await feeds.blocks(0, ENDLESS, 8);
  await stream.next();
  await failsWith(feeds.die(), 'SHARD_CRASHED', 'executed');
  await assert.rejects(all(stream), ({ code }) => code === 'OBJECT_GONE' || code === 'SHARD_CRASHED');
  await emptied();
});

it('fails a stream whose server stays away for longer than the lease', async (test) => {
  const { address, emptied, cells } = await start(test, 'bind', { server: { leaseMs: 400 } });
  const relay = await startRelay(test, address);
  const client = await newClient(test, relay.address);
  const stream = await client.get(Feeds).idle(0);
  await stream.next();
  relay.refusing = true;
  relay.cut();
  await assert.rejects(stream.next(), ({ code }) => code === 'SESSION_EXPIRED' || code === 'OBJECT_GONE');
  await emptied(client);
  assert.equal(cells[1], 1);
});

it('refuses a stream past maxStreams, and keeps the others going at maxCallsInFlight', async (test) => {
  const { feeds, emptied } = await start(test, 'bind', {
    server: { limits: { maxStreams: 3, maxCallsInFlight: 1 } },
  });
  const streams = [
    await feeds.blocks(0, 100, 4),
    await feeds.blocks(0, 100, 4),
    await feeds.blocks(0, 100, 4),
  ];
  await failsWith(feeds.blocks(0, 100, 4), 'OVERLOADED', 'executed', /maxStreams \(3\)/);
  assert.deepEqual(
    (await Promise.all(streams.map(all))).map((items) => items.length),
    [100, 100, 100],
  );
  await emptied();
});
