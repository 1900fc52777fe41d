import { pageOf, type SlotRow, type Writes } from '../backend.js';
import type { Octets } from '../octets.js';
import {
  type Address,
  addressText,
  compareRowKeys,
  type Queries,
  type RecordRow,
  type Stored,
} from '../store.js';
import { Mail } from './mail.js';
import { obtain, SortedList } from './sorted.js';

interface Table {
  readonly order: SortedList<string>;
  readonly rows: Map<string, Stored>;
}

interface Expiring {
  readonly expiresAt: number;
}

const resultText = (at: Address, idempotencyKey: string): string =>
  JSON.stringify([at.service, at.key, idempotencyKey]);

/** The first `limit` entries, as far as their time has come. */
function* expired<Entry>(
  entries: Iterable<Entry>,
  expiryOf: (entry: Entry) => number,
  now: number,
  limit: number,
): Iterable<Entry> {
  for (const entry of entries) {
    if (limit-- === 0 || expiryOf(entry) > now) return;
    yield entry;
  }
}

/** All that a store in memory has. What expires is kept in the order in which it was written, and leaves in that. */
export class MemoryData {
  /** By the text of an address. */
  readonly states = new Map<string, Stored>();
  readonly mail = new Mail();
  readonly records = new Set<RecordRow & Expiring>();
  private readonly tables = new Map<string, Map<string, Table>>();
  private readonly recordsByOwner = new Map<string, Set<RecordRow & Expiring>>();
  private readonly watermarks = new Map<string, { readonly through: number } & Expiring>();
  private watermarksExpireAt = Infinity;
  private readonly results = new Map<string, { readonly result: Octets } & Expiring>();
  private readonly schemas = new Map<string, string[]>();
  private readonly slots = new Map<number, SlotRow>();

  readonly queries: Queries = {
    state: (at) => ({ stored: this.states.get(addressText(at)), sent: this.mail.sentBy(at).size }),
    row: (at, table, row) => this.tables.get(addressText(at))?.get(table)?.rows.get(row),
    rows: (at, table, after, limit, reverse) =>
      pageOf(
        rowsOf(this.tables.get(addressText(at))?.get(table), after, reverse),
        limit,
        ([, { value }]) => value.length,
      ),
    records: (owner) => ({
      watermark: this.watermarks.get(owner)?.through ?? 0,
      rows: Array.from(this.recordsByOwner.get(owner) ?? [], ({ records }) => records),
    }),
    result: (at, idempotencyKey, now) => {
      const found = this.results.get(resultText(at, idempotencyKey));
      return found !== undefined && found.expiresAt > now ? found.result : undefined;
    },
    messages: (after, through, limit, between) => this.mail.page(after, through, limit, between),
    pending: (ids) => ids.filter((id) => this.mail.messages.has(id)),
    hasMessages: (service, method, revision) =>
      [...this.mail.messages.values(), ...this.mail.timers.items].some(
        (each) => each.to.service === service && each.method === method && each.revision === revision,
      ),
    schemas: (service) => [...(this.schemas.get(service) ?? [])],
    status: () => {
      const { messages, timers, deadLetters } = this.mail;
      const [[record], [result]] = [this.records, this.results.values()];
      return {
        messages: messages.size,
        timers: timers.items.length,
        deadLetters: deadLetters.length,
        nextDueAt: timers.items[0]?.dueAt ?? Infinity,
        nextExpiryAt: Math.min(
          record?.expiresAt ?? Infinity,
          result?.expiresAt ?? Infinity,
          this.watermarksExpireAt,
        ),
      };
    },
  };

  readonly writes: Writes = {
    getSlot: (slot) => this.slots.get(slot),
    putSlot: (slot, row) => void this.slots.set(slot, row),
    putState: ([service, key, revision, value]) => {
      const text = addressText({ service, key });
      if (value === undefined) this.states.delete(text);
      else this.states.set(text, { revision, value });
    },
    putRecords: (row, expiresAt) => {
      const kept = { ...row, expiresAt };
      this.records.add(kept);
      obtain(this.recordsByOwner, row.owner, () => new Set()).add(kept);
    },
    putRow: ({ at, table, row, stored }) => this.putRow(addressText(at), table, row, stored),
    erase: ({ at }) => {
      this.tables.delete(addressText(at));
      for (const each of this.mail.sentBy(at)) if (each.timerId !== undefined) this.mail.remove(each);
    },
    send: ({ message, dueAt }) => this.mail.add(message, dueAt),
    cancelTimer: ({ at, timerId }) => {
      for (const each of this.mail.sentBy(at)) if (each.timerId === timerId) this.mail.remove(each);
    },
    promote: ({ now, limit }) => this.mail.promote(now, limit),
    delivered: ({ id }) => this.mail.remove(this.mail.messages.get(id)),
    tried: ({ id, tries }) => void Object.assign(this.mail.messages.get(id) ?? {}, { tries }),
    bury: ({ id, tries, error, now }) => {
      const message = this.mail.messages.get(id);
      if (message !== undefined) this.mail.deadLetters.push({ ...message, tries, error, diedAt: now });
      this.mail.remove(message);
    },
    putResult: ({ at, idempotencyKey, result, expiresAt }) => {
      const text = resultText(at, idempotencyKey);
      this.results.delete(text);
      this.results.set(text, { result, expiresAt });
    },
    forget: ({ owner, through, keepUntil }) => {
      for (const row of this.recordsByOwner.get(owner) ?? [])
        if (row.last <= through) this.removeRecords(row);
      if (keepUntil !== undefined) this.raiseWatermark(owner, through, keepUntil);
    },
    expire: ({ now, keepUntil, limit }) => {
      for (const [text] of expired(this.results, ([, { expiresAt }]) => expiresAt, now, limit))
        this.results.delete(text);
      if (this.watermarksExpireAt <= now) this.expireWatermarks(now, limit);
      for (const row of expired(this.records, ({ expiresAt }) => expiresAt, now, limit)) {
        this.removeRecords(row);
        this.raiseWatermark(row.owner, row.last, keepUntil);
      }
    },
    putSchema: ({ service, revision, schema }) =>
      void (obtain(this.schemas, service, () => [])[revision - 1] = schema),
  };

  private putRow(address: string, name: string, row: string, stored: Stored | undefined): void {
    const tables = obtain(this.tables, address, () => new Map<string, Table>());
    const { order, rows } = obtain(tables, name, () => ({
      order: new SortedList(compareRowKeys),
      rows: new Map<string, Stored>(),
    }));
    if (stored !== undefined) {
      if (!rows.has(row)) order.add(row);
      rows.set(row, stored);
    } else if (rows.delete(row)) {
      order.remove(row);
    }
    if (rows.size === 0) tables.delete(name);
    if (tables.size === 0) this.tables.delete(address);
  }

  private removeRecords(row: RecordRow & Expiring): void {
    const own = this.recordsByOwner.get(row.owner)!;
    this.records.delete(row);
    own.delete(row);
    if (own.size === 0) this.recordsByOwner.delete(row.owner);
  }

  private raiseWatermark(owner: string, through: number, keepUntil: number): void {
    const earlier = this.watermarks.get(owner);
    const expiresAt = Math.max(keepUntil, earlier?.expiresAt ?? 0);
    this.watermarks.set(owner, { through: Math.max(through, earlier?.through ?? 0), expiresAt });
    this.watermarksExpireAt = Math.min(this.watermarksExpireAt, expiresAt);
  }

  private expireWatermarks(now: number, limit: number): void {
    this.watermarksExpireAt = Infinity;
    for (const [owner, { expiresAt }] of this.watermarks) {
      if (expiresAt <= now && limit-- > 0) this.watermarks.delete(owner);
      else this.watermarksExpireAt = Math.min(this.watermarksExpireAt, expiresAt);
    }
  }
}

function* rowsOf(
  table: Table | undefined,
  after: string | undefined,
  reverse: boolean,
): Iterable<readonly [string, Stored]> {
  if (table === undefined) return;
  const { items } = table.order;
  const from = after === undefined ? (reverse ? items.length : 0) : table.order.indexOf(after);
  const first = reverse ? from - 1 : from + Number(after !== undefined && items[from] === after);
  for (let at = first; at >= 0 && at < items.length; at += reverse ? -1 : 1)
    yield [items[at], table.rows.get(items[at])!];
}
