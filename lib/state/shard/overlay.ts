import type { Octets } from '../octets.js';
import type { Stored } from '../store.js';

/** What has been written for one key beside its state, and has not committed. Reads look here before the store. */
export class Overlay {
  /** Whether every row that is not here has been removed. */
  isErased = false;
  /** By table and row key. A row that was deleted is here without a value. */
  readonly rows = new Map<string, Map<string, Stored | undefined>>();
  /** By idempotency key. */
  readonly results = new Map<string, Octets>();

  put(table: string, row: string, stored: Stored | undefined): void {
    (this.rows.get(table) ?? this.rows.set(table, new Map()).get(table)!).set(row, stored);
  }

  erase(): void {
    this.isErased = true;
    this.rows.clear();
  }

  /** Adds what was written after it. */
  merge(later: Overlay): void {
    if (later.isErased) this.erase();
    for (const [table, rows] of later.rows) for (const [row, stored] of rows) this.put(table, row, stored);
    for (const [key, result] of later.results) this.results.set(key, result);
  }
}
