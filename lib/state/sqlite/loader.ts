import type { Entry } from '../admin/admin.js';
import { toBytes } from '../octets.js';
import { codeOf, type Database, type SqlValue } from './driver.js';
import { MESSAGE_COLUMNS, toSqlText } from './format.js';
import { sqlAddress } from './queries.js';
import { sqlMessage } from './writes.js';

const CONSTRAINT = 19;

const insertInto = (table: string, columns: string): string =>
  `INSERT INTO ${table} (${columns}) VALUES (${columns.replace(/\w+/g, '?')})`;

const INSERTS: Record<Entry['type'], string> = {
  schema: insertInto('schemas', 'service, revision, schema'),
  state: insertInto('states', 'service, key, revision, value'),
  row: insertInto('table_rows', 'service, key, name, row_key, revision, value'),
  deadLetter: insertInto('dead_letters', `id, tries, died_at, error, ${MESSAGE_COLUMNS}`),
  message: insertInto('messages', `id, tries, ${MESSAGE_COLUMNS}`),
  timer: insertInto('timers', `due_at, ${MESSAGE_COLUMNS}`),
  result: insertInto('results', 'service, key, idempotency_key, expires_at, result'),
};

/** Puts entries into a new store. */
export class SqliteLoader {
  /** A message that dies keeps its id, so no message may get that of a dead letter. */
  private lastId = 0;

  constructor(private readonly database: Database) {}

  add(entry: Entry): void {
    try {
      this.database.prepare(INSERTS[entry.type]).run(...this.valuesOf(entry));
    } catch (cause) {
      if ((codeOf(cause) & 0xff) !== CONSTRAINT) throw cause;
      throw new Error(`it repeats an earlier ${entry.type}`, { cause });
    }
  }

  finish(): void {
    this.database.exec(
      `DELETE FROM sqlite_sequence WHERE name = 'messages'; INSERT INTO sqlite_sequence VALUES ('messages', ${this.lastId})`,
    );
  }

  private valuesOf(entry: Entry): SqlValue[] {
    switch (entry.type) {
      case 'schema':
        return [toSqlText(entry.service), entry.revision, entry.schema];
      case 'state':
        return [...sqlAddress(entry.at), entry.stored.revision, toBytes(entry.stored.value)];
      case 'row': {
        const { at, table, row, stored } = entry;
        return [...sqlAddress(at), toSqlText(table), toSqlText(row), stored.revision, toBytes(stored.value)];
      }
      case 'deadLetter':
        this.lastId = Math.max(this.lastId, entry.id);
        return [entry.id, entry.tries, entry.diedAt, toSqlText(entry.error), ...sqlMessage(entry.message)];
      case 'message':
        return [++this.lastId, entry.tries, ...sqlMessage(entry.message)];
      case 'timer':
        return [entry.dueAt, ...sqlMessage(entry.message)];
      case 'result':
        return [
          ...sqlAddress(entry.at),
          toSqlText(entry.idempotencyKey),
          entry.expiresAt,
          toBytes(entry.result),
        ];
    }
  }
}
