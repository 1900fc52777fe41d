import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { memory, sqlite } from '../../lib/state.js';
import { inLanes, scratchFolder, until } from '../support/harness.js';
import { startWorkshop } from './start-workshop.js';
import { Declined } from './workshop.js';

const STORES = { memory, sqlite: (test) => sqlite(join(scratchFolder(test), 'workshop.db')) };

for (const [name, newStore] of Object.entries(STORES)) {
  describe(`messages on ${name}`, { concurrency: true }, () => {
    it('are dead letters after five tries, and then let the next one pass', async (test) => {
      const { server, shop, cells, newCell, awaitNotes, logged } = await startWorkshop(test, {
        store: newStore(test),
      });
      const tries = newCell();
      await shop.write('a', [
        [
          'send',
          'b',
          [
            ['note', 'lost'],
            ['count', tries],
            ['failUnless', newCell()],
          ],
        ],
        ['send', 'b', [['note', 'next']]],
      ]);
      assert.deepEqual([await awaitNotes('b', 1), cells[tries]], [['next'], 5]);
      assert.match(logged.at(-1), /is a dead letter: RangeError: secret/);
      await until(() => server.stats().store.deadLetters === 1 && server.stats().store.pendingMessages === 0);
    });

    it('from thousands of keys to one are each applied once, in order', async (test) => {
      const { server, shop, cells, newCell } = await startWorkshop(test, {
        store: newStore(test),
        shards: 2,
      });
      const SENDERS = 2000;
      const runs = newCell();
      const send = (at) =>
        shop.write(`sender ${at}`, [
          ['send', 'hot', [['putCount', `${at} first`, runs]]],
          ['send', 'hot', [['putCount', `${at} second`, runs]]],
        ]);
      await inLanes(200, (at) => at < SENDERS, send);
      await until(() => server.stats().store.committedCalls >= 3 * SENDERS);
      const turns = new Map((await shop.read('hot', [['list']]))[0]);
      assert.deepEqual([turns.size, cells[runs]], [2 * SENDERS, 2 * SENDERS]);
      for (let at = 0; at < SENDERS; at++)
        assert(Number(turns.get(`${at} first`)) < Number(turns.get(`${at} second`)));
    });

    it('outlast a restart, as do rows and idempotency keys, also under keys with a NUL', async (test) => {
      const store = newStore(test);
      const KEYS = ['a', 'a\0b', 'a\0c'];
      async function callEach({ shop }) {
        const keyed = (idempotencyKey) => withOptions(shop, { idempotencyKey });
        for (const key of KEYS) {
          const steps = [
            ['note', key],
            ['put', key, key],
            ['send', key, [['note', 'rang']], { delayMs: 500, id: key }],
          ];
          assert.deepEqual(await keyed('k\0a').write(key, steps), [1, null, null]);
          await assert.rejects(keyed('k\0b').write(key, [['decline']]), Declined);
        }
      }
      const first = await startWorkshop(test, { store });
      await callEach(first);
      await first.client.close();
      await first.server.close();
      const second = await startWorkshop(test, { store, shards: 2 });
      await callEach(second);
      for (const key of KEYS) {
        assert.deepEqual(await second.awaitNotes(key, 2), [key, 'rang']);
        assert.deepEqual(await second.shop.read(key, [['list']]), [[[key, key]]]);
      }
    });
  });
}
