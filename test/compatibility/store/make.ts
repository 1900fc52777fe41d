// Made format-1.db.gz and format-1.sql.gz, which must never be made again: they stand for the stores that users have.
// For a new format, make a new file: node --import tsx test/compatibility/store/make.ts FILE.db.gz|FILE.sql.gz
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { gzipSync } from 'node:zlib';
import { withOptions } from '../../../lib/index.js';
import { postgres, sqlite } from '../../../lib/state.js';
import { loadDriver } from '../../../lib/state/sqlite/driver.js';
import { scratchFolder, until } from '../../support/harness.js';
import { newPostgres, sql } from '../../support/postgres.js';
import { NOTE, ODD_KEY, Refused } from './contract.js';
import { dump, fixedClient, LONG_KEY, LONG_ROW, serveNotebook } from './support.js';

const [target] = process.argv.slice(2);
assert(target !== undefined, 'Give the path of the file to make');
const FAR = Date.UTC(3000, 0);

/** Nothing may expire while the file is in use, and one timer is to be due whenever it is opened. */
const SET_TIMES = `
  ${['records', 'watermarks', 'results'].map((table) => `UPDATE ${table} SET expires_at = ${FAR};`).join('')}
  UPDATE timers SET due_at = 1 WHERE timer_id = 'due timer';`;

async function fill(test, store) {
  const first = await serveNotebook(test, store, { revision: 1 });
  await first.notebook.write('old', 'row', NOTE);
  await first.client.close();
  await first.server.close();

  const { server, address, client, notebook } = await serveNotebook(test, store, {
    revision: 2,
    holdsMessages: true,
  });
  for (const row of ['', ODD_KEY, 'z']) await notebook.write(ODD_KEY, row, NOTE);
  await withOptions(notebook, { idempotencyKey: 'result' }).write('once', 'row', NOTE);
  await assert.rejects(withOptions(notebook, { idempotencyKey: 'error' }).refuse('once'), Refused);
  await notebook.post('sender', 'refuser', 'unwanted');
  await until(() => server.stats().store.deadLetters === 1);
  await notebook.post('sender', 'receiver', 'message');
  for (const id of ['due timer', 'far timer'])
    await notebook.post('sender', 'receiver', id, FAR - Date.now());
  const fixed = await fixedClient(test, address);
  assert.deepEqual([await fixed.count('recorded'), await fixed.count('recorded')], [1, 2]);
  await fixed.settle(1);
  fixed.hangUp();
  await client.close();
  await server.close({ timeoutMs: 500 });
}

async function makeSqlite(test) {
  const path = join(scratchFolder(test), 'store.db');
  await fill(test, sqlite(path));
  const database = (await loadDriver())(path);
  database.exec(`${SET_TIMES} PRAGMA wal_checkpoint(TRUNCATE)`);
  database.close();
  return readFileSync(path);
}

async function makePostgres(test) {
  const { url } = await newPostgres(test);
  const { client, server, notebook } = await serveNotebook(test, postgres(url), { revision: 1 });
  await withOptions(notebook, { idempotencyKey: LONG_KEY }).write(LONG_KEY, LONG_ROW, NOTE);
  await client.close();
  await server.close();
  await fill(test, postgres(url));
  await sql(url, `SET search_path = shardrpc; ${SET_TIMES}`);
  return dump(url, '--inserts');
}

it(`makes ${target}`, async (test) => {
  const content = await (target.endsWith('.sql.gz') ? makePostgres : makeSqlite)(test);
  writeFileSync(target, gzipSync(content), { flag: 'wx' });
});
