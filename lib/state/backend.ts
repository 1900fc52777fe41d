/** What the two embedded stores have in common: they answer at once, on the thread that has their data. */
import {
  type Claim,
  type Commit,
  type Operation,
  type Page,
  PAGE_BYTES,
  type Queries,
  type Query,
  type RecordRow,
  type StateChange,
  StoreError,
} from './store.js';

export interface SlotRow {
  readonly owner: string;
  readonly fence: number;
  readonly sequence: number;
}

/** One method for each type of operation, and the rest of what a commit does. */
export type Writes = {
  [Type in Operation['type']]: (operation: Extract<Operation, { type: Type }>) => void;
} & {
  putState(change: StateChange): void;
  putRecords(row: RecordRow, expiresAt: number): void;
  getSlot(slot: number): SlotRow | undefined;
  putSlot(slot: number, row: SlotRow): void;
};

export function answer(queries: Queries, asked: readonly Query[]): unknown[] {
  return asked.map(([name, ...args]) =>
    (queries[name as keyof Queries] as (...given: unknown[]) => unknown)(...args),
  );
}

/** The inside of the transaction of `StoreConnection.claim`. */
export function claimSlot(writes: Writes, slot: number, owner: string, isRecovery: boolean): Claim {
  const { owner: earlier, fence = 0, sequence = 0 } = writes.getSlot(slot) ?? {};
  if (isRecovery && earlier !== owner) throw takenOver();
  writes.putSlot(slot, { owner, fence: fence + 1, sequence });
  return { slot, fence: fence + 1, sequence };
}

/** The inside of the transaction of `StoreConnection.commit`. It writes nothing if a fence is stale. */
export function applyCommit(writes: Writes, { claims, batches, recordsExpireAt }: Commit): void {
  const rows = claims.map(({ slot }) => writes.getSlot(slot));
  if (claims.some(({ fence }, at) => rows[at]?.fence !== fence)) throw takenOver();
  for (const [at, { slot, sequence }] of claims.entries()) writes.putSlot(slot, { ...rows[at]!, sequence });
  for (const { states, operations, records } of batches) {
    for (const change of states) writes.putState(change);
    for (const operation of operations) writes[operation.type](operation as never);
    for (const row of records) writes.putRecords(row, recordsExpireAt);
  }
}

/** Takes up to `limit` items, and reads no further than that. */
export function pageOf<Item>(
  all: Iterable<Item>,
  limit: number,
  bytesOf: (item: Item) => number,
): Page<Item> {
  const items: Item[] = [];
  let bytes = 0;
  for (const item of all) {
    bytes += bytesOf(item);
    if (items.push(item) >= limit || bytes >= PAGE_BYTES) return { items, isComplete: false };
  }
  return { items, isComplete: true };
}

function takenOver(): StoreError {
  return new StoreError('stale', 'another server has taken the store over');
}
