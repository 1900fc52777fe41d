/** What the two halves of the engine share: the poll manager's in `server/`, and each shard's in `shard/`. */
import type { Failure } from '../contract/errors.js';
import { method, service } from '../contract/service.js';
import type { Infer } from '../contract/shape.js';
import { t } from '../contract/types.js';
import type { StateLimits } from '../server/options.js';
import type { Octets } from './octets.js';
import type { Declared, Schema } from './schema.js';
import type { Changes, Query } from './store.js';
import type { SlotTenures } from './tenures.js';

/** What every shard's thread is given. */
export interface StateTerms {
  readonly storeId: string;
  readonly limits: StateLimits;
  readonly isInCluster: boolean;
  /** See `Tenures`. */
  readonly tenures: SharedArrayBuffer;
  /** One `Gauges` for each shard. */
  readonly gauges: readonly SharedArrayBuffer[];
}

/** One stateful mount, as the store knows it. */
export interface Registered {
  readonly name: string;
  /** That of the running code. */
  readonly revision: number;
  /** By revision, from 1. */
  readonly schemas: readonly Schema[];
}

/** Each gets one `Answer`. */
export type Question =
  /** The first. Its answer is every `Registered`. */
  | { readonly type: 'register'; readonly services: readonly Declared[] }
  /** The same answer, with the revisions that other servers have added since. */
  | { readonly type: 'refresh' }
  /** It is answered once the server has a tenure of the slot. */
  | { readonly type: 'tenure'; readonly slot: number }
  | { readonly type: 'read'; readonly queries: readonly Query[] }
  /**
   * Batches commit in their order. One that fails ends its epoch: the later ones of that epoch have seen what it
   * changed, and fail too.
   */
  | {
      readonly type: 'commit';
      readonly epoch: number;
      readonly changes: Changes;
      readonly calls: number;
      readonly tenures: SlotTenures;
    }
  | { readonly type: 'samePrincipal'; readonly earlier: Octets; readonly later: Octets };

/** Those that do not go to the store's writer. */
export type EngineQuestion = Extract<Question, { type: 'register' | 'refresh' | 'samePrincipal' }>;

export interface Asked {
  readonly id: number;
  readonly question: Question;
}

export interface Answer {
  readonly id: number;
  readonly value?: unknown;
  readonly failure?: Failure;
}

const Envelope = t.struct({
  id: t.f64,
  method: t.string,
  revision: t.u32,
  value: t.bytes,
  /** It may have been cancelled or applied since it was read, so the store must be asked. */
  isDoubtful: t.bool,
  /** Its receiver is its sender. */
  isOwn: t.bool,
});

const Receipt = t.struct({
  /** How many of the first messages have been applied, or were no longer pending. */
  applied: t.u32,
  /** Set if the handler of the next one failed. */
  error: t.optional(t.struct({ isDeclared: t.bool, text: t.string })),
});

export type EnvelopeValue = Infer<typeof Envelope>;
export type ReceiptValue = Infer<typeof Receipt>;

/** The receiver of a run of messages. */
const Addressee = t.struct({
  service: t.string,
  key: t.string,
  hash: t.i32,
  /** The tenure under which the messages were read. */
  tenure: t.i32,
});

export type AddresseeValue = Infer<typeof Addressee>;

/** How a run of messages from one key reaches another: as a call, which passes admission like any other. */
export const Delivery = service('shardrpc.Delivery', {
  deliver: method([Addressee, t.array(Envelope)], Receipt, { shardBy: [0, 'key'], context: true }),
});
