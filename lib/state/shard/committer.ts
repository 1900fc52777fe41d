import type { Failure } from '../../contract/errors.js';
import { FailureError } from '../../dispatch/failure-error.js';
import type { Clock } from '../../session/clock.js';
import type { Question } from '../link.js';
import { type CompletionRecord, encodeRecords } from '../records.js';
import type { Changes, Operation, StateChange } from '../store.js';
import type { SlotTenures, Tenures } from '../tenures.js';
import type { KeyCache, KeyEntry, Unsynced } from './key-cache.js';
import type { Overlay } from './overlay.js';

// While one batch syncs, the next waits on the poll manager, and a third collects calls.
const MOST_IN_FLIGHT = 2;
// With this much in the open batch, no handler starts until that has been sent.
const FULL_BYTES = 8 * 1024 * 1024;

export const UNDONE: Failure = {
  code: 'STORE_FAILED',
  outcome: 'not-executed',
  detail: 'the store failed to commit an earlier call, whose changes this one had seen',
};

/** The calls that commit together. */
export class Batch implements Unsynced {
  readonly entries: KeyEntry[] = [];
  readonly operations: Operation[] = [];
  /** By owner. */
  readonly records = new Map<string, CompletionRecord[]>();
  readonly overlays = new Map<KeyEntry, Overlay>();
  calls = 0;
  bytes = 0;
  readonly synced: Promise<unknown>;
  settle!: (failure: Failure | undefined) => void;

  constructor() {
    this.synced = new Promise<void>((resolve, reject) => {
      this.settle = (failure) => (failure === undefined ? resolve() : reject(new FailureError(failure)));
    });
    // Whoever was waiting for it may have failed for another reason.
    this.synced.catch(() => {});
  }

  addRecord(owner: string, record: CompletionRecord): void {
    const records = this.records.get(owner);
    if (records === undefined) this.records.set(owner, [record]);
    else records.push(record);
    this.bytes += record.payload.length;
  }
}

/** Collects what a shard's calls have changed, and has it committed in batches while later calls run. */
export class Committer {
  private open: Batch | undefined = undefined;
  /** Oldest first. */
  private inFlight: Batch[] = [];
  private epoch = 0;
  private isFlushDue = false;

  /**
   * @param ask Calls back at once when the answer comes, so that no handler runs between a failure and its undoing.
   * @param onMoved What has not committed has been undone, because a slot has moved.
   */
  constructor(
    private readonly clock: Clock,
    private readonly cache: KeyCache,
    private readonly tenures: Tenures,
    private readonly ask: (question: Question, onAnswer: (failure: Failure | undefined) => void) => void,
    private readonly onMoved: () => void,
  ) {}

  get isIdle(): boolean {
    return this.open === undefined && this.inFlight.length === 0;
  }

  /** What to wait for before another handler starts, if the open batch is full. */
  get congestion(): Promise<unknown> | undefined {
    return this.open !== undefined && this.open.bytes >= FULL_BYTES
      ? settled(this.inFlight[0] ?? this.open)
      : undefined;
  }

  /** Resolves once all that has been added so far has committed or failed. */
  barrier(): Promise<unknown> {
    return settled(this.open ?? this.inFlight.at(-1));
  }

  /** The open batch, which from now on has a call for this key. */
  join(entry: KeyEntry): Batch {
    if (this.open === undefined) this.scheduleFlush();
    const batch = (this.open ??= new Batch());
    if (entry.batch !== batch) batch.entries.push(entry);
    entry.batch = batch;
    batch.calls++;
    return batch;
  }

  /** What the batches that have not committed have written for a key, oldest first. */
  overlaysOf(entry: KeyEntry): Overlay[] {
    return entry.batch === undefined
      ? []
      : [...this.inFlight, this.open].flatMap((batch) => batch?.overlays.get(entry) ?? []);
  }

  private scheduleFlush(): void {
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    this.clock.defer(() => {
      this.isFlushDue = false;
      this.flush();
    });
  }

  private flush(): void {
    const { open: batch, epoch } = this;
    if (batch === undefined || this.inFlight.length >= MOST_IN_FLIGHT) return;
    this.open = undefined;
    this.inFlight.push(batch);
    const tenures = this.tenuresOf(batch);
    this.ask({ type: 'commit', epoch, changes: changesOf(batch), calls: batch.calls, tenures }, (failure) => {
      if (epoch === this.epoch && failure === undefined) {
        this.committed(batch);
      } else if (epoch === this.epoch) {
        this.undo();
        if (failure?.code === 'NOT_OWNER') this.onMoved();
      }
      batch.settle(failure);
    });
  }

  /** For each slot, the earliest. */
  private tenuresOf({ entries }: Batch): SlotTenures {
    const tenures = new Map<number, number>();
    for (const { hash, tenure } of entries) {
      const slot = this.tenures.slotOf(hash);
      if (tenure < (tenures.get(slot) ?? Infinity)) tenures.set(slot, tenure);
    }
    return tenures;
  }

  private committed(batch: Batch): void {
    this.inFlight.shift();
    for (const entry of batch.entries) if (entry.batch === batch) entry.batch = undefined;
    this.cache.trim();
    if (this.open !== undefined) this.scheduleFlush();
  }

  /** Forgets all that has not committed. Each batch in flight still gets its own answer, which has its outcome. */
  private undo(): void {
    const { open } = this;
    for (const entry of [...this.inFlight, open].flatMap((batch) => batch?.entries ?? [])) {
      entry.isLoaded = entry.isDirty = false;
      entry.batch = undefined;
      entry.undoings++;
      this.cache.store(entry, undefined);
    }
    this.inFlight = [];
    this.open = undefined;
    this.epoch++;
    this.cache.trim();
    open?.settle(UNDONE);
  }
}

export async function settled(batch: Unsynced | undefined): Promise<void> {
  await batch?.synced.catch(() => {});
}

/** A key that was written many times gets one write. */
function changesOf({ entries, operations, records }: Batch): Changes {
  const states: StateChange[] = [];
  for (const entry of entries) {
    if (entry.isDirty)
      states.push([entry.service, entry.key, entry.stored?.revision ?? 0, entry.stored?.value]);
    entry.isDirty = false;
  }
  const rows = Array.from(records, ([owner, own]) => ({
    owner,
    last: own.reduce((last, { callNumber }) => Math.max(last, callNumber), 0),
    records: encodeRecords(own),
  }));
  return { states, operations, records: rows };
}
