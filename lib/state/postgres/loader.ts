import type { Entry, EntryOf, EntryType } from '../admin/admin.js';
import { StoredTypes } from '../admin/stored-types.js';
import { compareRowKeys, PAGE_BYTES } from '../store.js';
import { arrayOf, type Columns, inside, integer, namesOf, text, unnest } from './columns.js';
import { ADDRESS, MESSAGE, OPERATOR, RESULT, ROW, SCHEMA, STORED } from './format.js';
import type { Run } from './schema.js';
import type { SqlError } from './session.js';

const UNIQUE_VIOLATION = '23505';
const BATCH_ENTRIES = 2000;

type Identity = readonly (string | number)[];

interface Destination<Item> {
  readonly table: string;
  readonly columns: Columns<Item>;
  /** What no two entries have in common, in the order of an export. */
  readonly identityOf?: (entry: Item) => Identity;
}

const TRIES = { tries: integer(({ tries }: { readonly tries: number }) => tries) };

function destinationsFor(types: StoredTypes): { readonly [Type in EntryType]: Destination<EntryOf<Type>> } {
  return {
    schema: { table: 'schemas', columns: SCHEMA },
    state: {
      table: 'states',
      columns: {
        ...inside(({ at }: EntryOf<'state'>) => at, ADDRESS),
        ...inside(({ stored }: EntryOf<'state'>) => stored, STORED),
      },
      identityOf: ({ at }) => [at.service, at.key],
    },
    row: {
      table: 'table_rows',
      columns: ROW,
      identityOf: ({ at, table, row }) => [at.service, at.key, table, row],
    },
    deadLetter: {
      table: 'dead_letters',
      columns: {
        id: integer(({ id }) => id),
        died_at: integer(({ diedAt }) => diedAt),
        error: text(({ error }) => error),
        ...TRIES,
        ...MESSAGE,
      },
      identityOf: ({ id }) => [id],
    },
    message: { table: 'messages', columns: { writer: integer(() => OPERATOR), ...TRIES, ...MESSAGE } },
    timer: {
      table: 'timers',
      columns: {
        due_at: integer(({ dueAt }) => dueAt),
        sender_hash: integer(({ message }) => types.hashOf(message.from)),
        ...MESSAGE,
      },
    },
    result: {
      table: 'results',
      columns: RESULT,
      identityOf: ({ at, idempotencyKey }) => [at.service, at.key, idempotencyKey],
    },
  };
}

function isAfter(one: Identity, other: Identity): boolean {
  const at = one.findIndex((part, index) => part !== other[index]);
  if (at < 0) return false;
  return typeof one[at] === 'string'
    ? compareRowKeys(one[at], other[at] as string) > 0
    : one[at] > (other[at] as number);
}

/** Puts entries into a new store, many with each statement. */
export class PostgresLoader {
  private readonly types = new StoredTypes();
  private readonly destinations = destinationsFor(this.types);
  private type: EntryType = 'schema';
  private batch: Entry[] = [];
  private batchBytes = 0;
  private highest: Identity | undefined = undefined;

  /** @param run In the transaction that has made the store. */
  constructor(private readonly run: Run) {}

  async add(entry: Entry): Promise<void> {
    if (entry.type !== this.type) await this.begin(entry.type);
    if (entry.type === 'schema') this.types.add(entry);
    const { columns, identityOf } = this.destinations[entry.type] as Destination<Entry>;
    const identity = identityOf?.(entry);
    // An entry that is out of order may be a repeat. It goes at once, so that the error is about this one.
    const mayRepeat =
      identity !== undefined && this.highest !== undefined && !isAfter(identity, this.highest);
    if (!mayRepeat) this.highest = identity;
    for (const { of } of Object.values(columns)) this.batchBytes += String(of(entry)).length;
    if (this.batch.push(entry) >= BATCH_ENTRIES || this.batchBytes >= PAGE_BYTES || mayRepeat)
      await this.flush();
  }

  async finish(): Promise<void> {
    await this.flush();
    const counts = ['messages', 'timers', 'dead_letters'].map((table) => `(SELECT count(*) FROM ${table})`);
    await this.run({
      text: `INSERT INTO writers SELECT ${OPERATOR}, coalesce(max(id), 0), ${counts.join()} FROM messages`,
    });
  }

  private async begin(type: EntryType): Promise<void> {
    await this.flush();
    [this.type, this.highest] = [type, undefined];
  }

  private async flush(): Promise<void> {
    const { type, batch } = this;
    if (batch.length === 0) return;
    [this.batch, this.batchBytes] = [[], 0];
    const { table, columns } = this.destinations[type] as Destination<Entry>;
    const names = namesOf(columns);
    const items = unnest(columns, (name, at) => `$${at + 1}::${columns[name].type}[]`);
    await this.run({
      text: `INSERT INTO ${table} (${names}) SELECT ${names} FROM ${items} ORDER BY n`,
      values: Object.values(columns).map((column) => arrayOf(column, batch)),
    }).catch((cause: SqlError) => {
      throw cause.sqlState === UNIQUE_VIOLATION
        ? new Error(`it repeats an earlier ${type}`, { cause })
        : cause;
    });
    // A message that dies keeps its id, so no message may get that of a dead letter.
    if (type === 'deadLetter')
      await this.run({ text: `SELECT setval('message_ids', greatest(max(id), 1)) FROM dead_letters` });
  }
}
