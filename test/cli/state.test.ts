import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { sqlite } from '../../lib/state.js';
import { scratchFolder, until } from '../support/harness.js';
import { serveNotebook } from './notebook-server.js';
import { cli, COUNTER_MODULE, printed, project, start } from './support.js';

const ODD = 'b\x1b[2J\0\u009b\u202e日';
const RAW = /[^\n\P{Cc}]|\u202e/u;
const parsed = ({ stdout }) => JSON.parse(`[${stdout.trim().split('\n').join()}]`);

describe('state', { concurrency: 3 }, () => {
  it('inspects, repairs and copies a store while its server runs', async (test) => {
    const cwd = scratchFolder(test);
    const state = (...args) => cli(test, ['state', ...args], { cwd });
    const { server, book } = await serveNotebook(test, sqlite(join(cwd, 'live.db')));
    await withOptions(book, { idempotencyKey: 'once' }).write('a', 'p1', 'one');
    await book.write('a', 'p2', ODD);
    await book.blur(ODD);
    await book.post('a', 'z', 'later', 3_600_000);
    for (const text of ['first', 'second', 'third']) await book.post('a', ODD, text);
    await until(() => server.stats().store.deadLetters === 3);

    const results = await Promise.all([
      state('live.db', 'keys'),
      state('live.db', 'keys', 'test.Notebook', '--prefix', 'b', '--limit', '1'),
      state('live.db', 'show', 'test.Notebook', 'a'),
      state('live.db', 'dead-letters'),
      state('live.db', 'export'),
      state('live.db', 'backup', 'backup.db'),
    ]);
    for (const { code, stdout, stderr } of results) {
      assert.equal(code, 0, stderr);
      assert.doesNotMatch(stdout, RAW);
    }
    const [keys, some, shown, letters, exported] = results;
    const at = (key) => ({ service: 'test.Notebook', key });
    assert.deepEqual([parsed(keys), parsed(some)], [[at('a'), at(ODD)], [at(ODD)]]);
    const key = JSON.parse(shown.stdout);
    assert.deepEqual(key.state, { revision: 1, value: { writes: '2', isOpen: false, inbox: [] } });
    assert.deepEqual(key.rows[1], { table: 'pages', row: 'p2', revision: 1, value: ODD });
    assert.deepEqual([key.timers[0].args, key.timers[0].principal], [['z', 'later'], { user: 'ada' }]);
    const [, second, third] = parsed(letters);
    assert.deepEqual([second.args, second.from, third.args[1]], [[ODD, 'second'], at('a'), 'third']);
    assert.match(second.error, /is closed/);
    const states = parsed(exported).filter(({ type }) => type === 'state');
    assert.deepEqual(
      states.map((each) => Object.keys(each).at(-1)),
      ['value', 'valueBase64'],
    );

    await book.setOpen(ODD, true);
    const [dropped, imported] = await Promise.all([
      state('live.db', 'drop', String(second.id)),
      cli(test, ['state', 'imported.db', 'import', '-'], { cwd, input: exported.stdout }),
    ]);
    assert.deepEqual([dropped.stderr, imported.code], ['Dead letters dropped: 1\n', 0], imported.stderr);
    const [retried] = await Promise.all([
      state('live.db', 'retry', '--all'),
      state('backup.db', 'export', 'backup.jsonl'),
    ]);
    assert.equal(retried.stderr, 'Dead letters retried: 2\n');
    assert.equal(readFileSync(join(cwd, 'backup.jsonl'), 'utf8'), exported.stdout);
    await until(async () => (await book.inbox(ODD)).length === 2);
    assert.deepEqual(await book.inbox(ODD), ['first', 'third']);

    const copy = await serveNotebook(test, sqlite(join(cwd, 'imported.db')));
    assert.equal(await withOptions(copy.book, { idempotencyKey: 'once' }).write('a', 'p1', 'one'), 1n);
    assert.equal(await copy.book.write('a', 'p3', 'three'), 3n);
    await copy.book.post('a', ODD, 'fourth');
    await until(() => copy.server.stats().store.deadLetters === 4);
    assert.equal(copy.server.stats().store.pendingTimers, 1);
  });

  it('makes no store by mistake, and refuses a wrong command line', async (test) => {
    const cwd = scratchFolder(test);
    writeFileSync(join(cwd, 'notes'), '{"type":"\x1b"}');
    for (const [line, expected, message] of [
      ['data/no.db retry --all', 1, /data\/no.db: it does not exist/],
      ['notes backup copy.db', 1, /not a SQLite database/],
      ['new.db import notes', 1, /Cannot import notes: line 1: it is not the header/],
      ['notes drop', 2, /either the id of a dead letter or --all/],
      ['notes drop --all --limit 1', 2, /drop does not take --limit/],
      ['notes \u009b', 2, /There is no "\\u009b"/],
    ]) {
      const { code, stderr } = await cli(test, ['state', ...line.split(' ')], { cwd });
      assert.match(stderr, message);
      assert.equal(code, expected);
    }
    assert.deepEqual(readdirSync(cwd), ['notes']);
  });

  it('serves a stateful module from the store that it is given', async (test) => {
    const cwd = project(test, {
      'plain.js': 'export default {};',
      'counter.js': COUNTER_MODULE,
    });
    const run = (line) => cli(test, line.split(' '), { cwd });
    const server = start(test, 'serve counter.js --listen 0 --shards 1 --store data/app.db'.split(' '), {
      cwd,
    });
    assert.match(
      (await run('serve counter.js')).stderr,
      /demo.Counter is stateful, so it needs --store PATH/,
    );
    assert.match((await run('serve plain.js --store other.db')).stderr, /does not name its contract/);
    assert(!existsSync(join(cwd, 'other.db')));
    const [, address] = await server.says(/^Serving demo.Counter at (\S+)\n/);
    assert.deepEqual(await run(`call ${address} demo.Counter.add 7`), printed('41'));
    server.child.kill('SIGTERM');
    assert.equal((await server.done).code, 0);
    assert.equal(JSON.parse((await run('state data/app.db show demo.Counter 7')).stdout).state.value, 41);
  });
});
