import type { SharedLimits } from '../session/settings.js';
import { checkRoom, Count } from './counts.js';

/** One object of the peer that this thread holds. */
export class Import {
  /** How often it was received and not yet released. */
  count = 0;
  /** How often the user's code has released it. */
  releases = 0;
  /** Why it can no longer be used. */
  gone: string | undefined = undefined;
  /** Weak, so that a stub which nobody can reach is released. */
  value!: WeakRef<object>;
  private loans = 0;
  private pins = 0;
  /** The counts that were dropped during a loan. */
  private unreported = 0;

  constructor(
    private readonly table: ImportTable,
    readonly thread: number,
    readonly id: number,
    /** Received twice under one id, it must be the same kind of thing. */
    readonly kind: string,
  ) {}

  /** Drops a count for the user's code. */
  dispose(): void {
    this.releases++;
    this.release();
  }

  release(count = 1): void {
    if (this.gone !== undefined || this.count === 0) return;
    this.count -= count;
    if (this.loans > 0) this.unreported += count;
    else this.table.tellOwner(this.thread, this.id, count);
    this.removeIfUnused();
  }

  /** A call that has yet to be encoded can use it, also after its release. Returns what ends that. */
  pin(): () => void {
    const endLoan = this.lend();
    this.pins++;
    return () => {
      this.pins--;
      endLoan();
      this.removeIfUnused();
    };
  }

  /** It is in a message to its owner that has yet to be sent, and no release may overtake that. Returns what ends the loan. */
  lend(): () => void {
    const { table } = this;
    const { epoch } = table;
    this.loans++;
    return () => {
      if (--this.loans > 0 || this.unreported === 0 || table.epoch !== epoch) return;
      table.tellOwner(this.thread, this.id, this.unreported);
      this.unreported = 0;
    };
  }

  private removeIfUnused(): void {
    if (this.count + this.pins === 0 && this.gone === undefined)
      this.table.remove(this, 'the reference has been released');
  }
}

const collected = new FinalizationRegistry<Import>((entry) => entry.release(entry.count));

/** The objects of one peer that one thread holds. */
export class ImportTable {
  /** Rises when all are forgotten, after which the same ids mean other objects. */
  epoch = 0;
  private readonly entries = new Map<string, Import>();
  private streams = 0;

  constructor(
    private readonly limits: SharedLimits,
    private readonly referenceCounts: Int32Array,
    readonly tellOwner: (thread: number, id: number, count: number) => void,
  ) {}

  get size(): number {
    return this.entries.size;
  }

  streamStubs(): object[] {
    return [...this.entries.values()].flatMap(
      ({ kind, value }) => (kind === 'stream' && value.deref()) || [],
    );
  }

  /** Counts it once more, and returns it with its one stub. */
  receive(thread: number, id: number, kind: string, create: (entry: Import) => object): [Import, object] {
    const key = `${thread} ${id}`;
    let entry = this.entries.get(key);
    let value = entry?.value.deref();
    if (entry === undefined || value === undefined) {
      // Its stub has been collected, and the finaliser has yet to run.
      entry?.release(entry.count);
      checkRoom(this.limits, this.entries.size, this.streams, kind === 'stream');
      entry = new Import(this, thread, id, kind);
      value = create(entry);
      entry.value = new WeakRef(value);
      collected.register(value, entry, entry);
      this.entries.set(key, entry);
      this.referenceCounts[Count.IMPORTED]++;
      if (kind === 'stream') this.streams++;
    }
    entry.count++;
    return [entry, value];
  }

  remove(entry: Import, reason: string): void {
    entry.gone = reason;
    collected.unregister(entry);
    this.entries.delete(`${entry.thread} ${entry.id}`);
    this.referenceCounts[Count.IMPORTED]--;
    if (entry.kind === 'stream') this.streams--;
  }

  /** Those of one thread, or all, are gone with their owner. */
  forget(reason: string, thread?: number): void {
    if (thread === undefined) this.epoch++;
    for (const entry of this.entries.values())
      if (entry.thread === (thread ?? entry.thread)) this.remove(entry, reason);
  }
}
