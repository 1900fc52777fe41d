import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { loadDriver } from '../../lib/state/sqlite/driver.js';
import { openStore } from '../../lib/state/sqlite/file.js';
import { get } from '../observability/support.js';
import { failsWith, inLanes, scratchFolder, until } from '../support/harness.js';
import { without } from '../support/packages.js';
import { skipWithout } from '../support/programs.js';
import { own } from './operations.js';
import { DRIVERS, sqliteThrough } from './drivers.js';
import { journalAt, journalProcess, journalServer } from './support.js';

const skip =
  skipWithout('strace', 'strace') ||
  skipWithout('prlimit', 'util-linux') ||
  skipWithout('setpriv', 'util-linux');

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);

/** strace fails these system calls on a file while that has a certain name, which the store's log is given. */
const injected = (calls, error) => (path) => ({
  wrapper: `strace -f --seccomp-bpf -o /dev/null -e trace=${calls} -e inject=${calls}:error=${error} -P`
    .split(' ')
    .concat(`${path}-failing`),
  begin: () => renameSync(`${path}-wal`, `${path}-failing`),
  end: () => renameSync(`${path}-failing`, `${path}-wal`),
});

/** The kernel lets the log grow by less than a page, so a write stops half way. */
const sizeLimit = (path) => {
  const limit = (pid, bytes) => execFileSync('prlimit', [`--pid=${pid}`, `--fsize=${bytes}:`]);
  return {
    begin: (pid) => limit(pid, statSync(`${path}-wal`).size + 2000),
    end: (pid) => limit(pid, 'unlimited'),
  };
};

const FAULTS = [
  ['a full disk', injected('pwrite64', 'ENOSPC'), 'not-executed', /disk is full/],
  ['a write that stops half way', sizeLimit, 'not-executed', /disk I\/O error/],
  ['a file system that turns read-only', injected('pwrite64', 'EROFS'), 'not-executed', /disk I\/O error/],
  ['a failed sync', injected('fsync,fdatasync', 'EIO'), 'unknown', /disk I\/O error/],
];

/** Asserts that a key has exactly these entries, and that the message of each has been applied once. */
async function assertJournal({ stub, serials }, expected) {
  assert.deepEqual(await serials('a'), expected);
  assert.equal((await stub.counts('a')).entries, expected.length);
  await until(async () => (await stub.counts('receiver')).receipts >= expected.length);
  assert.deepEqual(
    (await stub.receipts('receiver', 0)).map(({ position }) => position),
    range(1, expected.length),
  );
}

/** libsql aborts the process if its thread is terminated inside a query, so there a request that throws ends it. */
function killThread({ connection: { thread } }, driver) {
  if (driver === 'libsql') thread.worker.postMessage(null);
  else void thread.worker.terminate();
  return thread.ended;
}

for (const driver of DRIVERS) {
  describe(`a server on SQLite through ${driver}`, () => {
    for (const [name, faultOn, outcome, reason] of FAULTS) {
      it(`fails calls truthfully on ${name}, loses nothing, and recovers`, { skip }, async (test) => {
        const path = join(scratchFolder(test), 'journal.db');
        const fault = faultOn(path);
        const server = journalProcess(test, { path, driver, hasAdmin: true }, { wrapper: fault.wrapper });
        const { address, admin, pid } = await server.listening();
        const journal = await journalAt(test, address);
        const readiness = async () => (await get(`${admin}/readyz`)).status;
        for (const serial of range(1, 3)) await journal.append('a', serial);
        await assertJournal(journal, [1, 2, 3]);
        assert.equal(await readiness(), 200);

        fault.begin(pid);
        // Each has seen the state of the one before, and so has the read.
        const writes = range(4, 40).map((serial) => journal.append('a', serial).catch((error) => error));
        const read = await journal.stub.counts('a').then(
          ({ entries }) => entries,
          ({ code }) => code,
        );
        assert([3, 'STORE_FAILED'].includes(read), `a read saw ${read}`);
        for (const error of await Promise.all(writes)) {
          assert.equal(error.code, 'STORE_FAILED');
          assert([outcome, 'not-executed'].includes(error.outcome), error.outcome);
          assert(!error.message.includes(path));
        }
        await failsWith(journal.append('a', 41), 'STORE_FAILED', 'not-executed');
        assert.deepEqual([await readiness(), (await get(`${admin}/healthz`)).status], [503, 200]);
        await until(() => reason.test(server.log));

        fault.end(pid);
        await until(async () => (await readiness()) === 200);
        assert.equal(await journal.append('a', 42), 4);
        await journal.client.close();
        await server.kill();
        const next = await journalProcess(test, { path, driver }).listening();
        await assertJournal(await journalAt(test, next.address), [1, 2, 3, 42]);
      });
    }

    it('calls a commit unknown if its sync failed, as a restart may find it', { skip }, async (test) => {
      const path = join(scratchFolder(test), 'journal.db');
      const fault = injected('fsync,fdatasync', 'EIO')(path);
      const server = journalProcess(test, { path, driver }, { wrapper: fault.wrapper });
      const journal = await journalAt(test, (await server.listening()).address);
      // Nothing has been written that the server would tidy up, so the first commit to fail is that of the call.
      fault.begin();
      await failsWith(journal.append('a', 1), 'STORE_FAILED', 'unknown');
      await failsWith(journal.append('a', 2), 'STORE_FAILED', 'not-executed');
      await journal.client.close();
      await server.kill();
      fault.end();
      const next = await journalAt(test, (await journalProcess(test, { path, driver }).listening()).address);
      await assertJournal(next, (await next.serials('a')).length === 0 ? [] : [1]);
    });

    it('does not start on a read-only file, and leaves it as it was', { skip }, async (test) => {
      const path = join(scratchFolder(test), 'journal.db');
      await (await own(sqliteThrough(driver, path))).connection.close();
      const bytes = readFileSync(path);
      chmodSync(path, 0o444);
      // The superuser may write any file, unless it gives that right up.
      const wrapper = process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override'] : [];
      await assert.rejects(
        journalProcess(test, { path, driver }, { wrapper }).listening(),
        /Cannot use the store sqlite\(".*journal.db"\): .*read-?only/,
      );
      assert(readFileSync(path).equals(bytes));
      chmodSync(path, 0o644);
      const { address } = await journalProcess(test, { path, driver }, { wrapper }).listening();
      assert.equal(await (await journalAt(test, address)).append('a', 1), 1);
    });

    it('fails calls, and commits no more, once it finds damage in a large file', async (test) => {
      const path = join(scratchFolder(test), 'journal.db');
      const filler = await own(sqliteThrough(driver, path));
      await filler.commit({ states: [['filler', 'k', 1, 'x'.repeat(17 << 20)]] });
      await filler.connection.close();
      const { database } = openStore(await loadDriver(driver), path, true);
      const { rootpage } = database
        .prepare("SELECT rootpage FROM sqlite_schema WHERE name = 'table_rows'")
        .get();
      database.close();
      const damaged = `${path}-damaged`;
      writeFileSync(damaged, readFileSync(path).fill(0xa5, (rootpage - 1) * 4096, rootpage * 4096));

      const server = journalServer(test, sqliteThrough(driver, damaged));
      const journal = await journalAt(test, (await server.listen(0)).address);
      const admin = await server.listenAdmin();
      assert.equal(await journal.stub.sign('a', 'no rows'), 'no rows');
      await failsWith(journal.append('a', 1), 'STORE_FAILED', 'not-executed');
      await failsWith(journal.stub.sign('a', 'no rows'), 'STORE_FAILED', 'not-executed');
      assert.equal((await get(`${admin.address}/readyz`)).status, 503);
      assert.match(server.logger.errors[0], /the store has failed: .*malformed/);
    });

    it("applies each call once though the store's thread dies again and again", async (test) => {
      const store = sqliteThrough(driver, join(scratchFolder(test), 'journal.db'));
      const server = journalServer(test, store);
      const journal = await journalAt(test, (await server.listen(0)).address);
      const deaths = [];
      await inLanes(
        16,
        (at) => at < 600,
        async (at) => {
          assert.equal(await journal.append('a', at + 1), at + 1);
          if (at % 100 === 50) deaths.push(killThread(store, driver));
        },
      );
      await Promise.all(deaths);
      await assertJournal(journal, range(1, 600));
      assert.match(server.logger.errors[0], /the store cannot be reached: its thread has died/);
    });

    it('makes calls wait, and no empty store, if the file has gone when its thread dies', async (test) => {
      const path = join(scratchFolder(test), 'journal.db');
      const store = sqliteThrough(driver, path);
      const server = journalServer(test, store);
      const journal = await journalAt(test, (await server.listen(0)).address);
      const admin = await server.listenAdmin();
      await journal.append('a', 1);
      renameSync(path, `${path}-away`);
      await killThread(store, driver);
      const waiting = journal.append('a', 2);
      await until(() => server.logger.errors.some((text) => text.includes('cannot be opened again')));
      assert.equal((await get(`${admin.address}/readyz`)).status, 503);
      renameSync(`${path}-away`, path);
      assert.equal(await waiting, 2);
      await assertJournal(journal, [1, 2]);
    });
  });
}

it('says how to install libsql on a Node without node:sqlite', async (test) => {
  const path = join(scratchFolder(test), 'journal.db');
  const flags = [
    ...without('libsql'),
    ...(DRIVERS.includes('node:sqlite') ? ['--no-experimental-sqlite'] : []),
  ];
  await assert.rejects(
    journalProcess(test, { path }, { flags }).listening(),
    /has no node:sqlite, so sqlite\(\) needs the package libsql\. Install it: npm install libsql/,
  );
});
