import type { Context } from '../../dispatch/context.js';
import type { Clock } from '../../session/clock.js';
import type { Gauges } from '../gauges.js';
import { type Address, addressText, type Stored } from '../store.js';

// What an entry takes of the heap beside its key and its state, with its place in the map.
const ENTRY_BYTES = 320;
// A key that no call has used between two sweeps leaves the cache.
const SWEEP_MS = 60_000;

/** A call that waits for a key. */
export interface Waiter {
  readonly context: Context;
  /** Unset once it has given up. */
  wake: (() => void) | undefined;
  next: Waiter | undefined;
}

/** A batch, as the keys in it see it. */
export interface Unsynced {
  /** Resolves when it has committed, and rejects with a `FailureError` if it has not. */
  readonly synced: Promise<unknown>;
}

/** What a shard has in memory of one key. */
export class KeyEntry implements Address {
  /** False until its state has been read, and again after a commit that changed it has failed. */
  isLoaded = false;
  /** The tenure of its slot under which it was loaded. */
  tenure = 0;
  /** As of the last call that has returned, whether that has committed or not. Unset if nothing is stored. */
  stored: Stored | undefined = undefined;
  /** At least as many as it has sent of pending messages. */
  sent = 0;
  /** Rises when what its holder has seen is undone. */
  undoings = 0;
  /** The last batch that has a call for it, until that has committed. */
  batch: Unsynced | undefined = undefined;
  /** Whether the open batch must write its state. */
  isDirty = false;
  holder: Context | undefined = undefined;
  firstWaiter: Waiter | undefined = undefined;
  lastWaiter: Waiter | undefined = undefined;
  wasUsed = true;
  /** What it counts for in the cache. */
  bytes = 0;

  /** @param text See `addressText`. */
  constructor(
    readonly service: string,
    readonly key: string,
    readonly text: string,
    readonly hash: number,
  ) {}

  get address(): Address {
    return { service: this.service, key: this.key };
  }
}

/** The entries of one shard. Beyond its limit, those that are idle and have gone unused for longest leave. */
export class KeyCache {
  private readonly entries = new Map<string, KeyEntry>();
  /** Goes round the entries, and gives each that has been used one more round. */
  private hand = this.entries.values();
  private bytes = 0;
  private isSweepDue = false;

  constructor(
    private readonly limitBytes: number,
    private readonly clock: Clock,
    private readonly gauges: Gauges,
  ) {}

  /** Its caller must hold or wait for the entry before the next `trim`. */
  entryOf(service: string, key: string, hash: number): KeyEntry {
    const text = addressText({ service, key });
    let entry = this.entries.get(text);
    this.gauges.countLookup(entry !== undefined);
    if (entry === undefined) {
      this.entries.set(text, (entry = new KeyEntry(service, key, text, hash)));
      this.store(entry, undefined);
      this.scheduleSweep();
    }
    entry.wasUsed = true;
    return entry;
  }

  store(entry: KeyEntry, stored: Stored | undefined): void {
    const bytes = ENTRY_BYTES + 4 * entry.key.length + (stored?.value.length ?? 0);
    entry.stored = stored;
    if (bytes === entry.bytes) return;
    this.bytes += bytes - entry.bytes;
    entry.bytes = bytes;
    this.gauges.setCacheSize(this.bytes, this.entries.size);
  }

  /** Called when entries may have become idle. It stops at a run of busy ones, which it would only meet again. */
  trim(): void {
    for (let busy = 0; this.bytes > this.limitBytes && busy < Math.min(this.entries.size, 64);) {
      const { value: entry } = this.hand.next();
      if (entry === undefined) this.hand = this.entries.values();
      else if (this.visit(entry)) busy = 0;
      else busy++;
    }
  }

  /** Returns false if the entry is in use. */
  private visit(entry: KeyEntry): boolean {
    if (entry.holder !== undefined || entry.batch !== undefined) return false;
    if (entry.wasUsed) {
      entry.wasUsed = false;
    } else {
      this.entries.delete(entry.text);
      this.bytes -= entry.bytes;
      this.gauges.setCacheSize(this.bytes, this.entries.size);
    }
    return true;
  }

  private scheduleSweep(): void {
    if (this.isSweepDue) return;
    this.isSweepDue = true;
    this.clock.after(SWEEP_MS, () => {
      this.isSweepDue = false;
      for (const entry of this.entries.values()) this.visit(entry);
      // An iterator keeps alive each table that its map has outgrown.
      this.hand = this.entries.values();
      if (this.entries.size > 0) this.scheduleSweep();
    });
  }
}
