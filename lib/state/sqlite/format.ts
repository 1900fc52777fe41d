/** The tables of a SQLite store. `docs/internals/stored-format.md` specifies them. */
import type { SqlRow } from './driver.js';

export const FORMAT_VERSION = 1;
/** "shrp", in the file's header. */
export const APPLICATION_ID = 0x73687270;

/** What messages, timers and dead letters have in common. */
export const MESSAGE_COLUMNS =
  'to_service, to_key, from_service, from_key, hash, method, revision, value, principal, timer_id';
const MESSAGE = `to_service TEXT NOT NULL, to_key TEXT NOT NULL, from_service TEXT NOT NULL, from_key TEXT NOT NULL,
  hash INTEGER NOT NULL, method TEXT NOT NULL, revision INTEGER NOT NULL, value BLOB NOT NULL, principal BLOB, timer_id TEXT`;

/** Counting a million rows would slow a start, so these keep the counts. */
const counters = ['messages', 'timers', 'dead_letters'].map(
  (table) => `
CREATE TRIGGER ${table}_added AFTER INSERT ON ${table} BEGIN UPDATE meta SET ${table} = ${table} + 1; END;
CREATE TRIGGER ${table}_removed AFTER DELETE ON ${table} BEGIN UPDATE meta SET ${table} = ${table} - 1; END;`,
);

export const CREATE_TABLES = `
PRAGMA application_id = ${APPLICATION_ID};
PRAGMA user_version = ${FORMAT_VERSION};
CREATE TABLE meta (id TEXT NOT NULL, messages INTEGER NOT NULL, timers INTEGER NOT NULL, dead_letters INTEGER NOT NULL);
CREATE TABLE padding (bytes BLOB);
CREATE TABLE slots (slot INTEGER PRIMARY KEY, owner TEXT NOT NULL, fence INTEGER NOT NULL, sequence INTEGER NOT NULL);
CREATE TABLE schemas (service TEXT, revision INTEGER, schema TEXT NOT NULL, PRIMARY KEY (service, revision)) WITHOUT ROWID;
CREATE TABLE states (service TEXT, key TEXT, revision INTEGER NOT NULL, value BLOB NOT NULL,
  PRIMARY KEY (service, key)) WITHOUT ROWID;
CREATE TABLE table_rows (service TEXT, key TEXT, name TEXT, row_key TEXT, revision INTEGER NOT NULL, value BLOB NOT NULL,
  PRIMARY KEY (service, key, name, row_key)) WITHOUT ROWID;
CREATE TABLE records (id INTEGER PRIMARY KEY, owner TEXT NOT NULL, last INTEGER NOT NULL, expires_at INTEGER NOT NULL,
  records BLOB NOT NULL);
CREATE INDEX records_by_owner ON records (owner, last);
CREATE TABLE watermarks (owner TEXT PRIMARY KEY, through INTEGER NOT NULL, expires_at INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX watermarks_by_expiry ON watermarks (expires_at);
CREATE TABLE results (service TEXT NOT NULL, key TEXT NOT NULL, idempotency_key TEXT NOT NULL, expires_at INTEGER NOT NULL,
  result BLOB NOT NULL, UNIQUE (service, key, idempotency_key));
CREATE INDEX results_by_expiry ON results (expires_at);
CREATE TABLE messages (id INTEGER PRIMARY KEY AUTOINCREMENT, tries INTEGER NOT NULL DEFAULT 0, ${MESSAGE});
CREATE INDEX messages_by_sender ON messages (from_service, from_key, timer_id);
CREATE TABLE timers (id INTEGER PRIMARY KEY, due_at INTEGER NOT NULL, ${MESSAGE});
CREATE INDEX timers_by_time ON timers (due_at);
CREATE INDEX timers_by_sender ON timers (from_service, from_key, timer_id);
CREATE TABLE dead_letters (id INTEGER PRIMARY KEY, tries INTEGER NOT NULL, died_at INTEGER NOT NULL, error TEXT NOT NULL, ${MESSAGE});
${counters.join('')}`;

/* eslint-disable no-control-regex -- These two are about U+0000 to U+0002. */

/** SQLite's text ends at a NUL in places. This escapes it, and keeps the order of texts. */
export function toSqlText(text: string): string {
  return /[\0\x01]/.test(text)
    ? text.replace(/[\0\x01]/g, (found) => (found === '\0' ? '\x01\x01' : '\x01\x02'))
    : text;
}

export function fromSqlText(text: SqlRow[string]): string {
  return (text as string).replace(/\x01[\x01\x02]/g, (found) => (found === '\x01\x01' ? '\0' : '\x01'));
}
