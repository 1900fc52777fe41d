import assert from 'node:assert/strict';
import {
  copyFileSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { sqlite } from '../../lib/state.js';
import { OPEN } from '../../lib/state/store.js';
import { scratchFolder } from '../support/harness.js';
import { quickOrFull } from '../support/scale.js';
import { assertFilled, fill } from './filled.js';
import { own } from './operations.js';
import { DRIVERS, sqliteThrough } from './drivers.js';
import { journalAt, journalProcess, journalServer } from './support.js';

const PAGE = 4096;
const IN_USE = /Cannot use the store sqlite\(".*\.db"\): another server is using it/;

const changed = (change) => (sound) => {
  const bytes = Buffer.from(sound);
  change(bytes);
  return bytes;
};

/** Each makes the bytes of a bad file from those of a sound store. */
const BAD_FILES = [
  ['a text', () => Buffer.from('name,balance\n'), /it is not a SQLite database/],
  ["another program's database", changed((bytes) => bytes.writeUInt32BE(0, 68)), /another program's/],
  ['a newer format', changed((bytes) => bytes.writeUInt32BE(2, 60)), /the format 2, .* reads 1\. Upgrade/],
  ['a store with a page overwritten', changed((bytes) => bytes.fill(0xa5, 5 * PAGE, 6 * PAGE)), /is damaged/],
  ['a store cut short', (sound) => sound.subarray(0, 3 * PAGE), /is damaged/],
  ['a store cut inside its header', (sound) => sound.subarray(0, 50), /is damaged/],
];

async function filledStore(driver, path) {
  const owned = await own(sqliteThrough(driver, path));
  return fill(owned).finally(() => owned.connection.close());
}

async function assertStoreAt(driver, path, lastId) {
  const owned = await own(sqliteThrough(driver, path));
  await assertFilled(owned, lastId).finally(() => owned.connection.close());
}

for (const driver of quickOrFull(DRIVERS.slice(0, 1), DRIVERS)) {
  describe(`the file of a store, through ${driver}`, () => {
    it('is refused by name if it is no sound store, and left as it was', async (test) => {
      const path = join(scratchFolder(test), 'sound.db');
      await filledStore(driver, path);
      const sound = readFileSync(path);
      for (const [name, make, reason] of BAD_FILES) {
        const folder = scratchFolder(test);
        const [bad, bytes] = [join(folder, 'bad.db'), make(sound)];
        writeFileSync(bad, bytes);
        const { message } = await journalServer(test, sqliteThrough(driver, bad))
          .listen(0)
          .then(
            () => assert.fail(`${name} was accepted`),
            (error) => error,
          );
        assert(message.startsWith(`Cannot use the store sqlite(${JSON.stringify(bad)}): `), message);
        assert.match(message, reason, name);
        assert(readFileSync(bad).equals(bytes), `${name} was changed`);
        if (!name.startsWith('a store')) assert.deepEqual(readdirSync(folder), ['bad.db'], name);
      }
    });

    it('is not made anew if it has been emptied and its log is still there', async (test) => {
      const path = join(scratchFolder(test), 'store.db');
      writeFileSync(path, '');
      writeFileSync(`${path}-wal`, 'frames');
      await assert.rejects(
        own(sqliteThrough(driver, path)).then(({ connection }) => connection.close()),
        /is damaged/,
      );
      assert.deepEqual([readFileSync(path, 'utf8'), readFileSync(`${path}-wal`, 'utf8')], ['', 'frames']);
    });

    it('is made with its folders, where a link points, and is whole by itself once closed', async (test) => {
      const folder = scratchFolder(test);
      const [link, path, copy] = ['link.db', 'a b/%41?#/store.db', 'copy.db'].map((name) =>
        join(folder, name),
      );
      symlinkSync(path, link);
      const lastId = await filledStore(driver, link);
      assert(lstatSync(link).isSymbolicLink());
      copyFileSync(path, copy);
      await assertStoreAt(driver, copy, lastId);
    });

    it('serves one server, and the next once that has closed or failed to listen', async (test) => {
      const folder = scratchFolder(test);
      const [path, link] = [join(folder, 'data', 'store.db'), join(folder, 'link.db')];
      const first = journalServer(test, sqliteThrough(driver, path));
      const journal = await journalAt(test, (await first.listen(0)).address);
      symlinkSync(path, link);
      const second = journalServer(test, sqliteThrough(driver, link));
      await assert.rejects(second.listen(0), IN_USE);
      // It comes second, because a process loses its locks on a file when it closes any descriptor of that.
      await assert.rejects(journalProcess(test, { path, driver }).listening(), IN_USE);
      assert.equal(await journal.append('a', 1), 1);
      await journal.client.close();
      await first.close();

      await assert.rejects(second.listen(`unix:${join(folder, 'missing', 'socket')}`), /missing/);
      const third = journalServer(test, sqliteThrough(driver, path));
      assert.deepEqual(await (await journalAt(test, (await third.listen(0)).address)).serials('a'), [1]);
    });
  });
}

it('refuses a path that cannot be that of a store', async (test) => {
  for (const path of ['', undefined, 7]) assert.throws(() => sqlite(path), /takes the path of a file/);
  assert.throws(() => sqlite(':memory:'), /use memory\(\)/);
  const folder = join(scratchFolder(test), 'data');
  mkdirSync(folder);
  await assert.rejects(sqlite(folder)[OPEN](), /it is a folder/);
});
