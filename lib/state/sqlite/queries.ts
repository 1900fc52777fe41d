import { pageOf } from '../backend.js';
import { type Octets, toOctets } from '../octets.js';
import {
  type Address,
  type Message,
  type Page,
  PAGE_BYTES,
  type PendingMessage,
  type Queries,
  type Stored,
} from '../store.js';
import type { Database, SqlRow, SqlValue } from './driver.js';
import { fromSqlText, MESSAGE_COLUMNS, toSqlText } from './format.js';

const SENDER = 'from_service = ?1 AND from_key = ?2';
const BETWEEN = 'AND to_service = ? AND to_key = ? AND +from_service = ? AND +from_key = ?';

export const sqlAddress = ({ service, key }: Address): [string, string] => [
  toSqlText(service),
  toSqlText(key),
];

const octetsIn = (blob: SqlRow[string]): Octets => toOctets(blob as Uint8Array);

export function storedIn({ revision, value }: SqlRow): Stored {
  return { revision: revision as number, value: octetsIn(value) };
}

/** From a row with the `MESSAGE_COLUMNS`. */
export function messageIn(row: SqlRow): Message {
  return {
    ...storedIn(row),
    to: { service: fromSqlText(row.to_service), key: fromSqlText(row.to_key) },
    from: { service: fromSqlText(row.from_service), key: fromSqlText(row.from_key) },
    hash: row.hash as number,
    method: fromSqlText(row.method),
    principal: row.principal === null ? undefined : octetsIn(row.principal),
    timerId: row.timer_id === null ? undefined : fromSqlText(row.timer_id),
  };
}

/** What a SQLite store answers. */
export function sqliteQueries(database: Database): Queries {
  const get = (sql: string, ...values: SqlValue[]): SqlRow | undefined =>
    database.prepare(sql).get(...values);
  const all = (sql: string, ...values: SqlValue[]): SqlRow[] => database.prepare(sql).all(...values);

  /** The sizes are read first, so that a page of large values is not read whole only to be cut. */
  function page<Item>(
    columns: string,
    from: string,
    values: SqlValue[],
    limit: number,
    itemOf: (row: SqlRow) => Item,
  ): Page<Item> {
    const total = get(
      `SELECT total(size) AS bytes FROM (SELECT length(value) AS size ${from} LIMIT ?)`,
      ...values,
      limit,
    )!;
    const count =
      (total.bytes as number) < PAGE_BYTES
        ? limit
        : pageOf(
            all(`SELECT length(value) AS size ${from} LIMIT ?`, ...values, limit),
            limit,
            ({ size }) => size as number,
          ).items.length;
    const items = all(`SELECT ${columns} ${from} LIMIT ?`, ...values, count).map(itemOf);
    return { items, isComplete: items.length < count };
  }

  return {
    state(at) {
      const row = get(
        `SELECT revision, value,
          (SELECT count(*) FROM messages WHERE ${SENDER}) + (SELECT count(*) FROM timers WHERE ${SENDER}) AS sent
        FROM (SELECT 1) LEFT JOIN states ON service = ?1 AND key = ?2`,
        ...sqlAddress(at),
      )!;
      return { stored: row.value === null ? undefined : storedIn(row), sent: row.sent as number };
    },
    row(at, table, rowKey) {
      const sql =
        'SELECT revision, value FROM table_rows WHERE service = ? AND key = ? AND name = ? AND row_key = ?';
      const row = get(sql, ...sqlAddress(at), toSqlText(table), toSqlText(rowKey));
      return row && storedIn(row);
    },
    rows(at, table, after, limit, reverse) {
      const bound = after === undefined ? '' : `AND row_key ${reverse ? '<' : '>'} ?`;
      const from = `FROM table_rows WHERE service = ? AND key = ? AND name = ? ${bound} ORDER BY row_key ${reverse ? 'DESC' : ''}`;
      const values = [
        ...sqlAddress(at),
        toSqlText(table),
        ...(after === undefined ? [] : [toSqlText(after)]),
      ];
      return page(
        'row_key, revision, value',
        from,
        values,
        limit,
        (row) => [fromSqlText(row.row_key), storedIn(row)] as const,
      );
    },
    records: (owner) => ({
      watermark: (get('SELECT through FROM watermarks WHERE owner = ?', owner)?.through ?? 0) as number,
      rows: all('SELECT records FROM records WHERE owner = ? ORDER BY id', owner).map(({ records }) =>
        octetsIn(records),
      ),
    }),
    result(at, idempotencyKey, now) {
      const sql =
        'SELECT result FROM results WHERE service = ? AND key = ? AND idempotency_key = ? AND expires_at > ?';
      const row = get(sql, ...sqlAddress(at), toSqlText(idempotencyKey), now);
      return row && octetsIn(row.result);
    },
    messages(after, through, limit, between) {
      const from = `FROM messages WHERE id > ? AND id <= ? ${between ? BETWEEN : ''} ORDER BY id`;
      const values = [
        after,
        through,
        ...(between ? [...sqlAddress(between.to), ...sqlAddress(between.from)] : []),
      ];
      const itemOf = (row: SqlRow): PendingMessage => ({
        ...messageIn(row),
        id: row.id as number,
        tries: row.tries as number,
      });
      return page(`id, tries, ${MESSAGE_COLUMNS}`, from, values, limit, itemOf);
    },
    pending: (ids) =>
      all(
        'SELECT id FROM messages WHERE id IN (SELECT value FROM json_each(?)) ORDER BY id',
        JSON.stringify(ids),
      ).map(({ id }) => id as number),
    hasMessages: (service, method, revision) =>
      ['messages', 'timers'].some((table) =>
        get(
          `SELECT 1 FROM ${table} WHERE to_service = ? AND method = ? AND revision = ? LIMIT 1`,
          toSqlText(service),
          toSqlText(method),
          revision,
        ),
      ),
    schemas: (service) =>
      all('SELECT schema FROM schemas WHERE service = ? ORDER BY revision', toSqlText(service)).map(
        ({ schema }) => schema as string,
      ),
    status() {
      const row = get(`SELECT messages, timers, dead_letters,
        (SELECT min(due_at) FROM timers) AS due,
        (SELECT min(expires_at) FROM results) AS results,
        (SELECT min(expires_at) FROM watermarks) AS watermarks,
        (SELECT expires_at FROM records ORDER BY id LIMIT 1) AS records
        FROM meta`) as Record<string, number | null>;
      return {
        messages: row.messages!,
        timers: row.timers!,
        deadLetters: row.dead_letters!,
        nextDueAt: row.due ?? Infinity,
        nextExpiryAt: Math.min(row.results ?? Infinity, row.watermarks ?? Infinity, row.records ?? Infinity),
      };
    },
  };
}
