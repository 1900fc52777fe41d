import type { EntryOf, EntryType, Snapshot } from '../admin/admin.js';
import { toBytes } from '../octets.js';
import { addressText } from '../store.js';
import { utf8 } from './columns.js';
import {
  addressIn,
  MESSAGE_FIELDS,
  messageIn,
  PREFIX_BYTES,
  shortAddress,
  STORED_FIELDS,
  storedIn,
} from './format.js';
import { base64, type Line, lineOf } from './line.js';
import type { Run } from './schema.js';

const PAGE_ROWS = 512;
// A line that is longer is read by itself, which bounds the size of a page.
const INLINE_BYTES = 8192;

interface Source<Item> {
  readonly table: string;
  /** The column with the short form of the address that an entry belongs to. */
  readonly owner?: string;
  readonly order: string;
  readonly fields: readonly string[];
  readonly entryIn: (line: Line) => Item;
}

const ADDRESS_FIELDS = ['service', 'key'].map(base64);

const SOURCES: { readonly [Type in EntryType]: Source<EntryOf<Type>> } = {
  schema: {
    table: 'schemas',
    order: 'service, revision',
    fields: [base64('service'), 'revision', base64('schema')],
    entryIn: (line) => ({
      type: 'schema',
      service: line.text(),
      revision: line.integer(),
      schema: line.text(),
    }),
  },
  state: {
    table: 'states',
    owner: 'address',
    order: 'service, key',
    fields: [...ADDRESS_FIELDS, ...STORED_FIELDS],
    entryIn: (line) => ({ type: 'state', at: addressIn(line), stored: storedIn(line) }),
  },
  row: {
    table: 'table_rows',
    owner: 'address',
    order: 'service, key, name, head, tail',
    fields: [...ADDRESS_FIELDS, base64('name'), base64('head || tail'), ...STORED_FIELDS],
    entryIn: (line) => ({
      type: 'row',
      at: addressIn(line),
      table: line.text(),
      row: line.text(),
      stored: storedIn(line),
    }),
  },
  deadLetter: {
    table: 'dead_letters',
    owner: 'sender',
    order: 'id',
    fields: ['id', 'tries', 'died_at', base64('error'), ...MESSAGE_FIELDS],
    entryIn: (line) => ({
      type: 'deadLetter',
      id: line.integer(),
      tries: line.integer(),
      diedAt: line.integer(),
      error: line.text(),
      message: messageIn(line),
    }),
  },
  message: {
    table: 'messages',
    owner: 'sender',
    order: 'id',
    fields: ['tries', ...MESSAGE_FIELDS],
    entryIn: (line) => ({ type: 'message', tries: line.integer(), message: messageIn(line) }),
  },
  timer: {
    table: 'timers',
    owner: 'sender',
    order: 'id',
    fields: ['due_at', ...MESSAGE_FIELDS],
    entryIn: (line) => ({ type: 'timer', dueAt: line.integer(), message: messageIn(line) }),
  },
  result: {
    table: 'results',
    owner: 'address',
    order: 'service, key, idempotency_key',
    fields: [...ADDRESS_FIELDS, base64('idempotency_key'), 'expires_at', base64('result')],
    entryIn: (line) => ({
      type: 'result',
      at: addressIn(line),
      idempotencyKey: line.text(),
      expiresAt: line.integer(),
      result: line.octets(),
    }),
  },
};

const keysIn = (table: string, address: string, service: string, key: string): string =>
  `SELECT ${key} AS key FROM ${table} WHERE ${address} BETWEEN $1 AND $2 AND ${service} = $3 AND substr(${key}, 1, length($4::bytea)) = $4`;

const KEYS = `SELECT ${base64('key')} FROM (${keysIn('states', 'address', 'service', 'key')}
  UNION ${keysIn('table_rows', 'address', 'service', 'key')}
  UNION ${keysIn('timers', 'sender', 'from_service', 'from_key')}) keys ORDER BY key`;

/** @param run In a transaction that keeps its snapshot, and has the store's schema as its path. */
export function postgresSnapshot(run: Run): Snapshot {
  let cursors = 0;

  /** A cursor that is left half read ends with the transaction. */
  async function* linesOf(select: string, values: Buffer[]): AsyncIterable<Line> {
    const cursor = `entries_${++cursors}`;
    await run({ text: `DECLARE ${cursor} NO SCROLL CURSOR FOR ${select}`, values });
    for (let lines; (lines = await run({ text: `FETCH ${PAGE_ROWS} FROM ${cursor}` })).length > 0;)
      yield* lines;
    await run({ text: `CLOSE ${cursor}` });
  }

  return {
    async *keys(service, prefix) {
      const least = utf8(addressText({ service, key: prefix })).slice(0, PREFIX_BYTES);
      // No UTF-8 has this byte, but a digest may.
      const most = least + '\xff'.repeat(32);
      for await (const line of linesOf(KEYS, [least, most, utf8(service), utf8(prefix)].map(toBytes)))
        yield line.text();
    },
    async *entries(type, of) {
      const { table, owner, order, fields, entryIn } = SOURCES[type];
      const whole = lineOf(...fields);
      const select = `SELECT CASE WHEN length(line) > ${INLINE_BYTES}
          THEN ${lineOf(base64(`convert_to(place::text, 'UTF8')`))} ELSE concat(${lineOf('NULL')}, ',', line) END
        FROM (SELECT place, ${whole} AS line FROM (
          SELECT ctid AS place, * FROM ${table} ${of === undefined ? '' : `WHERE ${owner} = $1`} ORDER BY ${order} OFFSET 0
        ) sorted OFFSET 0) lines`;
      const lineAt = async (place: string): Promise<Line> =>
        (
          await run({
            text: `SELECT ${whole} FROM ${table} WHERE ctid = $1::text::tid`,
            values: [Buffer.from(place)],
          })
        )[0];
      for await (const line of linesOf(select, of === undefined ? [] : [toBytes(shortAddress(of))]))
        yield entryIn(line.skipNull() ? line : await lineAt(line.text()));
    },
  };
}
