/**
 * What the engine needs of a store. It is asynchronous and takes plain data, so a store may be on another thread or
 * machine. It knows nothing of shards, or of what a value means.
 */
import type { Store } from '../server/options.js';
import type { Octets } from './octets.js';

/** One key of one service. The service is the name of its mount, and the key is in the form of `keyText`. */
export interface Address {
  readonly service: string;
  readonly key: string;
}

/** An encoded value, and the revision of its service's schema that wrote it. */
export interface Stored {
  readonly revision: number;
  readonly value: Octets;
}

/** Its value is the arguments, by a revision of the receiver's schema. */
export interface Message extends Stored {
  readonly to: Address;
  readonly from: Address;
  /** Of the receiver's key. */
  readonly hash: number;
  readonly method: string;
  readonly principal: Octets | undefined;
  /** Set for a timer. It is empty if the sender gave it no id. */
  readonly timerId: string | undefined;
}

export interface PendingMessage extends Message {
  /** It is never used again. It rises in the order of commits: in a cluster, of those with messages from one key. */
  readonly id: number;
  readonly tries: number;
}

/** The completion records of one owner's calls in one batch. See `records.ts`. */
export interface RecordRow {
  readonly owner: string;
  /** The highest call number in it. */
  readonly last: number;
  readonly records: Octets;
}

/** A state to write, or without a value to remove. It is a tuple because it crosses threads by the thousand. */
export type StateChange = readonly [
  service: string,
  key: string,
  revision: number,
  value: Octets | undefined,
];

/** Times are as from `Date.now()`. */
export type Operation =
  | {
      readonly type: 'putRow';
      readonly at: Address;
      readonly table: string;
      readonly row: string;
      readonly stored: Stored | undefined;
    }
  /** Removes a key's rows, and its timers whether they are due or not. */
  | { readonly type: 'erase'; readonly at: Address }
  /** With `dueAt`, it is a timer that waits for `promote`, in the slot that `senderHash` gives. */
  | {
      readonly type: 'send';
      readonly message: Message;
      readonly dueAt: number | undefined;
      readonly senderHash?: number;
    }
  | { readonly type: 'cancelTimer'; readonly at: Address; readonly timerId: string }
  /** Makes messages of the `limit` timers that have been due for longest. In a cluster, only of those in `slots`. */
  | {
      readonly type: 'promote';
      readonly now: number;
      readonly limit: number;
      readonly slots?: readonly number[];
    }
  | { readonly type: 'delivered'; readonly id: number }
  | { readonly type: 'tried'; readonly id: number; readonly tries: number }
  /** Makes a dead letter of a message. */
  | {
      readonly type: 'bury';
      readonly id: number;
      readonly tries: number;
      readonly error: string;
      readonly now: number;
    }
  | {
      readonly type: 'putResult';
      readonly at: Address;
      readonly idempotencyKey: string;
      readonly result: Octets;
      readonly expiresAt: number;
    }
  /** Removes an owner's rows whose calls are all at or below `through`. With `keepUntil`, raises its watermark to that. */
  | {
      readonly type: 'forget';
      readonly owner: string;
      readonly through: number;
      readonly keepUntil: number | undefined;
    }
  /**
   * Removes up to `limit` each of the results, record rows and watermarks whose time has come. The owner of such a row
   * gets its `last` as the watermark, until `keepUntil`.
   */
  | { readonly type: 'expire'; readonly now: number; readonly keepUntil: number; readonly limit: number }
  /** On a shared store it does nothing if another server has been first with that revision. */
  | {
      readonly type: 'putSchema';
      readonly service: string;
      readonly revision: number;
      readonly schema: string;
    };

/** What one batch changes. Its operations apply in their order. */
export interface Changes {
  readonly states: readonly StateChange[];
  readonly operations: readonly Operation[];
  readonly records: readonly RecordRow[];
}

/** The right to commit for a slot. A server outside a cluster has the slot 0, which stands for every key. */
export interface Claim {
  readonly slot: number;
  readonly fence: number;
  /** That of the last commit that had this slot first, by whichever owner. */
  readonly sequence: number;
}

/** One transaction. */
export interface Commit {
  /**
   * Those of the slots that it touches. Only the first has a new `sequence`, which is enough to read back whether the
   * commit has happened. In a cluster there are none if it only prunes, or stores schemas.
   */
  readonly claims: readonly Claim[];
  readonly batches: readonly Changes[];
  /** When its record rows expire. */
  readonly recordsExpireAt: number;
}

export interface StoreStatus {
  readonly messages: number;
  readonly timers: number;
  readonly deadLetters: number;
  /** When `promote` and `expire` next have something to do, or `Infinity`. */
  readonly nextDueAt: number;
  readonly nextExpiryAt: number;
}

/** A list may be cut short at about `PAGE_BYTES`, after at least one item. */
export interface Page<Item> {
  readonly items: Item[];
  /** False if there may be more. */
  readonly isComplete: boolean;
}

export const PAGE_BYTES = 4 * 1024 * 1024;
/** A store counts as working again once it has room for this much. */
export const PROBE_BYTES = 1024 * 1024;

/** What can be read. Each sees every commit that has resolved. */
export interface Queries {
  /** `sent` counts the messages and timers of the key that are pending. */
  state(at: Address): { readonly stored: Stored | undefined; readonly sent: number };
  row(at: Address, table: string, row: string): Stored | undefined;
  /** In the order of code points. */
  rows(
    at: Address,
    table: string,
    after: string | undefined,
    limit: number,
    reverse: boolean,
  ): Page<readonly [string, Stored]>;
  /** The watermark is 0 if there is none. */
  records(owner: string): { readonly watermark: number; readonly rows: Octets[] };
  result(at: Address, idempotencyKey: string, now: number): Octets | undefined;
  /** By id. With `between`, only those from one key to another. */
  messages(
    after: number,
    through: number,
    limit: number,
    between?: Pick<Message, 'from' | 'to'>,
  ): Page<PendingMessage>;
  /** Those of these messages that are still pending. */
  pending(ids: readonly number[]): number[];
  /** Whether a message or a timer for this method was written under this revision. It may read them all. */
  hasMessages(service: string, method: string, revision: number): boolean;
  /** By revision, from 1. */
  schemas(service: string): string[];
  status(): StoreStatus;
}

/** Has the bit `slot & 7` of the byte `slot >> 3` set for each slot in it. */
export type SlotSet = Uint8Array;

/** How far `arrivals` has come. It is empty at first, and only the store knows what it means. */
export type Cursor = Readonly<Record<string, number>>;

/** What only the store of a cluster is asked. A key's slot is the low bits of its hash. */
export interface ClusterQueries {
  /**
   * The messages to keys in these slots that the cursor has not passed, by id. Several servers commit at once, so a
   * message may arrive after one with a higher id. None is left out, and none comes twice while `slots` stays the same.
   */
  arrivals(slots: SlotSet, cursor: Cursor, limit: number): Page<PendingMessage> & { readonly cursor: Cursor };
  /**
   * Of the timers from keys in these slots: when the first is due, or `Infinity`, and the distinct slots of the senders
   * and the receivers of the first `limit` that are due by `now`.
   */
  timers(
    slots: SlotSet,
    now: number,
    limit: number,
  ): { readonly nextDueAt: number; readonly senders: number[]; readonly receivers: number[] };
}

type AnyQueries = Queries & ClusterQueries;

export type Query<Name extends keyof AnyQueries = keyof AnyQueries> = {
  [Each in Name]: readonly [Each, ...Parameters<AnyQueries[Each]>];
}[Name];

/** Reads one query. The engine puts those of a turn together. */
export type Read = <Name extends keyof AnyQueries>(
  name: Name,
  ...args: Parameters<AnyQueries[Name]>
) => Promise<ReturnType<AnyQueries[Name]>>;

/** Each method rejects with a `StoreError`. */
export interface StoreConnection {
  /** Tells this store from any other, a backup or an import of it included. */
  readonly id: string;
  /**
   * Raises a slot's fence, in a synced commit. When it resolves, no earlier commit for the slot is in doubt. The claims
   * of one turn may share a commit. Outside a cluster, the first takes the whole store from whoever has it. In a
   * cluster, each is `'stale'` once the store has been taken from that cluster.
   * @param owner Unique to this run of a server.
   * @param isRecovery It is `'stale'` unless that is still the owner, and fails unless there is room for a large commit.
   */
  claim(slot: number, owner: string, isRecovery: boolean): Promise<Claim>;
  /** Resolves once it is synced. It is `'stale'` unless each of its fences is current. */
  commit(commit: Commit): Promise<void>;
  /** A `status` is `'stale'` once a shared store has been taken from this server, or from its cluster. */
  read(queries: readonly Query[]): Promise<unknown[]>;
  /** Lets the store go. What is asked after that is `'refused'`. */
  close(): Promise<void>;
}

/**
 * - `refused`: it had no effect.
 * - `doubtful`: it may yet take effect, as after a failed sync.
 * - `unreachable`: there was no answer. A `claim` tells what became of it.
 * - `stale`: it had no effect, because the slot has another owner.
 * - `damaged`: it had no effect, and nothing more should be written.
 */
export type StoreFault = 'refused' | 'doubtful' | 'unreachable' | 'stale' | 'damaged';

export class StoreError extends Error {
  constructor(
    readonly fault: StoreFault,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export const closedError = (): StoreError => new StoreError('refused', 'it is closed');

/** A registered symbol, because a store may be made by another copy of this package than its server. */
export const OPEN = Symbol.for('shardrpc.openStore');

/** What the servers that share a store have in common. */
export interface ClusterLayout {
  readonly name: string;
  /** A power of two. */
  readonly slots: number;
}

export interface OpenableStore extends Store {
  /** Whether several servers can have it open, as a cluster needs. Otherwise `OPEN` rejects for the second. */
  readonly isShared?: boolean;
  /** @param cluster Takes the store for that cluster, unless it has it. That makes every earlier claim stale. */
  [OPEN](cluster?: ClusterLayout): Promise<StoreConnection>;
}

export function assertStore(value: unknown): asserts value is OpenableStore {
  if (typeof (value as Partial<OpenableStore> | null)?.[OPEN] !== 'function')
    throw new TypeError(
      "store must be made by sqlite(path), postgres(url) or memory(), from 'shardrpc/state'",
    );
}

/** A text that stands for an address. The name of a stateful mount has no NUL in it. */
export function addressText({ service, key }: Address): string {
  return `${service}\0${key}`;
}

/** A shard key as it is stored. A service has keys of one kind only. */
export function keyText(key: unknown): string {
  if (typeof key === 'string') return key;
  if (ArrayBuffer.isView(key)) return Buffer.from(key.buffer, key.byteOffset, key.byteLength).toString('hex');
  return String(typeof key === 'object' ? Number(key) : (key as number | bigint | boolean));
}

/** Orders by code point, as UTF-8 does. The operator `<` puts the surrogates before U+E000. */
export function compareRowKeys(one: string, other: string): number {
  const length = Math.min(one.length, other.length);
  for (let at = 0; at < length; at++)
    if (one.charCodeAt(at) !== other.charCodeAt(at)) return one.codePointAt(at)! - other.codePointAt(at)!;
  return one.length - other.length;
}
