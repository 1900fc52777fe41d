import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import fc from 'fast-check';
import pg from 'pg';
import { sqlite } from '../../lib/state.js';
import { PostgresAdmin } from '../../lib/state/postgres/admin.js';
import { targetOf } from '../../lib/state/postgres/target.js';
import { scratchFolder, until } from '../support/harness.js';
import { holdLocks, NO_POSTGRES, postgresForSuite, removeFenceCheck, sql } from '../support/postgres.js';
import {
  ALL,
  at,
  EVERY_BYTE,
  expire,
  NOW,
  promote,
  putResult,
  putRow,
  send,
  stored,
  timer,
} from './operations.js';
import { lone, member, put, sendTo, slotSet } from './shared-conformance.js';

const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const RECORD = { owner: 'client', last: 1, records: 'r' };

describe('a commit to PostgreSQL', { skip: NO_POSTGRES }, () => {
  // These defaults would each break a store that relied on the usual ones.
  const settings = {
    autovacuum: 'off',
    default_transaction_isolation: 'serializable',
    bytea_output: 'escape',
    standard_conforming_strings: 'off',
    deadlock_timeout: 200,
  };
  const database = postgresForSuite({ settings });
  /** A commit with a record waits here, when it has checked its fences and added its messages. */
  const stall = (test, { schema }) => holdLocks(test, database.url, `LOCK ${schema}.records IN SHARE MODE`);

  it('has the result that SQLite gets by applying its operations one by one', async (test) => {
    const [keys, names] = [
      ['a', 'b'],
      ['', 'x'],
    ];
    const [key, name] = [fc.constantFrom(...keys), fc.constantFrom(...names)];
    const [small, value] = [fc.nat(3), fc.nat(999).map(String)];
    const [time, maybe] = [small.map((later) => NOW + later), fc.option(value, { nil: undefined })];
    const made = (make, ...parts) => fc.tuple(...parts).map((values) => make(...values));
    const operation = fc.oneof(
      made((k, row, v) => putRow(at(k), 't', row, v), key, name, maybe),
      made((k) => ({ type: 'erase', at: at(k) }), key),
      made((k, v) => send(v, { from: at(k) }), key, value),
      {
        weight: 3,
        arbitrary: made(
          (k, v, due, timerId) => timer(v, due, { from: at(k), timerId }),
          key,
          value,
          time,
          name,
        ),
      },
      made((k, timerId) => ({ type: 'cancelTimer', at: at(k), timerId }), key, name),
      made(promote, time, fc.constantFrom(1, 9)),
      made(
        (type, nth, tries) => ({ type, nth, tries, error: 'e', now: NOW }),
        fc.constantFrom('delivered', 'tried', 'bury', 'bury'),
        small,
        small,
      ),
      made((k, id, v, until) => putResult(at(k), id, v, until), key, name, value, time),
      made(
        (owner, through, keepUntil) => ({ type: 'forget', owner, through, keepUntil }),
        key,
        small,
        fc.option(time, { nil: undefined }),
      ),
      made(expire, time, time),
    );
    const changes = fc.record({
      states: fc.array(
        made((k, v) => ['s', k, 1, v], key, maybe),
        { maxLength: 2 },
      ),
      operations: fc.array(operation),
      records: fc.array(fc.record({ owner: key, last: small, records: value }), { maxLength: 2 }),
    });
    async function outcomeOf(server, batches) {
      const before = await server.messages();
      const withId = (each) => ({ ...each, id: before.at(-1 - each.nth)?.id ?? 0 });
      await server.commit(batches.map((each) => ({ ...each, operations: each.operations.map(withId) })));
      const answers = await server.connection.read([
        ['status'],
        ...keys.flatMap((k) => [
          ['state', at(k)],
          ['rows', at(k), 't', undefined, 9, false],
          ['records', k],
          ...names.map((id) => ['result', at(k), id, 0]),
        ]),
      ]);
      return [answers, (await server.messages()).map((each) => ({ ...each, id: 0 }))];
    }
    const [model, real] = [
      await lone(test, sqlite(join(scratchFolder(test), 'model.db'))),
      await lone(test, database.newStore()),
    ];
    for (const batches of fc.sample(fc.array(changes, { maxLength: 3 }), { numRuns: 400, seed: 1 }))
      assert.deepEqual(
        await outcomeOf(real, batches),
        await outcomeOf(model, batches),
        JSON.stringify(batches),
      );
  });

  it('is one statement whatever its size, as are the reads and the claims of a turn', async (test) => {
    const server = await member(test, database.newStore(), 'a', [0], { name: 'large', slots: 1024 });
    const { mock } = test.mock.method(pg.Client.prototype, 'query');
    const keys = times(1000, String);
    await Promise.all(keys.map((_, slot) => server.connection.claim(slot + 1, 'a', false)));
    await server.commit({
      states: keys.map((key) => ['s', key, 1, key]),
      operations: [
        ...keys.flatMap((key) => [putRow(at(key), 't', 'r', key), timer(key, NOW)]),
        promote(NOW),
        send('m'),
      ],
      records: [RECORD],
    });
    const answers = await server.connection.read(
      keys.flatMap((key) => [['state', at(key)], ['row', at(key), 't', 'r'], ['status']]),
    );
    assert.deepEqual(
      [answers.at(-3).stored, answers.at(-2), answers.at(-1).messages],
      [stored('999'), stored('999'), 1001],
    );
    assert.equal(mock.callCount(), 3);
  });

  it('takes keys of 200 KB, the longest row keys, and values of many megabytes', async (test) => {
    const { commit, apply, read, messages } = await lone(test, database.newStore());
    // Random, so that no compression brings an entry of an index under its limit.
    const noise = (length) =>
      String.fromCharCode(...times(length, () => 0x4e00 + Math.floor(Math.random() * 20_000)));
    const [one, other] = ((start) => [at(`${start}1`), at(`${start}2`)])(noise(70_000));
    const [id, large] = [noise(1024), ''.padEnd(20_000_000, EVERY_BYTE)];
    const rows = [666, 667, 1000]
      .map((length) => id.slice(0, length))
      .concat(['', 'a', 'b', 'c'].map((end) => id.slice(0, 1023) + end));
    await commit({
      states: [
        ['s', one.key, 1, large],
        ['s', other.key, 1, 'other'],
      ],
      operations: [
        ...rows.toReversed().map((row) => putRow(one, id, row, 'v')),
        putResult(one, id, 'result', NOW),
        ...[one, other].map((from) => timer('t', NOW, { from, to: one, timerId: id })),
      ],
    });
    await apply(
      promote(NOW),
      { type: 'cancelTimer', at: one, timerId: id },
      putRow(one, id, rows.pop(), undefined),
    );
    assert((await read('state', one)).stored.value === large);
    assert.deepEqual(await read('state', other), { stored: stored('other'), sent: 1 });
    assert.deepEqual(
      [await read('result', one, id, 0), await read('result', other, id, 0)],
      ['result', undefined],
    );
    assert.deepEqual(
      (await messages()).map(({ from, to, timerId }) => [from, to, timerId]),
      [[other, one, id]],
    );
    for (const [index, row] of rows.entries()) {
      const listed = async (reverse) =>
        (await read('rows', one, id, row, 2, reverse)).items.map(([key]) => rows.indexOf(key));
      assert.deepEqual(
        await listed(false),
        [index + 1, index + 2].filter((each) => each < rows.length),
      );
      assert.deepEqual(
        await listed(true),
        [index - 1, index - 2].filter((each) => each >= 0),
      );
    }
  });

  it('may land after one with higher ids, and its messages still arrive', async (test) => {
    const store = database.newStore();
    const [slow, fast] = [await member(test, store, 'slow', [1]), await member(test, store, 'fast', [0])];
    const locks = await stall(test, store);
    const late = slow.commit({ operations: [sendTo(0, 'late')], records: [RECORD] });
    await until(async () => (await locks.waiters()) === 1);
    await fast.apply(sendTo(0, 'early'));
    assert.deepEqual(await fast.arrivals(), [['early'], true]);
    await locks.release();
    await late;
    assert.deepEqual(
      [await fast.arrivals(), await fast.arrivals()],
      [
        [['late'], true],
        [[], true],
      ],
    );
    assert.deepEqual(
      (await fast.read('messages', 0, ALL, 9)).items.map(({ value }) => value),
      ['late', 'early'],
    );
  });

  it('keeps a claim of any of its slots, and the retry of a dead letter, waiting until it has landed', async (test) => {
    const store = database.newStore();
    const [old, next] = [await member(test, store, 'old', [1, 2]), await member(test, store, 'next', [])];
    await old.apply(send('dead'));
    await old.apply({ type: 'bury', id: 1, tries: 1, error: '', now: NOW });
    const locks = await stall(test, store);
    const commit = old.commit({ ...put('old'), operations: [send('sent')], records: [RECORD] });
    await until(async () => (await locks.waiters()) === 1);
    const seen = next.connection.claim(2, 'next', false).then(() => next.read('state', at('k')));
    const admin = new PostgresAdmin(targetOf({ connectionString: database.url, schema: store.schema }));
    const retried = (async () => {
      for await (const count of admin.removeDeadLetters('retry', 1)) return count;
    })();
    await until(async () => (await locks.waiters()) === 3);
    await locks.release();
    await commit;
    assert.deepEqual([(await seen).stored, await retried], [stored('old'), 1]);
  });

  it('is tried again after a deadlock', async (test) => {
    const store = database.newStore();
    const server = await lone(test, store);
    const locks = await holdLocks(
      test,
      database.url,
      `SET deadlock_timeout = '1h'; LOCK ${store.schema}.watermarks IN SHARE MODE`,
    );
    const commit = server.commit({
      operations: [send('m'), { type: 'forget', owner: 'c', through: 1, keepUntil: NOW }],
    });
    await until(async () => (await locks.waiters()) === 1);
    await locks.client.query(`LOCK ${store.schema}.messages IN SHARE MODE`);
    await locks.release();
    await commit;
    assert.deepEqual(
      (await server.messages()).map(({ id }) => id),
      [2],
    );
  });

  it('passes after a claim that was given up has arrived late', async (test) => {
    const server = await member(test, database.newStore(), 'a', [0]);
    const { mock } = test.mock.method(pg.Client.prototype, 'query');
    await server.connection.claim(0, 'a', true);
    server.claims = [await server.connection.claim(0, 'a', true)];
    const [{ text, values }] = mock.calls[0].arguments;
    await sql(database.url, text, values);
    await server.commit(put('v'));
  });

  it('passes with a stale fence once a test has taken the check out', async (test) => {
    const store = database.newStore();
    const old = await member(test, store, 'old', [0]);
    await member(test, store, 'next', [0]);
    await assert.rejects(old.commit(put('late')), { fault: 'stale' });
    await removeFenceCheck(database.url, store.schema);
    await member(test, store, 'third', []);
    await old.commit(put('late'));
  });

  it("ignores an application's type parsers", async (test) => {
    const { TEXT } = pg.types.builtins;
    const parser = pg.types.getTypeParser(TEXT);
    pg.types.setTypeParser(TEXT, () => 'parsed');
    test.after(() => pg.types.setTypeParser(TEXT, parser));
    const server = await lone(test, database.newStore());
    await server.commit(put('v'));
    assert.deepEqual((await server.read('state', at('k'))).stored, stored('v'));
  });

  for (const [statistics, before] of [
    ['none', 'SELECT'],
    ['those of empty tables', 'VACUUM ANALYZE'],
  ])
    it(`looks at few rows of large tables, as does a read, when the statistics are ${statistics}`, async (test) => {
      const ROWS = 5000;
      const store = database.newStore({ application_name: 'measured' });
      const server = await member(test, store, 'a', [0]);
      const filler = await member(
        test,
        database.newStore({ schema: store.schema, application_name: 'measured' }),
        'b',
        [1],
      );
      await sql(database.url, before);
      const from = at('from');
      async function useEverything(id) {
        await server.commit({
          states: [
            ['s', 'gone', 1, undefined],
            ['s', 'k', 1, 'v'],
          ],
          records: [RECORD],
          operations: [
            ...['tried', 'bury', 'delivered'].map((type) => ({ type, id, tries: 1, error: '', now: NOW })),
            { type: 'erase', at: at('erased') },
            { type: 'cancelTimer', at: from, timerId: '4000' },
            ...[
              putRow(from, 't', '4000', undefined),
              putResult(from, 'r', 'v', NOW),
              sendTo(0, 'm', { to: at('other') }),
            ],
            { type: 'forget', owner: '4000', through: 0, keepUntil: NOW },
            ...[{ ...promote(NOW, 5), slots: [0] }, expire(NOW, NOW, 5)],
          ],
        });
        await server.connection.read([
          ['state', at('4000')],
          ['row', from, 't', '4001'],
          ...[true, false].map((reverse) => ['rows', from, 't', '3000', 5, reverse]),
          ['records', '4000'],
          ['result', from, '4000', 0],
          ['messages', id, ALL, 5],
          ['messages', id, ALL, 5, { from, to: at('to') }],
          ['messages', 0, ALL, 5, { from, to: at('other') }],
          ['pending', [id, id + 1]],
          ['status'],
          ['arrivals', slotSet(0), {}, 5],
          ['timers', slotSet(0), NOW, 5],
        ]);
      }
      await useEverything(0);
      const keys = times(ROWS, String);
      await filler.commit({
        states: keys.map((key) => ['s', key, 1, 'v']),
        records: keys.map((owner) => ({ ...RECORD, owner, last: 2 })),
        operations: keys.flatMap((key) => [
          ...[
            putRow(from, 't', key, 'v'),
            putResult(from, key, 'v', NOW),
            sendTo(0, 'm'),
            timer('t', NOW, { timerId: key }),
          ],
          { type: 'forget', owner: key, through: 1, keepUntil: NOW },
        ]),
      });
      await useEverything(4000);
      // A session reports what it has read when it ends.
      await Promise.all([server, filler].map(({ connection }) => connection.close()));
      await until(
        async () =>
          (await sql(database.url, "SELECT FROM pg_stat_activity WHERE application_name = 'measured'"))
            .length === 0,
      );
      const reads = await sql(
        database.url,
        `SELECT relname AS name, seq_tup_read::integer AS rows FROM pg_stat_user_tables WHERE schemaname = $1
          UNION ALL SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE schemaname = $1`,
        [store.schema],
      );
      assert(reads.some(({ name, rows }) => name === 'messages_by_keys' && rows > 0));
      assert.deepEqual(
        reads.filter(({ rows }) => rows > ROWS / 10),
        [],
      );
    });
});
