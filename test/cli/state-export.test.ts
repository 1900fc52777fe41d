import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { it } from 'node:test';
import { Progress } from '../../lib/cli/progress.js';
import { readLines } from '../../lib/cli/text-input.js';
import { SqliteAdmin } from '../../lib/state/sqlite/admin.js';
import { loadDriver } from '../../lib/state/sqlite/driver.js';
import { openStore } from '../../lib/state/sqlite/file.js';
import { scratchFolder } from '../support/harness.js';
import { all, assertReadsOneSnapshot, exported, importInto, MALFORMED, times } from './export-checks.js';
import { exportOf, SAMPLE } from './export-sample.js';

const imported = (folder, lines, name = 'store.db') => importInto(new SqliteAdmin(join(folder, name)), lines);

it('exports what it has imported, under a new identity each time', async (test) => {
  const folder = scratchFolder(test);
  const ids = new Set();
  for (const name of ['one.db', 'two.db']) {
    assert.deepEqual(await exported(await imported(folder, SAMPLE, name)), SAMPLE);
    const { database, id } = openStore(await loadDriver(), join(folder, name), true);
    database.close();
    ids.add(id);
  }
  assert.equal(ids.size, 2);
});

it('takes the fields of a line in any order', async (test) => {
  const reversed = (_name, value) =>
    value?.constructor === Object && !('roles' in value)
      ? Object.fromEntries(Object.entries(value).reverse())
      : value;
  const lines = SAMPLE.map((line) => JSON.stringify(JSON.parse(line), reversed));
  assert.deepEqual(await exported(await imported(scratchFolder(test), lines)), SAMPLE);
});

it('refuses a malformed export by its line, and leaves nothing', async (test) => {
  const folder = scratchFolder(test);
  for (const [lines, message] of MALFORMED) {
    await assert.rejects(imported(folder, lines), message);
    assert.deepEqual(readdirSync(folder), []);
  }
});

it('overwrites neither a store nor a file with the name of its draft', async (test) => {
  const folder = scratchFolder(test);
  const store = await imported(folder, SAMPLE);
  await assert.rejects(imported(folder, exportOf([])), /it exists, and is never overwritten/);
  assert.deepEqual(await exported(store), SAMPLE);
  writeFileSync(join(folder, 'other.db-new'), 'mine');
  await assert.rejects(imported(folder, SAMPLE, 'other.db'), /other.db-new is in the way/);
  assert.equal(readFileSync(join(folder, 'other.db-new'), 'utf8'), 'mine');
});

it('reads one snapshot over many pages, while dead letters are retried in their order', async (test) => {
  await assertReadsOneSnapshot((lines) => imported(scratchFolder(test), lines));
});

it('reads lines in UTF-8 and UTF-16, however the bytes arrive', async () => {
  // The second has the bytes of a line feed across two UTF-16 units.
  const lines = ['{"é😀"}\r', '\u0a41\u0100\u0a41', '', 'end'];
  const read = (bytes, size) =>
    all(
      readLines(
        Readable.from(
          times(Math.ceil(bytes.length / size), (at) => bytes.subarray(at * size, (at + 1) * size)),
        ),
      ),
    );
  for (const text of [lines.join('\n'), `\uFEFF${lines.join('\n')}\n`])
    for (const bytes of [
      Buffer.from(text),
      Buffer.from(text, 'utf16le'),
      Buffer.from(text, 'utf16le').swap16(),
    ])
      for (const size of [1, 3, 100]) assert.deepEqual(await read(bytes, size), lines);
  await assert.rejects(read(Buffer.from('{}\n"é"\n', 'latin1'), 100), /line 2: .* not UTF-8/);
});

it('shows progress only of long work, and in place on a terminal', () => {
  for (const [isTTY, expected] of [
    [false, 'Done: 1,001 so far\n'],
    [true, '\rDone: 1,001 so far\r\x1b[K'],
  ]) {
    let [now, text] = [0, ''];
    const output = { isTTY, write: (more) => Boolean((text += more)) };
    const progress = new Progress(
      (count) => `Done: ${count}`,
      output,
      () => now,
    );
    progress.add(1000);
    now = 5000;
    progress.add();
    progress.add();
    progress.clear();
    assert.deepEqual([text, progress.summary], [expected, 'Done: 1,002']);
  }
});
