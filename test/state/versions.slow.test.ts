import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { memory } from '../../lib/state.js';
import { failsWith, newClient, newServer, until } from '../support/harness.js';
import { contractOf } from './editions.js';

/** Runs `task` on a server with this edition of the code, and closes that. */
async function run(test, store, edition, task = undefined, holdsMessages = false) {
  const server = newServer(test, {
    store,
    shards: 1,
    logger: { debug() {}, info() {}, warn() {}, error() {} },
  });
  const Purse = contractOf(edition);
  server.mount(Purse, new URL('./editions.ts', import.meta.url), { data: { edition, holdsMessages } });
  const client = await newClient(test, (await server.listen(0)).address);
  await task?.(client.get(Purse));
  await client.close();
  await server.close({ timeoutMs: 100 });
}

/** A store in which the first edition has left a state, a row and a pending message. */
async function filledStore(test) {
  const store = memory();
  const fill = (purse) => Promise.all([purse.set('old', { cents: 5 }), purse.payLater('old', 7)]);
  await run(test, store, 'first', fill, true);
  return store;
}

async function assertHas(purse, key, value) {
  assert.deepEqual(JSON.parse(await purse.get(key)), [value, value]);
}

async function paymentsOf(purse, key) {
  await until(async () => (await purse.paid(key)).length > 0);
  return purse.paid(key);
}

describe('a change of stored types', () => {
  it('needs nothing for optional fields at the end, which older code then never drops', async (test) => {
    const store = await filledStore(test);
    await run(test, store, 'appended', async (purse) => {
      await assertHas(purse, 'old', { cents: 5 });
      assert.deepEqual(await paymentsOf(purse, 'payee of old'), ['[ 7, undefined ]']);
      await purse.set('noted', { cents: 1, note: 'kept' });
      await purse.set('plain', { cents: 2 });
    });
    await run(test, store, 'first', async (purse) => {
      await assertHas(purse, 'noted', { cents: 1 });
      await failsWith(purse.touch('noted'), 'CONTRACT_MISMATCH', 'not-executed', /its state has fields/);
      await failsWith(purse.touchRow('noted'), 'CONTRACT_MISMATCH', 'not-executed', /the row "row" of rows/);
      await failsWith(purse.replaceRow('noted'), 'CONTRACT_MISMATCH', 'not-executed', /the row "row"/);
      await Promise.all([purse.touch('plain'), purse.touchRow('plain')]);
    });
    await run(test, store, 'appended', (purse) => assertHas(purse, 'noted', { cents: 1, note: 'kept' }));
  });

  it('otherwise stops the server from starting, names the field, and leaves the store usable', async (test) => {
    const store = await filledStore(test);
    for (const [edition, message] of Object.entries({
      required: /only the code has state\.owner, which is not optional\. Raise version above 1/,
      changed: /state\.cents is string for the code and "u32" for the store\. Raise version above 1/,
      noRowMigration: /rows\.cents is string .* Give migrate\.tables\.rows a function/,
      noMessageMigration: /messages for pay, and argument 1 is string .* Give migrate\.messages\.pay/,
    }))
      await assert.rejects(run(test, store, edition), message);
    await run(test, store, 'first', async (purse) => {
      assert.deepEqual(await paymentsOf(purse, 'payee of old'), ['[ 7 ]']);
    });
    // No message is left that would need it.
    await run(test, store, 'noMessageMigration');
  });

  it('is followed by migrations, once for each value, which older code then leaves alone', async (test) => {
    const store = await filledStore(test);
    const migrated = { cents: '5 of version 1' };
    await run(test, store, 'second', async (purse) => {
      await assertHas(purse, 'old', migrated);
      assert.deepEqual(await paymentsOf(purse, 'payee of old'), ["[ '7 of version 1' ]"]);
      await Promise.all([purse.touch('old'), purse.touchRow('old')]);
    });
    await run(test, store, 'first', async (purse) => {
      await failsWith(purse.set('old', { cents: 1 }), 'CONTRACT_MISMATCH', 'not-executed', /newer version/);
      await purse.set('new', { cents: 1 });
    });
    await run(test, store, 'second', async (purse) => {
      await assertHas(purse, 'old', migrated);
      await assertHas(purse, 'new', { cents: '1 of version 1' });
    });
  });

  it('gives no handler what a migration has made of another type', async (test) => {
    await run(test, await filledStore(test), 'badMigration', (purse) =>
      assert.rejects(
        purse.get('old'),
        /A migration of test\.Purse returned .*state\.cents: expected a string/,
      ),
    );
  });
});

describe('an initial state that does not fit its type', () => {
  it('stops the server from starting', async (test) => {
    await assert.rejects(
      run(test, memory(), 'badInitial'),
      /initial\(\) of test\.Purse returned .*state\.cents/,
    );
  });
});
