/** The tables and columns of a PostgreSQL store. `docs/internals/stored-format.md` specifies them. */
import { createHash } from 'node:crypto';
import type { Octets } from '../octets.js';
import { type Address, addressText, type Message, type Stored } from '../store.js';
import { bytes, type Columns, inside, integer, text, utf8 } from './columns.js';
import { base64, type Line } from './line.js';

export const FORMAT_VERSION = 1;
/** The writer of the messages that `shardrpc state` makes. */
export const OPERATOR = 0;

// An entry of an index has at most 2,704 bytes. That of a row has two short forms, a head and a digest.
export const PREFIX_BYTES = 256;
const HEAD_BYTES = 2000;

const KEY = 'address bytea NOT NULL, service bytea NOT NULL, key bytea NOT NULL';
const VALUE = 'revision integer NOT NULL, value bytea NOT NULL';
const MAIL = `sender bytea NOT NULL, from_service bytea NOT NULL, from_key bytea NOT NULL,
  receiver bytea NOT NULL, to_service bytea NOT NULL, to_key bytea NOT NULL, hash integer NOT NULL,
  method bytea NOT NULL, ${VALUE}, principal bytea, short_timer_id bytea, timer_id bytea`;
// Rows come and go all the time, and to give the empty pages back a vacuum would lock the table.
const QUEUE = 'WITH (autovacuum_vacuum_scale_factor = 0.02, vacuum_truncate = false)';

// With a plain `id` in the other indexes, a plan made while `messages` is empty may scan one of them to find an id.
export const CREATE_TABLES = `
CREATE TABLE meta (id text PRIMARY KEY, format integer NOT NULL, holder bigint, cluster bytea, slots integer, server bytea);
CREATE TABLE slots (slot integer PRIMARY KEY, owner bytea, fence bigint NOT NULL, sequence bigint NOT NULL,
  writer bigint NOT NULL, request bigint NOT NULL) WITH (fillfactor = 50);
CREATE TABLE writers (writer bigint PRIMARY KEY, last_id bigint NOT NULL,
  messages bigint NOT NULL, timers bigint NOT NULL, dead_letters bigint NOT NULL);
CREATE TABLE padding (writer bigint PRIMARY KEY, bytes bytea NOT NULL);
ALTER TABLE padding ALTER bytes SET STORAGE EXTERNAL;
CREATE TABLE schemas (service bytea, revision integer, schema bytea NOT NULL, PRIMARY KEY (service, revision));
CREATE TABLE states (${KEY}, ${VALUE}, PRIMARY KEY (address)) WITH (fillfactor = 70);
CREATE TABLE table_rows (${KEY}, short_name bytea, name bytea NOT NULL, head bytea, digest bytea, tail bytea NOT NULL,
  ${VALUE}, PRIMARY KEY (address, short_name, head, digest));
CREATE TABLE records (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, owner bytea NOT NULL, last bigint NOT NULL,
  expires_at bigint NOT NULL, records bytea NOT NULL) ${QUEUE};
CREATE INDEX records_by_owner ON records (owner, last);
CREATE INDEX records_by_expiry ON records (expires_at, (id + 0));
CREATE TABLE watermarks (owner bytea PRIMARY KEY, through bigint NOT NULL, expires_at bigint NOT NULL);
CREATE INDEX watermarks_by_expiry ON watermarks (expires_at);
CREATE TABLE results (${KEY}, short_idempotency_key bytea, idempotency_key bytea NOT NULL, expires_at bigint NOT NULL,
  result bytea NOT NULL, PRIMARY KEY (address, short_idempotency_key));
CREATE INDEX results_by_expiry ON results (expires_at);
CREATE SEQUENCE message_ids;
CREATE TABLE messages (id bigint PRIMARY KEY DEFAULT nextval('message_ids'), writer bigint NOT NULL,
  tries integer NOT NULL DEFAULT 0, ${MAIL}) ${QUEUE};
CREATE INDEX messages_by_writer ON messages (writer, (id + 0));
CREATE INDEX messages_by_keys ON messages (sender, receiver, (id + 0));
CREATE INDEX messages_by_timer_id ON messages (sender, short_timer_id) WHERE short_timer_id IS NOT NULL;
CREATE TABLE timers (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, due_at bigint NOT NULL,
  sender_hash integer NOT NULL, ${MAIL}) ${QUEUE};
CREATE INDEX timers_by_time ON timers (due_at, (id + 0));
CREATE INDEX timers_by_sender ON timers (sender, short_timer_id);
CREATE TABLE dead_letters (id bigint PRIMARY KEY, tries integer NOT NULL, died_at bigint NOT NULL, error bytea NOT NULL,
  ${MAIL});`;

const digestOf = (octets: Octets): Octets => createHash('sha256').update(octets, 'latin1').digest('binary');

/** What an index has in place of a text of any length. */
export function shortForm(whole: string): Octets {
  const octets = utf8(whole);
  return octets.length <= PREFIX_BYTES ? octets : octets.slice(0, PREFIX_BYTES) + digestOf(octets);
}

export const shortAddress = (at: Address): Octets => shortForm(addressText(at));

/** Rows are in the order of their heads, and then of their tails. */
export const headOf = (row: string): Octets => utf8(row).slice(0, HEAD_BYTES);
export const tailOf = (row: string): Octets => utf8(row).slice(HEAD_BYTES);

export const ADDRESS: Columns<Address> = {
  address: bytes(shortAddress),
  service: text(({ service }) => service),
  key: text(({ key }) => key),
};

interface RowPlace {
  readonly at: Address;
  readonly table: string;
  readonly row: string;
}

/** The primary key of a row. */
export const ROW_KEY: Columns<RowPlace> = {
  address: bytes(({ at }) => shortAddress(at)),
  short_name: bytes(({ table }) => shortForm(table)),
  head: bytes(({ row }) => headOf(row)),
  digest: bytes(({ row }) => {
    const tail = tailOf(row);
    return tail === '' ? '' : digestOf(tail);
  }),
};

/** The condition that a row of `table_rows` has the `ROW_KEY` of `p`. */
export const HAS_ROW_KEY = Object.keys(ROW_KEY)
  .map((name) => `${name} = p.${name}`)
  .join(' AND ');

export const STORED: Columns<Stored | undefined> = {
  revision: integer((stored) => stored?.revision),
  value: bytes((stored) => stored?.value),
};

export const ROW: Columns<RowPlace & { readonly stored: Stored | undefined }> = {
  ...inside(({ at }: RowPlace) => at, ADDRESS),
  ...ROW_KEY,
  name: text(({ table }) => table),
  tail: bytes(({ row }) => tailOf(row)),
  ...inside(({ stored }: { readonly stored: Stored | undefined }) => stored, STORED),
};

export const RESULT: Columns<{
  readonly at: Address;
  readonly idempotencyKey: string;
  readonly expiresAt: number;
  readonly result: Octets;
}> = {
  ...inside(({ at }: { readonly at: Address }) => at, ADDRESS),
  short_idempotency_key: bytes(({ idempotencyKey }) => shortForm(idempotencyKey)),
  idempotency_key: text(({ idempotencyKey }) => idempotencyKey),
  expires_at: integer(({ expiresAt }) => expiresAt),
  result: bytes(({ result }) => result),
};

export const SCHEMA: Columns<{
  readonly service: string;
  readonly revision: number;
  readonly schema: string;
}> = {
  service: text(({ service }) => service),
  revision: integer(({ revision }) => revision),
  schema: text(({ schema }) => schema),
};

/** What messages, timers and dead letters have in common. */
export const MESSAGE: Columns<{ readonly message: Message }> = inside(({ message }) => message, {
  sender: bytes(({ from }: Message) => shortAddress(from)),
  from_service: text(({ from }: Message) => from.service),
  from_key: text(({ from }: Message) => from.key),
  receiver: bytes(({ to }: Message) => shortAddress(to)),
  to_service: text(({ to }: Message) => to.service),
  to_key: text(({ to }: Message) => to.key),
  hash: integer(({ hash }: Message) => hash | 0),
  method: text(({ method }: Message) => method),
  ...STORED,
  principal: bytes(({ principal }: Message) => principal),
  short_timer_id: bytes(({ timerId }: Message) => (timerId === undefined ? undefined : shortForm(timerId))),
  timer_id: text(({ timerId }: Message) => timerId),
});

export const STORED_FIELDS = ['revision', base64('value')];

export const storedIn = (line: Line): Stored => ({ revision: line.integer(), value: line.octets() });

export const addressIn = (line: Line): Address => ({ service: line.text(), key: line.text() });

export const MESSAGE_FIELDS = [
  ...STORED_FIELDS,
  'hash',
  ...['to_service', 'to_key', 'from_service', 'from_key', 'method', 'principal', 'timer_id'].map(base64),
];

export function messageIn(line: Line): Message {
  return {
    ...storedIn(line),
    hash: line.integer(),
    to: addressIn(line),
    from: addressIn(line),
    method: line.text(),
    principal: line.skipNull() ? undefined : line.octets(),
    timerId: line.skipNull() ? undefined : line.text(),
  };
}

/** Adds to a writer's row of `writers`. The query gives its five columns. */
export function addToWriter(query: string): string {
  return `INSERT INTO writers AS w ${query} ON CONFLICT (writer) DO UPDATE SET
    last_id = greatest(w.last_id, excluded.last_id), messages = w.messages + excluded.messages,
    timers = w.timers + excluded.timers, dead_letters = w.dead_letters + excluded.dead_letters`;
}

/** The key of an advisory lock that servers share while they add messages, and that an operator takes alone. */
export const MAIL_LOCK = `'messages'::regclass::oid::integer, 0`;
