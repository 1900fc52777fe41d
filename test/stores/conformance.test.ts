import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, it } from 'node:test';
import { memory } from '../../lib/state.js';
import { scratchFolder } from '../support/harness.js';
import { describeStore } from './conformance.js';
import { DRIVERS, sqliteThrough } from './drivers.js';
import { assertFilled, fill } from './filled.js';
import { own } from './operations.js';

const folder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
after(() => rmSync(folder, { recursive: true, force: true }));
let files = 0;

describeStore('memory()', memory);
for (const driver of DRIVERS)
  describeStore(`sqlite() through ${driver}`, () => sqliteThrough(driver, join(folder, `${++files}.db`)));

for (const [writer, reader] of [
  ['libsql', 'node:sqlite'],
  ['node:sqlite', 'libsql'],
]) {
  const skip = DRIVERS.length < 2 && 'this Node has no node:sqlite';
  it(`${reader} reads and writes the file of ${writer}`, { skip }, async (test) => {
    const path = join(scratchFolder(test), 'store.db');
    const first = await own(sqliteThrough(writer, path));
    const lastId = await fill(first).finally(() => first.connection.close());
    const second = await own(sqliteThrough(reader, path));
    await assertFilled(second, lastId).finally(() => second.connection.close());
    assert.equal(second.connection.id, first.connection.id);
  });
}
