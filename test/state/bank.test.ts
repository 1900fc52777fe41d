import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { memory, sqlite } from '../../lib/state.js';
import { failsWith, newClient, newServer, scratchFolder, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { Account, InsufficientFunds } from './bank.js';

const STORES = { memory, sqlite: (test) => sqlite(join(scratchFolder(test), 'data', 'bank.db')) };
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };
const times = (length, make) => Array.from({ length }, (_, at) => make(at));

async function startBank(test, store, address = 0, shards = 2) {
  const cells = new Int32Array(new SharedArrayBuffer(8));
  const server = newServer(test, { store, shards, logger: SILENT });
  server.mount(Account, new URL('./bank-handlers.ts', import.meta.url), { data: cells });
  return { server, cells, ...(await server.listen(address)) };
}

for (const [name, newStore] of Object.entries(STORES)) {
  describe(`a bank on ${name}`, () => {
    it('runs one call at a time for a key, and commits all of a call or nothing', async (test) => {
      const { address, server } = await startBank(test, newStore(test));
      const bank = (await newClient(test, address)).get(Account);
      assert.deepEqual(
        await Promise.all(times(100, () => bank.slowDeposit('a', 1n))),
        times(100, (at) => BigInt(at + 1)),
      );
      await assert.rejects(bank.transfer('a', 'b', 101n), InsufficientFunds);
      await Promise.all([bank.transfer('a', 'b', 30n), bank.transfer('a', 'b', 20n, 30)]);
      await until(async () => (await bank.balanceOf('a', 'b')) === 50n);
      assert.deepEqual(await bank.history('a'), [
        ['00000000', -30n],
        ['00000001', -20n],
      ]);
      await until(() => server.stats().store.pendingMessages + server.stats().store.pendingTimers === 0);
      await failsWith(bank.credit('a', 1n), 'UNKNOWN_METHOD', 'not-executed');
      await assert.rejects(bank.balanceOf('a', 'a'), ({ cause }) => cause.code === 'DEADLOCK');
      const once = withOptions(bank, { idempotencyKey: 'k' });
      assert.deepEqual(await Promise.all([once.deposit('a', 5n), once.deposit('a', 5n)]), [55n, 55n]);
      await failsWith(once.deposit('a', 6n), 'IDEMPOTENCY_CONFLICT', 'not-executed');
    });

    it('applies each call once though its shard dies, and fails only the call that keeps killing it', async (test) => {
      const { address, cells } = await startBank(test, newStore(test), 0, 1);
      const bank = (await newClient(test, address)).get(Account);
      const before = times(200, (at) => bank.deposit(`key ${at % 7}`, 1n));
      const [survivor, killer] = [bank.crashOnce('c'), bank.crash('d')];
      await failsWith(killer, 'SHARD_CRASHED', 'not-executed');
      assert.deepEqual(
        await Promise.all(before),
        times(200, (at) => BigInt(Math.floor(at / 7) + 1)),
      );
      assert.deepEqual([await survivor, await bank.balance('c'), cells[1]], [1n, 1n, 3]);
    });

    it('answers a call whose reply was lost in a restart from its record', async (test) => {
      const store = newStore(test);
      const first = await startBank(test, store);
      const relay = await startRelay(test, first.address);
      const bank = (await newClient(test, relay.address)).get(Account);
      await bank.deposit('a', 1n);
      relay.dropping.replies = true;
      const [deposit, refused] = [
        bank.deposit('a', 10n),
        bank.transfer('a', 'b', 100n).catch((error) => error),
      ];
      await until(() => first.server.stats().store.committedCalls === 3);
      await first.server.close({ timeoutMs: 100 });
      const second = await startBank(test, store, first.address, 3);
      relay.dropping.replies = false;
      relay.cut();
      assert.equal(await deposit, 11n);
      assert((await refused) instanceof InsufficientFunds);
      assert.deepEqual([await bank.balance('a'), second.server.stats().store.committedCalls], [11n, 0]);
    });
  });
}
