/** What the operator's commands need of a store. It is asynchronous, so the store may be on another machine. */
import type { Octets } from '../octets.js';
import type { Address, Message, Stored } from '../store.js';

/** One thing that a store keeps. Completion records are not among them, since they belong to the store's identity. */
export type Entry =
  | { readonly type: 'schema'; readonly service: string; readonly revision: number; readonly schema: string }
  | { readonly type: 'state'; readonly at: Address; readonly stored: Stored }
  | {
      readonly type: 'row';
      readonly at: Address;
      readonly table: string;
      readonly row: string;
      readonly stored: Stored;
    }
  | {
      readonly type: 'deadLetter';
      readonly id: number;
      readonly message: Message;
      readonly tries: number;
      readonly diedAt: number;
      readonly error: string;
    }
  | { readonly type: 'message'; readonly message: Message; readonly tries: number }
  | { readonly type: 'timer'; readonly message: Message; readonly dueAt: number }
  | {
      readonly type: 'result';
      readonly at: Address;
      readonly idempotencyKey: string;
      readonly expiresAt: number;
      readonly result: Octets;
    };

export type EntryType = Entry['type'];
export type EntryOf<Type extends EntryType> = Extract<Entry, { type: Type }>;

/** In the order in which a new store takes them. */
export const ENTRY_TYPES: readonly EntryType[] = [
  'schema',
  'state',
  'row',
  'deadLetter',
  'message',
  'timer',
  'result',
];

/** A store as it was at one moment. No list is held in memory whole. */
export interface Snapshot {
  /** Those that have a state, a row or a timer, in the order of code points. */
  keys(service: string, prefix: string): AsyncIterable<string>;
  /**
   * Schemas, states, rows and results come by their keys, and the rest in the order in which they were sent.
   * @param of Only those of this key, which for a message is its sender. Schemas have no key.
   */
  entries<Type extends EntryType>(type: Type, of?: Address): AsyncIterable<EntryOf<Type>>;
}

/** Rejects if the store has that entry already. */
export type AddEntry = (entry: Entry) => Promise<void>;

/** All but `create` work while a server has the store, and reject if there is no store. */
export interface StoreAdmin {
  read<Value>(task: (snapshot: Snapshot) => Promise<Value>): Promise<Value>;
  /**
   * Removes one dead letter, or without `id` all that there are now. It yields how many each of its commits took.
   * `retry` makes new messages of them, in their order.
   */
  removeDeadLetters(action: 'retry' | 'drop', id: number | undefined): AsyncIterable<number>;
  /**
   * Makes the store, with a new identity. It appears whole or not at all, and never replaces anything.
   * @param fill Adds entries in the order of `ENTRY_TYPES`.
   */
  create(fill: (add: AddEntry) => Promise<void>): Promise<void>;
}

/** Servers wait while one commit of `removeDeadLetters` runs. */
export const LETTERS_PER_COMMIT = 2000;

export function adminFailure(verb: 'use' | 'make', store: string, why: string, cause?: unknown): Error {
  return new Error(`Cannot ${verb} the store ${store}: ${why}`, { cause });
}

/** In the order of `ENTRY_TYPES`. */
export async function* allEntries(snapshot: Snapshot): AsyncIterable<Entry> {
  for (const type of ENTRY_TYPES) yield* snapshot.entries(type);
}
