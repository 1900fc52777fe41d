import { existsSync, lstatSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../contract/errors.js';
import {
  type AddEntry,
  adminFailure,
  LETTERS_PER_COMMIT,
  type Snapshot,
  type StoreAdmin,
} from '../admin/admin.js';
import { transact } from './backend.js';
import { type Database, loadDriver } from './driver.js';
import { createStore, isDamage, lockStore, openStore, storeExists } from './file.js';
import { MESSAGE_COLUMNS } from './format.js';
import { SqliteLoader } from './loader.js';
import { sqliteSnapshot } from './snapshot.js';

// A server's commit waits while a command has the write lock, and looks for it again at most 100 ms apart.
const PAUSE_MS = 110;

/** The operator's access to a SQLite store. It leaves the lock of a store that exists to that store's server. */
export class SqliteAdmin implements StoreAdmin {
  private readonly path: string;

  constructor(private readonly name: string) {
    this.path = resolve(name);
  }

  async read<Value>(task: (snapshot: Snapshot) => Promise<Value>): Promise<Value> {
    const database = await this.open(true);
    try {
      // A transaction takes its snapshot with its first read.
      database.exec('BEGIN');
      database.prepare('SELECT id FROM meta').get();
      const value = await task(sqliteSnapshot(database));
      database.exec('COMMIT');
      return value;
    } catch (error) {
      throw isDamage(error) ? this.failure('use', `it is damaged (${messageOf(error)})`, error) : error;
    } finally {
      database.close();
    }
  }

  async *removeDeadLetters(action: 'retry' | 'drop', id: number | undefined): AsyncIterable<number> {
    const database = await this.open(false);
    try {
      // A letter that is retried and dies again has a higher id, and is left alone.
      const last =
        id ?? (database.prepare('SELECT max(id) AS id FROM dead_letters').get()!.id as number | null);
      const range = [id ?? 0, last ?? 0];
      const batch = `FROM dead_letters WHERE id BETWEEN ? AND ? ORDER BY id LIMIT ${LETTERS_PER_COMMIT}`;
      const removeBatch = (): number => {
        const { count } = database
          .prepare(`SELECT count(*) AS count FROM (SELECT id ${batch})`)
          .get(...range)!;
        if (action === 'retry')
          database
            .prepare(`INSERT INTO messages (${MESSAGE_COLUMNS}) SELECT ${MESSAGE_COLUMNS} ${batch}`)
            .run(...range);
        database.prepare(`DELETE FROM dead_letters WHERE id IN (SELECT id ${batch})`).run(...range);
        return count as number;
      };
      for (;;) {
        const count = transact(database, removeBatch);
        yield count;
        if (count < LETTERS_PER_COMMIT) return;
        await sleep(PAUSE_MS);
      }
    } finally {
      database.close();
    }
  }

  async create(fill: (add: AddEntry) => Promise<void>): Promise<void> {
    const { path } = this;
    const open = await loadDriver();
    this.assertVacant();
    const hadLock = existsSync(`${path}-lock`);
    let lock: Database;
    try {
      // It keeps a server from making an empty store here meanwhile.
      lock = lockStore(open, path);
    } catch (error) {
      throw this.failure('make', messageOf(error), error);
    }
    try {
      this.assertVacant();
      // `createStore` would delete it, and it may be the very file that is being read.
      if (existsSync(`${path}-new`))
        throw this.failure('make', `${this.name}-new is in the way. If a killed run has left it, delete it.`);
      await createStore(open, path, async (database) => {
        const loader = new SqliteLoader(database);
        await fill((entry) => new Promise((done) => done(loader.add(entry))));
        loader.finish();
        this.assertVacant();
      });
    } finally {
      // Windows cannot delete a file that is open, and once it is closed a server may have it.
      if (!hadLock && process.platform !== 'win32') rmSync(`${path}-lock`, { force: true });
      lock.close();
    }
  }

  private assertVacant(): void {
    if (lstatSync(this.path, { throwIfNoEntry: false }) !== undefined)
      throw this.failure('make', 'it exists, and is never overwritten');
  }

  private async open(isReadOnly: boolean): Promise<Database> {
    const open = await loadDriver();
    try {
      if (!storeExists(this.path)) throw new Error('it does not exist, or is empty');
      return openStore(open, this.path, isReadOnly).database;
    } catch (error) {
      throw this.failure('use', messageOf(error), error);
    }
  }

  private failure(verb: 'use' | 'make', why: string, cause?: unknown): Error {
    return adminFailure(verb, this.name, why, cause);
  }
}
