import type { SlotRow, Writes } from '../backend.js';
import { toBytes } from '../octets.js';
import type { Message } from '../store.js';
import type { Database, SqlValue } from './driver.js';
import { MESSAGE_COLUMNS, toSqlText } from './format.js';
import { sqlAddress } from './queries.js';

const MESSAGE_VALUES = MESSAGE_COLUMNS.replace(/\w+/g, '?');
const DUE = 'FROM timers WHERE due_at <= ? ORDER BY due_at, id LIMIT ?';
// Record rows expire in the order in which they were written.
const EXPIRED_RECORDS =
  'FROM records WHERE id IN (SELECT id FROM records ORDER BY id LIMIT ?) AND expires_at <= ?';
const RAISE =
  'ON CONFLICT (owner) DO UPDATE SET through = max(through, excluded.through), expires_at = max(expires_at, excluded.expires_at)';

/** For the `MESSAGE_COLUMNS`. */
export function sqlMessage({
  to,
  from,
  hash,
  method,
  revision,
  value,
  principal,
  timerId,
}: Message): SqlValue[] {
  return [
    ...sqlAddress(to),
    ...sqlAddress(from),
    hash,
    toSqlText(method),
    revision,
    toBytes(value),
    principal === undefined ? null : toBytes(principal),
    timerId === undefined ? null : toSqlText(timerId),
  ];
}

/** What a commit does to a SQLite store. Each runs inside its transaction. */
export function sqliteWrites(database: Database): Writes {
  const run = (sql: string, ...values: SqlValue[]): void => database.prepare(sql).run(...values);
  const putState = database.prepare(
    'INSERT INTO states VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET revision = excluded.revision, value = excluded.value',
  );
  const putMessage = database.prepare(`INSERT INTO messages (${MESSAGE_COLUMNS}) VALUES (${MESSAGE_VALUES})`);
  const putTimer = database.prepare(
    `INSERT INTO timers (due_at, ${MESSAGE_COLUMNS}) VALUES (?, ${MESSAGE_VALUES})`,
  );
  const removeTimers = (condition: string, ...values: SqlValue[]): void => {
    for (const table of ['timers', 'messages'])
      run(
        `DELETE FROM ${table} WHERE from_service = ? AND from_key = ? AND timer_id ${condition}`,
        ...values,
      );
  };
  return {
    getSlot: (slot) =>
      database.prepare('SELECT owner, fence, sequence FROM slots WHERE slot = ?').get(slot) as
        SlotRow | undefined,
    putSlot: (slot, { owner, fence, sequence }) =>
      run('REPLACE INTO slots VALUES (?, ?, ?, ?)', slot, owner, fence, sequence),
    putState([service, key, revision, value]) {
      if (value === undefined)
        run('DELETE FROM states WHERE service = ? AND key = ?', ...sqlAddress({ service, key }));
      else putState.run(toSqlText(service), toSqlText(key), revision, toBytes(value));
    },
    putRecords: ({ owner, last, records }, expiresAt) =>
      run('INSERT INTO records VALUES (NULL, ?, ?, ?, ?)', owner, last, expiresAt, toBytes(records)),
    putRow({ at, table, row, stored }) {
      const place = [...sqlAddress(at), toSqlText(table), toSqlText(row)];
      if (stored === undefined)
        run('DELETE FROM table_rows WHERE service = ? AND key = ? AND name = ? AND row_key = ?', ...place);
      else
        run(
          'REPLACE INTO table_rows VALUES (?, ?, ?, ?, ?, ?)',
          ...place,
          stored.revision,
          toBytes(stored.value),
        );
    },
    erase({ at }) {
      run('DELETE FROM table_rows WHERE service = ? AND key = ?', ...sqlAddress(at));
      removeTimers('IS NOT NULL', ...sqlAddress(at));
    },
    send: ({ message, dueAt }) =>
      dueAt === undefined
        ? putMessage.run(...sqlMessage(message))
        : putTimer.run(dueAt, ...sqlMessage(message)),
    cancelTimer: ({ at, timerId }) => removeTimers('= ?', ...sqlAddress(at), toSqlText(timerId)),
    promote({ now, limit }) {
      run(`INSERT INTO messages (${MESSAGE_COLUMNS}) SELECT ${MESSAGE_COLUMNS} ${DUE}`, now, limit);
      run(`DELETE FROM timers WHERE id IN (SELECT id ${DUE})`, now, limit);
    },
    delivered: ({ id }) => run('DELETE FROM messages WHERE id = ?', id),
    tried: ({ id, tries }) => run('UPDATE messages SET tries = ? WHERE id = ?', tries, id),
    bury({ id, tries, error, now }) {
      run(
        `INSERT INTO dead_letters SELECT id, ?, ?, ?, ${MESSAGE_COLUMNS} FROM messages WHERE id = ?`,
        tries,
        now,
        toSqlText(error),
        id,
      );
      run('DELETE FROM messages WHERE id = ?', id);
    },
    putResult: ({ at, idempotencyKey, result, expiresAt }) =>
      run(
        'REPLACE INTO results VALUES (?, ?, ?, ?, ?)',
        ...sqlAddress(at),
        toSqlText(idempotencyKey),
        expiresAt,
        toBytes(result),
      ),
    forget({ owner, through, keepUntil }) {
      run('DELETE FROM records WHERE owner = ? AND last <= ?', owner, through);
      if (keepUntil !== undefined)
        run(`INSERT INTO watermarks VALUES (?, ?, ?) ${RAISE}`, owner, through, keepUntil);
    },
    expire({ now, keepUntil, limit }) {
      run(
        'DELETE FROM results WHERE rowid IN (SELECT rowid FROM results WHERE expires_at <= ? LIMIT ?)',
        now,
        limit,
      );
      run(
        'DELETE FROM watermarks WHERE owner IN (SELECT owner FROM watermarks WHERE expires_at <= ? LIMIT ?)',
        now,
        limit,
      );
      run(`INSERT INTO watermarks SELECT owner, last, ? ${EXPIRED_RECORDS} ${RAISE}`, keepUntil, limit, now);
      run(`DELETE ${EXPIRED_RECORDS}`, limit, now);
    },
    putSchema: ({ service, revision, schema }) =>
      run('INSERT INTO schemas VALUES (?, ?, ?)', toSqlText(service), revision, schema),
  };
}
