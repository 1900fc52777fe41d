import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { hashKey } from '../../lib/contract/key.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { method, t, withOptions } from '../../lib/index.js';
import { postgres, sqlite } from '../../lib/state.js';
import { StoredTypes } from '../../lib/state/admin/stored-types.js';
import { PostgresAdmin } from '../../lib/state/postgres/admin.js';
import { targetOf } from '../../lib/state/postgres/target.js';
import { keyText } from '../../lib/state/store.js';
import { member, slotSet } from '../stores/shared-conformance.js';
import { scratchFolder, until } from '../support/harness.js';
import { NO_POSTGRES, postgresForSuite, sql } from '../support/postgres.js';
import { all, assertReadsOneSnapshot, exported, importInto, MALFORMED } from './export-checks.js';
import { AT, exportOf, row, SAMPLE, state } from './export-sample.js';
import { serveNotebook } from './notebook-server.js';
import { cli, COUNTER_MODULE, printed, project, start } from './support.js';

describe('state on PostgreSQL', { skip: NO_POSTGRES }, () => {
  const database = postgresForSuite();
  const urlOf = (schema = database.newSchema()) => `${database.url}?schema=${encodeURIComponent(schema)}`;
  const imported = (lines, url = urlOf()) => importInto(new PostgresAdmin(targetOf(url)), lines);
  const hasSchema = async (name) =>
    (await sql(database.url, 'SELECT FROM pg_namespace WHERE nspname = $1', [name])).length > 0;

  it('exports what it has imported, under a new identity each time, for a cluster to go on with', async (test) => {
    const ids = new Set();
    for (const url of [urlOf(), urlOf(`o'dd "$$" \\ é`)]) {
      assert.deepEqual(await exported(await imported(SAMPLE, url)), SAMPLE);
      const slot = hashKey(AT.key) & 15;
      const server = await member(test, postgres(url), 'server', [slot]);
      const { messages, timers, deadLetters } = await server.read('status');
      assert.deepEqual([messages, timers, deadLetters], [2, 1, 1]);
      assert.deepEqual((await server.read('timers', slotSet(slot), 2 ** 50, 9)).senders, [slot]);
      const { items } = await server.read('arrivals', slotSet(slot), {}, 9);
      assert.deepEqual(
        items.map(({ id }) => id),
        [8, 9],
      );
      ids.add(server.connection.id);
    }
    assert.equal(ids.size, 2);
  });

  it('refuses a malformed export by its line, and leaves nothing', async () => {
    for (const [lines, message] of MALFORMED) {
      await assert.rejects(imported(lines, urlOf('malformed')), message);
      assert(!(await hasSchema('malformed')));
    }
  });

  it('overwrites neither a store nor a schema with other tables', async () => {
    const url = urlOf();
    const store = await imported(SAMPLE, url);
    await sql(database.url, 'CREATE TABLE public.mine ()');
    for (const each of [url, urlOf('public')])
      await assert.rejects(imported(exportOf([]), each), /its schema has tables, and is never overwritten/);
    assert.deepEqual(await exported(store), SAMPLE);
  });

  it('reads one snapshot over many pages, while dead letters are retried in their order', () =>
    assertReadsOneSnapshot(imported));

  it('orders long keys and large values, however they came', async () => {
    const keys = ['', 'a', 'b', 'c', 'd'].map((end) => 'k'.repeat(200_000) + end);
    const rows = keys
      .map((key) => row('k', '日'.repeat(1000) + key.slice(-1), 'v'.repeat(1 << 20)))
      .sort((a, b) => (a.row < b.row ? -1 : 1));
    const states = keys.map((key) => state(key, '1'));
    const store = await imported(exportOf([...states.toReversed(), ...rows.toReversed()]));
    assert.deepEqual(await exported(store), exportOf([...states, ...rows]));
    const listed = (prefix) => store.read((snapshot) => all(snapshot.keys(AT.service, prefix)));
    assert.deepEqual([await listed('kk'), await listed(keys[2])], [keys, [keys[2]]]);
  });

  it("finds the hash of a timer's sender from any kind of key", () => {
    const hashOf = (kind, key, ...args) => {
      const types = new StoredTypes();
      const { json } = describeMethod(method(args, t.void));
      const schema = JSON.stringify({
        version: 1,
        key: kind,
        state: json,
        tables: {},
        messages: { m: json },
      });
      types.add({ service: 's', revision: 1, schema });
      return types.hashOf({ service: 's', key: keyText(key) });
    };
    for (const [kind, key, ...args] of [
      ['string', '1'],
      ['bytes', Uint8Array.of(0, 255)],
      ['bool', true],
      ['bool', false],
      ['i32', -7],
      ['u64', 2n ** 64n - 1n],
      ['i64', -(2n ** 62n) - 1n],
      ['f64', 0.1],
      ['f64', NaN],
      ['date', new Date(1e12)],
      ['enum', 1, t.enum(1, 'a')],
      ['enum', '1', t.enum('1', 2)],
    ])
      assert.equal(hashOf(kind, key, ...args), hashKey(key), `${kind} ${key}`);
    assert.throws(() => hashOf('enum', 1, t.enum(1), t.enum('1')), /do not tell which value/);
  });

  it('moves a store from SQLite and back, and repairs it while its server runs', async (test) => {
    const [cwd, url] = [scratchFolder(test), urlOf()];
    async function run(args, input) {
      const { code, stdout, stderr } = await cli(test, ['state', ...args], { cwd, input });
      assert.equal(code, 0, stderr);
      return stdout;
    }
    const first = await serveNotebook(test, sqlite(join(cwd, 'first.db')));
    await withOptions(first.book, { idempotencyKey: 'once' }).write('a', 'p1', 'one');
    await first.book.post('a', 'z', 'later', 3_600_000);
    for (const text of ['pending', 'dead', 'dropped']) await first.book.post('a', 'b\0', text);
    await until(() => first.server.stats().store.deadLetters === 3);
    await first.book.setOpen('b\0', true);
    await first.server.close();
    await run(['first.db', 'retry', '1']);

    const original = await run(['first.db', 'export']);
    await run([url, 'import', '-'], original);
    await run([url, 'backup', 'back.db']);
    assert.equal(await run(['back.db', 'export']), original);
    for (const args of [['keys'], ['show', 'test.Notebook', 'a'], ['dead-letters']])
      assert.equal(await run([url, ...args]), await run(['first.db', ...args]));

    const { server, book } = await serveNotebook(test, postgres(url));
    assert.equal(await withOptions(book, { idempotencyKey: 'once' }).write('a', 'p1', 'one'), 1n);
    await run([url, 'drop', '3']);
    await run([url, 'retry', '--all']);
    await until(async () => (await book.inbox('b\0')).length === 2);
    assert.deepEqual(await book.inbox('b\0'), ['pending', 'dead']);
    await until(() => {
      const { pendingMessages, pendingTimers, deadLetters } = server.stats().store;
      return [pendingMessages, pendingTimers, deadLetters].join() === '0,1,0';
    });
  });

  it('makes no store by mistake, and repeats no password', async (test) => {
    const cwd = scratchFolder(test);
    const url = urlOf('none').replace('@', ':hunter2@');
    for (const [args, expected, message] of [
      [[url, 'keys'], 1, /Cannot use the store postgres:\/\/shardrpc@127.*"none" holds no store/],
      [[url, 'retry', '--all'], 1, /holds no store/],
      [[url.replace('/postgres?', '/other?'), 'export'], 1, /database "other" does not exist/],
      [[url.replace('hunter2', '12/hunter2'), 'keys'], 2, /percent-encoded/],
      [[url.replace('//', '/'), 'keys'], 2, /must be like postgres:/],
      [[url.replace('postgres', 'mysql'), 'keys'], 2, /or by a postgres:\/\/ URL/],
      [['keys', url], 2, /Name a store, and say what to do/],
      [['a.db', 'import', url], 2, /use backup/],
    ]) {
      const { code, stderr } = await cli(test, ['state', ...args], { cwd });
      assert.match(stderr, message);
      assert.doesNotMatch(stderr, /hunter2/);
      assert.equal(code, expected);
    }
    assert.deepEqual([readdirSync(cwd), await hasSchema('none')], [[], false]);
  });

  it('serves from the URL that it is given', async (test) => {
    const cwd = project(test, { 'counter.js': COUNTER_MODULE });
    const url = urlOf();
    const server = start(test, ['serve', 'counter.js', '--listen', '0', '--shards', '1', '--store', url], {
      cwd,
    });
    const [, address] = await server.says(/^Serving demo.Counter at (\S+)\n/);
    assert.deepEqual(await cli(test, ['call', address, 'demo.Counter.add', '7']), printed('41'));
    server.child.kill('SIGTERM');
    assert.deepEqual([(await server.done).code, server.output.stderr], [0, '']);
    assert.equal(
      JSON.parse((await cli(test, ['state', url, 'show', 'demo.Counter', '7'])).stdout).state.value,
      41,
    );
  });
});
