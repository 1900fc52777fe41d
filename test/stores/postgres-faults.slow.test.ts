import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import pg from 'pg';
import { postgres } from '../../lib/state.js';
import { OPEN } from '../../lib/state/store.js';
import { failsWith, inLanes, until } from '../support/harness.js';
import { newPostgres, NO_POSTGRES, postgresForSuite, sql } from '../support/postgres.js';
import { startRelay } from '../support/relay.js';
import { at, stored } from './operations.js';
import { lone, put } from './shared-conformance.js';
import { serveJournal } from './support.js';

const upTo = (count) => [...Array(count).keys()];

describe('a server on PostgreSQL', { skip: NO_POSTGRES }, () => {
  const database = postgresForSuite();

  async function serveThroughRelay(test, options) {
    const relay = await startRelay(test, `127.0.0.1:${database.port}`);
    const store = database.newStore({ port: Number(relay.address.split(':')[1]), ...options });
    const journal = await serveJournal(test, store);
    await journal.append('k', 0);
    await until(async () => (await journal.stub.counts('receiver')).receipts === 1);
    // After this the server has nothing to commit of its own accord.
    const leftOver = `SELECT FROM ${store.schema}.records UNION ALL SELECT FROM ${store.schema}.messages`;
    await until(async () => (await sql(database.url, leftOver)).length === 0);
    const storedRows = async () =>
      (await sql(database.url, `SELECT FROM ${store.schema}.table_rows WHERE key = 'k'`)).length;
    return { ...journal, relay, storedRows };
  }

  it('keeps calls waiting while the database is down, and loses and doubles none', async (test) => {
    const own = await newPostgres(test);
    const { append, serials, stub, logged } = await serveJournal(test, postgres(own.url));
    let [answered, isDone] = [0, false];
    const keys = upTo(8).map(String);
    const counts = Promise.all(
      keys.map((key) =>
        inLanes(
          1,
          () => !isDone,
          (serial) => append(key, serial).then(() => answered++),
        ),
      ),
    );
    for (let round = 1; round <= 3; round++) {
      const [before, troubles] = [answered, logged(/cannot be reached/)];
      await until(() => answered > before + 100);
      await own.crash();
      await until(() => logged(/cannot be reached/) > troubles);
      await own.start();
    }
    isDone = true;
    for (const [index, count] of (await counts).entries())
      assert.deepEqual(await serials(keys[index]), upTo(count));
    await until(async () => (await stub.counts('receiver')).receipts >= answered);
    assert.equal((await stub.counts('receiver')).receipts, answered);
  });

  it('commits again when its connection is cut before the commit has arrived', async (test) => {
    const { relay, append, serials, storedRows } = await serveThroughRelay(test);
    const { mock } = test.mock.method(pg.Client.prototype, 'query');
    relay.dropping.requests = true;
    const call = append('k', 1);
    await until(() => mock.calls.some(({ arguments: [{ text }] }) => /^CALL .*commit/.test(text)));
    assert.equal(await storedRows(), 1);
    relay.cut();
    assert.deepEqual([await call, await serials('k'), await storedRows()], [2, [0, 1], 2]);
  });

  it('reads back a commit whose answer was cut off, which took no second round trip', async (test) => {
    const { relay, append, stub, storedRows } = await serveThroughRelay(test);
    relay.dropping.replies = true;
    const call = append('k', 1);
    await until(async () => (await storedRows()) === 2);
    relay.cut();
    assert.deepEqual([await call, await append('k', 2)], [2, 3]);
    await until(async () => (await stub.receipts('receiver', 0)).at(-1).position === 3);
    assert.deepEqual(
      (await stub.receipts('receiver', 0)).map(({ position }) => position),
      [1, 2, 3],
    );
  });

  it('replaces connections that hang silently', async (test) => {
    const { relay, append, serials, logged } = await serveThroughRelay(test, { timeoutMs: 1500 });
    relay.dropping = { requests: true, replies: true };
    const calls = [append('k', 1), append('not cached', 0)];
    await until(() => logged(/cannot be reached: PostgreSQL has not answered for 1500 ms/) > 0);
    relay.dropping = { requests: false, replies: false };
    assert.deepEqual(
      [await Promise.all(calls), await serials('k')],
      [
        [2, 1],
        [0, 1],
      ],
    );
  });

  it('closes while the database hangs', async (test) => {
    const relay = await startRelay(test, `127.0.0.1:${database.port}`);
    const server = await lone(
      test,
      database.newStore({ port: Number(relay.address.split(':')[1]), timeoutMs: 2 ** 30 }),
    );
    await server.commit(put('v'));
    relay.dropping.requests = true;
    const outcomes = Promise.allSettled([
      server.commit(put('1')),
      server.commit(put('2')),
      server.read('status'),
    ]);
    await server.connection.close();
    assert.deepEqual(
      (await outcomes).map(({ reason }) => reason.fault),
      Array(3).fill('unreachable'),
    );
  });

  it('loses the store to a second server, and says why', async (test) => {
    const store = database.newStore();
    const first = await serveJournal(test, store);
    await first.append('k', 0);
    const second = await serveJournal(test, store);
    await failsWith(first.append('k', 1), 'STORE_FAILED', 'not-executed');
    assert(first.logged(/another server has taken the store over/) > 0);
    assert.deepEqual([await second.append('k', 2), await second.serials('k')], [2, [0, 2]]);
  });

  it('fails the calls whose commit the database refuses, and goes on', async (test) => {
    const store = database.newStore();
    const { append, serials, logged } = await serveJournal(test, store);
    await sql(
      database.url,
      `ALTER TABLE ${store.schema}.table_rows ADD CONSTRAINT no_room CHECK (key <> 'k')`,
    );
    await failsWith(append('k', 0), 'STORE_FAILED', 'not-executed');
    assert(logged(/violates check constraint "no_room"/) > 0);
    await sql(database.url, `ALTER TABLE ${store.schema}.table_rows DROP CONSTRAINT no_room`);
    assert.deepEqual([await append('k', 1), await serials('k')], [1, [1]]);
  });
});

describe('a PostgreSQL store', { skip: NO_POSTGRES }, () => {
  const WAITING = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'";

  it('waits for its replica though the database would not, and trusts no wait that is cancelled', async (test) => {
    const database = await newPostgres(test, {
      settings: { synchronous_commit: 'off', client_min_messages: 'error' },
    });
    const server = await lone(test, postgres(database.url));
    const requireReplica = async (names) => {
      await sql(database.url, `ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
      await sql(database.url, 'SELECT pg_reload_conf()');
    };
    await requireReplica('absent');
    // The setting takes a moment to reach the sessions.
    let commit,
      hasEnded = true;
    await until(async () => {
      if (hasEnded) {
        hasEnded = false;
        commit = server.commit(put(`${server.claim.sequence + 1}`));
        commit.then(
          () => (hasEnded = true),
          () => {},
        );
      }
      return (await sql(database.url, `SELECT pg_cancel_backend(pid) ${WAITING}`)).length > 0;
    });
    await assert.rejects(commit, {
      fault: 'unreachable',
      message: /canceling wait for synchronous replication/,
    });
    const readBack = server.connection.claim(0, 'owner', true);
    await until(async () => (await sql(database.url, `SELECT ${WAITING}`)).length > 0);
    await requireReplica('');
    const { sequence } = await readBack;
    assert.equal(sequence, server.claim.sequence + 1);
    assert.deepEqual((await server.read('state', at('k'))).stored, stored(`${sequence}`));
  });

  it('cannot be reached while its server is down or a standby', async (test) => {
    const database = await newPostgres(test);
    const server = await lone(test, postgres(database.url));
    const assertUnreachable = async (message) => {
      for (const attempt of [
        () => server.commit(put('v')),
        () => server.read('status'),
        () => server.connection.claim(0, 'owner', true),
        () => postgres(database.url)[OPEN](),
      ])
        await assert.rejects(attempt(), { fault: 'unreachable', message });
    };
    await database.crash();
    await assertUnreachable(/ECONNREFUSED|ECONNRESET|terminat/);
    writeFileSync(join(database.folder, 'data/standby.signal'), '');
    await database.start();
    await assertUnreachable(/read-only transaction|standby|recovery/);
    await sql(database.url, 'SELECT pg_promote()');
    await server.commit(put('v'));
  });
});
