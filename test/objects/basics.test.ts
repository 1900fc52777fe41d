import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { release } from '../../lib/index.js';
import handlers, { Pet } from '../fixtures/zoo-handlers.js';
import { Animal, Escaped, Zoo } from '../fixtures/zoo.js';
import { failsWith, inLanes, serve, until } from '../support/harness.js';
import { quickOrFull } from '../support/scale.js';

const MODULE = new URL('../fixtures/zoo-handlers.ts', import.meta.url);

for (const [place, lossy] of [
  ['bind', 0],
  ['mount', 0],
  ['bind', 10],
  ['mount', 10],
]) {
  describe(`objects on ${place}, ${lossy}% lossy`, () => {
    async function start(test) {
      const served = await serve(test, Zoo, place === 'bind' ? handlers : MODULE, {
        server: { lossy, shards: quickOrFull(lossy === 0 ? 2 : 1, 2) },
        client: { lossy },
      });
      const counts = () =>
        [served.server, served.client].flatMap((side) => Object.values(side.stats().references));
      return { ...served, emptied: () => until(() => counts().every((count) => count === 0)) };
    }

    it('gives one stub per object, counts each receipt, and hands the original back', async (test) => {
      const { stub: zoo, emptied } = await start(test);
      const [first, second] = await Promise.all([zoo.adopt('Rex'), zoo.adopt('Rex')]);
      assert.equal(first, second);
      assert.equal(await zoo.isOriginal(first), true);
      release(first);
      assert.equal(await second.name(), 'Rex');
      release(second);
      await failsWith(second.name(), 'OBJECT_GONE', 'not-executed');
      await emptied();
    });

    it('runs each callback once, also when it calls the server in turn', async (test) => {
      const { stub: zoo, emptied } = await start(test);
      const calls = quickOrFull(40, 200);
      let runs = 0;
      const down = async (n) => (runs++, n === 0 ? 0 : 1 + (await zoo.ask(down, n - 1)));
      await inLanes(
        20,
        (n) => n < calls,
        async () => assert.equal(await zoo.ask(down, 4), 4),
      );
      assert.equal(runs, 5 * calls);
      await assert.rejects(
        zoo.ask(() => Promise.reject(new Escaped('from the client')), 0),
        Escaped,
      );
      await emptied();
    });

    it("reaches a client's named object through the peer", async (test) => {
      const { stub: zoo, client } = await start(test);
      client.bind(Animal, new Pet('Tom'), { name: 'cat' });
      assert.equal(await zoo.greetPeer('cat'), 'Tom');
      assert.equal(
        (await failsWith(zoo.greetPeer('dog'), 'HANDLER_FAILED', 'executed')).cause.code,
        'OBJECT_GONE',
      );
    });

    it('streams in both directions, with the items before an error delivered first', async (test) => {
      const { stub: zoo, emptied } = await start(test);
      const count = quickOrFull(5000, 50_000);
      assert.equal(await zoo.sum(await zoo.count(count)), (count * (count - 1)) / 2);
      const seen = [];
      await assert.rejects(async () => {
        for await (const n of zoo.count(-100)) seen.push(n);
      }, Escaped);
      assert.deepEqual(seen, [...Array(100).keys()]);
      for await (const n of zoo.count(2 ** 31 - 1)) if (n === 5) break;
      await emptied();
    });
  });
}
