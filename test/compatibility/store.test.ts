import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { withOptions } from '../../lib/index.js';
import { postgres, sqlite } from '../../lib/state.js';
import { loadDriver } from '../../lib/state/sqlite/driver.js';
import { createStore, openStore } from '../../lib/state/sqlite/file.js';
import { messageIn } from '../../lib/state/sqlite/queries.js';
import { toBytes } from '../../lib/state/octets.js';
import { OPEN } from '../../lib/state/store.js';
import { decodeUntyped } from '../../lib/state/untyped.js';
import { failsWith, newClient, scratchFolder, until } from '../support/harness.js';
import { newPostgres, NO_POSTGRES, sql } from '../support/postgres.js';
import { hashOf, readTable } from '../support/raw-native.js';
import { NOTE, Notebook, ODD_KEY, Refused } from './store/contract.js';
import { dump, fixedClient, LONG_KEY, LONG_ROW, serveNotebook } from './store/support.js';

const unpack = (name) => gunzipSync(readFileSync(join(import.meta.dirname, 'store', name)));

function unpackFixture(test) {
  const path = join(scratchFolder(test), 'store.db');
  writeFileSync(path, unpack('format-1.db.gz'));
  return path;
}

async function select(path, query) {
  const { database } = openStore(await loadDriver(), path, true);
  try {
    return database.prepare(query).all();
  } finally {
    database.close();
  }
}

async function assertServes(test, store) {
  const { server, address, notebook } = await serveNotebook(test, store, { revision: 2 });

  await test.test('its states and rows, of both revisions', async () => {
    assert.deepEqual([await notebook.count('old'), await notebook.notes('old')], [2, [['row', NOTE]]]);
    assert.equal(await notebook.write(ODD_KEY, 'b', NOTE), 4);
    assert.deepEqual(
      await notebook.notes(ODD_KEY),
      ['', ODD_KEY, 'b', 'z'].map((row) => [row, NOTE]),
    );
  });

  await test.test('its message and its timers, with their principal', async () => {
    const pending = () => {
      const { pendingMessages, pendingTimers, deadLetters } = server.stats().store;
      return [pendingMessages, pendingTimers, deadLetters].join();
    };
    await until(() => pending() === '0,1,1');
    assert.deepEqual((await notebook.state('receiver')).inbox, ['message from ann', 'due timer from ann']);
    await notebook.withdraw('sender', 'far timer');
    await until(() => pending() === '0,0,1');
  });

  await test.test('its results under idempotency keys', async () => {
    const under = (idempotencyKey, stub = notebook) => withOptions(stub, { idempotencyKey });
    assert.equal(await notebook.count('once'), 2);
    assert.equal(await under('result').write('once', 'row', NOTE), 1);
    await assert.rejects(
      under('error').refuse('once'),
      (error) => error instanceof Refused && error.message === 'at 1',
    );
    const stranger = (await newClient(test, address, { credentials: 'bob' })).get(Notebook);
    for (const call of [
      () => under('result').write('once', 'x', NOTE),
      () => under('error', stranger).refuse('once'),
    ])
      await failsWith(call(), 'IDEMPOTENCY_CONFLICT', 'not-executed');
  });

  await test.test('its watermark and its completion record', async (inner) => {
    const fixed = await fixedClient(inner, address);
    const resend = () => fixed.count('recorded', true);
    assert.deepEqual([await resend(), await resend(), await resend()], ['FORGOTTEN', 2, 3]);
  });
  return notebook;
}

it('serves from a store of format 1', (test) => assertServes(test, sqlite(unpackFixture(test))));

it('has format 1 on PostgreSQL', { skip: NO_POSTGRES }, async (test) => {
  const { url } = await newPostgres(test);
  await (await postgres(url)[OPEN]()).close();
  const layout = dump(url, '--schema-only');
  await sql(url, `DROP SCHEMA shardrpc CASCADE; ${unpack('format-1.sql.gz')}`);
  assert.equal(layout, dump(url, '--schema-only'));

  const notebook = await assertServes(test, postgres(url));
  assert.equal(await withOptions(notebook, { idempotencyKey: LONG_KEY }).write(LONG_KEY, LONG_ROW, NOTE), 1);
  assert.equal(await notebook.write(LONG_KEY, LONG_ROW, NOTE), 2);
  assert.deepEqual(await notebook.notes(LONG_KEY), [[LONG_ROW, NOTE]]);
});

it('reads the dead letter of a store of format 1', async (test) => {
  const [row, ...others] = await select(unpackFixture(test), 'SELECT * FROM dead_letters');
  const { to, from, hash, method, value, principal } = messageIn(row);
  assert.deepEqual([row.error, row.tries, others], ['Error: not wanted', 1, []]);
  assert.deepEqual(
    [from.key, to.key, hash >>> 0, method],
    ['sender', 'refuser', hashOf('refuser'), 'receive'],
  );
  assert.deepEqual(readTable(toBytes(value), { key: 'string', text: 'string' }), {
    key: 'refuser',
    text: 'unwanted',
  });
  assert.deepEqual(decodeUntyped(principal), { user: 'ann' });
});

it('makes a new store with the tables of format 1', async (test) => {
  const path = join(scratchFolder(test), 'new.db');
  await createStore(await loadDriver(), path);
  const layoutOf = async (file) =>
    (await select(file, 'SELECT name, sql FROM sqlite_schema ORDER BY name')).map(({ name, sql: text }) =>
      `${name}: ${text}`.replace(/\s+/g, ' '),
    );
  assert.deepEqual(await layoutOf(path), await layoutOf(unpackFixture(test)));
});
