import { messageOf } from '../../contract/errors.js';
import { answer, applyCommit, claimSlot, type Writes } from '../backend.js';
import {
  type Claim,
  type Commit,
  PROBE_BYTES,
  type Queries,
  type Query,
  StoreError,
  type StoreFault,
} from '../store.js';
import { Code, codeOf, type Database, type OpenDatabase } from './driver.js';
import { createStore, isDamage, lockStore, openStore, realPathOf, storeExists } from './file.js';
import { sqliteQueries } from './queries.js';
import { sqliteWrites } from './writes.js';

/** Runs `task` as one transaction, which is synced when this returns. Throws `StoreError`. */
export function transact<Value>(database: Database, task: () => Value): Value {
  let isCommitting = false;
  try {
    database.exec('BEGIN IMMEDIATE');
    const value = task();
    isCommitting = true;
    database.exec('COMMIT');
    return value;
  } catch (error) {
    try {
      database.exec('ROLLBACK');
    } catch {
      // After most faults of the disk, SQLite has rolled back by itself.
    }
    throw asStoreError(error, isCommitting && !leavesNoCommit(codeOf(error)) ? 'doubtful' : 'refused');
  }
}

/** A commit counts once its last frame is in the log, and these come before that. */
function leavesNoCommit(extended: Code): boolean {
  const code: Code = extended & 0xff;
  return extended === Code.WRITE_FAILED || code === Code.FULL || code === Code.READONLY || code === Code.BUSY;
}

function asStoreError(error: unknown, fault: StoreFault): StoreError {
  if (error instanceof StoreError) return error;
  return new StoreError(fault === 'refused' && isDamage(error) ? 'damaged' : fault, messageOf(error), {
    cause: error,
  });
}

/** A SQLite store that this server has to itself. Each method blocks its thread, and throws `StoreError`. */
export class SqliteBackend {
  private readonly queries: Queries;
  private readonly writes: Writes;

  private constructor(
    readonly id: string,
    private readonly database: Database,
    private readonly lock: Database,
  ) {
    this.queries = sqliteQueries(database);
    this.writes = sqliteWrites(database);
  }

  /** @param mayCreate False for a store that has been open before, and must not come back empty. */
  static async open(open: OpenDatabase, given: string, mayCreate: boolean): Promise<SqliteBackend> {
    const path = realPathOf(given);
    const lock = lockStore(open, path);
    try {
      if (mayCreate && !storeExists(path)) await createStore(open, path);
      const { database, id } = openStore(open, path);
      return new SqliteBackend(id, database, lock);
    } catch (error) {
      lock.close();
      throw error;
    }
  }

  claim(slot: number, owner: string, isRecovery: boolean): Claim {
    const { database } = this;
    if (isRecovery) {
      transact(database, () =>
        database.exec(`DELETE FROM padding; INSERT INTO padding VALUES (randomblob(${PROBE_BYTES}))`),
      );
    }
    return transact(database, () => {
      database.exec('DELETE FROM padding');
      return claimSlot(this.writes, slot, owner, isRecovery);
    });
  }

  commit(commit: Commit): void {
    transact(this.database, () => applyCommit(this.writes, commit));
  }

  read(queries: readonly Query[]): unknown[] {
    const { database } = this;
    try {
      // Each transaction takes and releases file locks, which costs more than a lookup.
      database.exec('BEGIN');
      try {
        return answer(this.queries, queries);
      } finally {
        database.exec('COMMIT');
      }
    } catch (error) {
      throw asStoreError(error, 'refused');
    }
  }

  close(): void {
    try {
      // SQLite does this when the last connection closes, but libsql keeps one until its statements are collected.
      this.database.exec('PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)');
    } catch {
      // The log still has every commit.
    }
    this.database.close();
    this.lock.close();
  }
}
