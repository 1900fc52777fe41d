import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { it } from 'node:test';
import { Progress } from '../../lib/cli/progress.js';
import { readLines } from '../../lib/cli/text-input.js';
import { exportLines, importLines } from '../../lib/state/admin/export-file.js';
import { SqliteAdmin } from '../../lib/state/sqlite/admin.js';
import { loadDriver } from '../../lib/state/sqlite/driver.js';
import { openStore } from '../../lib/state/sqlite/file.js';
import { scratchFolder } from '../support/harness.js';
import { AT, deadLetter, exportOf, mail, row, SAMPLE, state } from './export-sample.js';

const times = (length, make) => Array.from({ length }, (_, at) => make(at));

async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

async function imported(folder, lines, name = 'store.db') {
  const store = new SqliteAdmin(join(folder, name));
  await store.create((add) => importLines(Readable.from(lines), add));
  return store;
}

const exported = (store) => store.read((snapshot) => all(exportLines(snapshot)));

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
  const changed = (at, from, to) => SAMPLE.with(at, SAMPLE[at].replace(from, to));
  for (const [lines, message] of [
    [[], /the file is empty/],
    [SAMPLE.slice(0, -1), /line 11: the file ends here without its end marker/],
    [[...SAMPLE.slice(0, 3), SAMPLE[3].slice(0, 30)], /line 4: it is cut short/],
    [SAMPLE.toSpliced(3, 1), /line 11: the end marker counts 10 entries, and the file has 9/],
    [[...SAMPLE, '', SAMPLE[3]], /line 14: it comes after the end marker/],
    [SAMPLE.with(4, SAMPLE[3]), /line 5: it repeats an earlier state/],
    [SAMPLE.with(9, SAMPLE[6]), /line 10: a deadLetter cannot come after a message/],
    [changed(0, '"version":1', '"version":2'), /line 1: it has the format 2/],
    [changed(0, 'é', 'Ã©'), /line 1: a change of encoding/],
    [changed(1, '"tables"', '"chairs"'), /line 2: the schema of revision 1 .* is malformed/],
    [changed(3, '"revision":1', '"revision":3'), /line 4: there is no schema for revision 3/],
    [changed(3, /"value":.*/, '"value":1.5}'), /line 4: value: expected an integer/],
    [changed(3, '"key"', '"extra":1,"key"'), /line 4: the field "extra" does not belong/],
    [changed(5, '"log"', '"other"'), /line 6: its schema has no table "other"/],
    [changed(7, /"hash":-?\d+/, '"hash":1'), /line 8: the hash of the key/],
  ]) {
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
  const keys = times(1100, (at) => `k\0${String(at).padStart(4, '0')}`);
  const lines = exportOf([
    ...keys.map((key) => state(key, '1')),
    ...keys.map((key) => row('rows only', key, 'text')),
    ...times(2100, (at) => deadLetter(at + 1, String(at))),
  ]);
  const store = await imported(scratchFolder(test), lines);
  assert.deepEqual(await all(store.removeDeadLetters('drop', 2101)), [0]);
  await store.read(async (snapshot) => {
    assert.deepEqual(await all(store.removeDeadLetters('retry', undefined)), [2000, 100]);
    assert.deepEqual(await all(exportLines(snapshot)), lines);
    assert.deepEqual(await all(snapshot.keys(AT.service, '')), [...keys, 'rows only']);
    assert.deepEqual(await all(snapshot.keys(AT.service, 'k\x00001')), keys.slice(10, 20));
    assert.equal((await all(snapshot.entries('row', { ...AT, key: 'rows only' }))).length, keys.length);
  });
  assert.deepEqual(
    (await exported(store)).slice(-2101, -1),
    times(2100, (at) => JSON.stringify({ type: 'message', tries: 0, ...mail(String(at)) })),
  );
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
