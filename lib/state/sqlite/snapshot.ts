import { setImmediate as nextTurn } from 'node:timers/promises';
import type { EntryOf, EntryType, Snapshot } from '../admin/admin.js';
import { toOctets } from '../octets.js';
import { type Address, PAGE_BYTES } from '../store.js';
import type { Database, SqlRow, SqlValue } from './driver.js';
import { fromSqlText, toSqlText } from './format.js';
import { messageIn, sqlAddress, storedIn } from './queries.js';

const PAGE_ROWS = 1024;

interface Source<Item> {
  readonly table: string;
  /** The columns that order its rows. */
  readonly order: readonly string[];
  /** The column that may be large. */
  readonly large: string;
  readonly entryIn: (row: SqlRow) => Item;
}

const addressIn = ({ service, key }: SqlRow): Address => ({
  service: fromSqlText(service),
  key: fromSqlText(key),
});

const SOURCES: { readonly [Type in EntryType]: Source<EntryOf<Type>> } = {
  schema: {
    table: 'schemas',
    order: ['service', 'revision'],
    large: 'schema',
    entryIn: (row) => ({
      type: 'schema',
      service: fromSqlText(row.service),
      revision: row.revision as number,
      schema: row.schema as string,
    }),
  },
  state: {
    table: 'states',
    order: ['service', 'key'],
    large: 'value',
    entryIn: (row) => ({ type: 'state', at: addressIn(row), stored: storedIn(row) }),
  },
  row: {
    table: 'table_rows',
    order: ['service', 'key', 'name', 'row_key'],
    large: 'value',
    entryIn: (row) => ({
      type: 'row',
      at: addressIn(row),
      table: fromSqlText(row.name),
      row: fromSqlText(row.row_key),
      stored: storedIn(row),
    }),
  },
  deadLetter: {
    table: 'dead_letters',
    order: ['id'],
    large: 'value',
    entryIn: (row) => ({
      type: 'deadLetter',
      id: row.id as number,
      message: messageIn(row),
      tries: row.tries as number,
      diedAt: row.died_at as number,
      error: fromSqlText(row.error),
    }),
  },
  message: {
    table: 'messages',
    order: ['id'],
    large: 'value',
    entryIn: (row) => ({ type: 'message', message: messageIn(row), tries: row.tries as number }),
  },
  timer: {
    table: 'timers',
    order: ['id'],
    large: 'value',
    entryIn: (row) => ({ type: 'timer', message: messageIn(row), dueAt: row.due_at as number }),
  },
  result: {
    table: 'results',
    order: ['service', 'key', 'idempotency_key'],
    large: 'result',
    entryIn: (row) => ({
      type: 'result',
      at: addressIn(row),
      idempotencyKey: fromSqlText(row.idempotency_key),
      expiresAt: row.expires_at as number,
      result: toOctets(row.result as Uint8Array),
    }),
  },
};

function keysFrom(comparison: '>=' | '>'): string {
  return `SELECT key FROM states WHERE service = ?1 AND key ${comparison} ?2
    UNION SELECT key FROM table_rows WHERE service = ?1 AND key ${comparison} ?2
    UNION SELECT from_key FROM timers WHERE from_service = ?1 AND from_key ${comparison} ?2
    ORDER BY 1 LIMIT ${PAGE_ROWS}`;
}

/** Reads a database that is in a transaction, by pages. The event loop turns between two, so that signals are seen. */
export function sqliteSnapshot(database: Database): Snapshot {
  function pageAfter(source: Source<unknown>, of: Address | undefined, last: SqlRow | undefined): SqlRow[] {
    const isMail = source.order[0] === 'id';
    // With the columns that `of` fixes in the comparison, SQLite would start each page at the key's first row.
    const order = of === undefined || isMail ? source.order : source.order.slice(2);
    const conditions = ['1'];
    const values: SqlValue[] = [];
    if (of !== undefined) {
      conditions.push(isMail ? 'from_service = ? AND from_key = ?' : 'service = ? AND key = ?');
      values.push(...sqlAddress(of));
    }
    if (last !== undefined) {
      if (order.length === 0) return [];
      conditions.push(`(${order.join()}) > (${order.map(() => '?').join()})`);
      values.push(...order.map((column) => last[column] as SqlValue));
    }
    const from = `FROM ${source.table} WHERE ${conditions.join(' AND ')} ORDER BY ${source.order.join()} LIMIT ?`;
    const size = database.prepare(
      `SELECT total(size) AS bytes FROM (SELECT length(${source.large}) AS size ${from})`,
    );
    let count = PAGE_ROWS;
    while (count > 1 && (size.get(...values, count)!.bytes as number) > PAGE_BYTES) count /= 4;
    return database.prepare(`SELECT * ${from}`).all(...values, count);
  }

  return {
    async *keys(service, prefix) {
      const name = toSqlText(service);
      let rows = database.prepare(keysFrom('>=')).all(name, toSqlText(prefix));
      while (rows.length > 0) {
        for (const row of rows) {
          const key = fromSqlText(row.key);
          if (!key.startsWith(prefix)) return;
          yield key;
        }
        await nextTurn();
        rows = database.prepare(keysFrom('>')).all(name, rows.at(-1)!.key as string);
      }
    },
    async *entries(type, of) {
      const source = SOURCES[type];
      let rows: SqlRow[] = [];
      while ((rows = pageAfter(source, of, rows.at(-1))).length > 0) {
        for (const row of rows) yield source.entryIn(row);
        await nextTurn();
      }
    },
  };
}
