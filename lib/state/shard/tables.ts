import { toValueError } from '../../codec/value-error.js';
import { quote, refusal } from '../../contract/errors.js';
import { assertKnownKeys } from '../../contract/service.js';
import { FailureError } from '../../dispatch/failure-error.js';
import type { StateLimits } from '../../server/options.js';
import { numberSetting } from '../../session/settings.js';
import type { Table } from '../definition.js';
import { withoutArgument } from '../schema.js';
import { compareRowKeys, type Read, type Stored } from '../store.js';
import type { Committer } from './committer.js';
import { Overlay } from './overlay.js';
import type { StoredType } from './stored-service.js';
import { assertFits, type Transaction, unknownFieldsIn } from './transaction.js';

export interface TableTerms {
  readonly read: Read;
  readonly committer: Committer;
  readonly limits: StateLimits;
}

type Row = readonly [string, Stored];

const MAX_ID_LENGTH = 1024;
const PAGE_ROWS = 1000;
const MAX_LIST_BYTES = 64 * 1024 * 1024;
// What a row costs in memory beside its key and its value.
const ROW_BYTES = 100;
const DONE = Promise.resolve();

/** Checks a row key or the id of a timer. */
export function checkedId(id: unknown, what: string): string {
  if (typeof id === 'string' && id.length <= MAX_ID_LENGTH && id.isWellFormed()) return id;
  throw new TypeError(`${what} must be a well-formed string of at most ${MAX_ID_LENGTH} characters`);
}

/** One table of one key, as one call sees it: its own writes, then those that have yet to commit, then the store. */
export class TableView implements Table<unknown> {
  constructor(
    private readonly terms: TableTerms,
    private readonly transaction: Transaction,
    private readonly name: string,
    private readonly type: StoredType,
  ) {}

  readonly get = async (rowKey: string): Promise<unknown> => {
    const row = checkedId(rowKey, 'A row key');
    const stored = await this.find(row);
    return stored && this.type.decode(stored);
  };

  // These two throw at once, so that a mistake fails the call even if the handler does not await them.
  readonly put = (rowKey: string, value: unknown): Promise<void> => {
    const row = this.writableRow(rowKey, 'put');
    let octets;
    try {
      octets = this.type.encode(value);
    } catch (cause) {
      throw new TypeError(
        `Cannot put the row ${quote(row)}: ${withoutArgument(toValueError(cause).explain())}`,
        { cause },
      );
    }
    assertFits(octets, `a row of ${this.name}`, this.terms.limits, 'maxRowBytes');
    if (this.transaction.service.isSuperseded) this.transaction.addCheck(this.assertReplaceable(row));
    return this.write(row, { revision: this.transaction.service.revision, value: octets });
  };

  readonly delete = (rowKey: string): Promise<void> =>
    this.write(this.writableRow(rowKey, 'delete'), undefined);

  readonly list: Table<unknown>['list'] = async (options = {}) => {
    assertKnownKeys(options, ['after', 'limit', 'reverse'], 'list()');
    const { reverse = false } = options;
    if (typeof reverse !== 'boolean')
      throw new TypeError('The option reverse of list() must be true or false');
    const after =
      options.after === undefined ? undefined : checkedId(options.after, 'The option after of list()');
    const limit = numberSetting('The option limit of list()', options.limit, { default: Infinity, min: 0 });
    const order = (one: string, other: string): number => (reverse ? -1 : 1) * compareRowKeys(one, other);
    // A copy, because what commits while the store is read leaves the overlays.
    const unsynced = new Overlay();
    for (const overlay of this.overlays()) unsynced.merge(overlay);
    const own = unsynced.rows.get(this.name) ?? new Map<string, Stored | undefined>();
    const rows = unsynced.isErased ? [] : await this.readRows(after, limit, reverse, own);
    for (const [row, stored] of own)
      if (stored !== undefined && (after === undefined || order(row, after) > 0)) rows.push([row, stored]);
    rows.sort(([one], [other]) => order(one, other));
    return rows.slice(0, limit).map(([row, stored]) => [row, this.type.decode(stored)]);
  };

  /** A handler that has given up its key, as one that returned a stream has, sees only what has committed. */
  private overlays(): Overlay[] {
    const { entry, overlay, stage } = this.transaction;
    if (stage !== 'running') return [];
    const overlays = this.terms.committer.overlaysOf(entry);
    return overlay === undefined ? overlays : [...overlays, overlay];
  }

  private async readRows(
    after: string | undefined,
    limit: number,
    reverse: boolean,
    hidden: ReadonlyMap<string, unknown>,
  ): Promise<Row[]> {
    const rows: Row[] = [];
    for (let bytes = 0; rows.length < limit;) {
      const wanted = Math.min(PAGE_ROWS, limit - rows.length + hidden.size);
      const page = await this.terms.read(
        'rows',
        this.transaction.entry.address,
        this.name,
        after,
        wanted,
        reverse,
      );
      for (const row of page.items) {
        if (!hidden.has(row[0])) rows.push(row);
        bytes += ROW_BYTES + row[0].length + row[1].value.length;
      }
      if (bytes > MAX_LIST_BYTES)
        throw new FailureError(
          refusal(
            'TOO_LARGE',
            `list() of ${this.name} found over ${MAX_LIST_BYTES} bytes. Give it a limit, and go on with after.`,
          ),
        );
      if (page.isComplete) break;
      after = page.items.at(-1)![0];
    }
    return rows;
  }

  private find(row: string): Stored | undefined | Promise<Stored | undefined> {
    const overlay = this.overlays().findLast(
      ({ isErased, rows }) => isErased || rows.get(this.name)?.has(row),
    );
    return overlay
      ? overlay.rows.get(this.name)?.get(row)
      : this.terms.read('row', this.transaction.entry.address, this.name, row);
  }

  /** The new value may come from an earlier call's reading, which had none of a newer server's fields. */
  private async assertReplaceable(row: string): Promise<void> {
    const stored = await this.find(row);
    if (stored !== undefined && this.type.hasUnknownFields(stored))
      throw unknownFieldsIn(`the row ${quote(row)} of ${this.name}`);
  }

  private writableRow(rowKey: string, verb: string): string {
    this.transaction.assertWritable(`tables.${this.name}.${verb}()`);
    return checkedId(rowKey, 'A row key');
  }

  private write(row: string, stored: Stored | undefined): Promise<void> {
    const { transaction, name: table } = this;
    transaction.ownOverlay().put(table, row, stored);
    transaction.add(
      { type: 'putRow', at: transaction.entry.address, table, row, stored },
      ROW_BYTES + (stored?.value.length ?? 0),
    );
    return DONE;
  }
}
