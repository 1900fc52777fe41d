/** The contracts behind callbacks and streams, and the one through which peers keep each other's counts. */
import { currentScope, type ReferenceScope } from '../codec/flat/references.js';
import { boxTable } from '../codec/flat/compile.js';
import { rootCodec } from '../codec/flat/specialise.js';
import { decodePayload, type PayloadCodec } from '../codec/format.js';
import { Region } from '../codec/region.js';
import { malformed } from '../codec/value-error.js';
import { contractOf } from '../contract/references.js';
import { type ErrorClass, method, type Service } from '../contract/service.js';
import { type AnyType, type ReferenceShape, shapeOf } from '../contract/shape.js';
import { t } from '../contract/types.js';

/** Every thread of a peer serves it under this id. */
export const COUNTER_ID = 0;

export const ReferenceCounter: Service = {
  name: 'shardrpc.ReferenceCounter',
  errors: [],
  methods: {
    /** The holder's thread, the id, and how many counts it drops. */
    release: method([t.u32, t.u32, t.u32], t.void),
    /** This thread has died, with all that it held and owned. */
    died: method([t.u32], t.void),
  },
};

/** A peer's object that this side holds. */
export interface Held {
  /** Drops one count. */
  release(): void;
}

/** The references of one item, or of the batch that it travels in. */
export interface ItemReferences extends ReferenceScope {
  readonly taken: readonly Held[];
  handle(task: () => void): void;
  adopt(inner: ItemReferences): void;
  settle(thread: undefined): void;
}

/** An item is encoded as soon as it is yielded, so the producer may reuse it, and its size is known. */
export interface SentItem {
  readonly bytes: Uint8Array;
  readonly references: ItemReferences;
}

export interface ReceivedItem {
  readonly value: unknown;
  /** To release if nobody ever gets the item. */
  readonly references: readonly Held[];
}

export interface Batch<Item> {
  readonly items: Item[];
  readonly done: boolean;
}

export interface StreamContract extends Service {
  readonly itemCodec: PayloadCodec;
  /** The type of an item, alone in a list. */
  readonly itemTypes: readonly AnyType[];
}

const WireBatch = t.struct({ payloads: t.bytes, sizes: t.array(t.u32), done: t.bool });

function streamContract(item: AnyType, errors: readonly ErrorClass[], maxDepth: number): StreamContract {
  const itemCodec = rootCodec(boxTable(item, 'an item'));
  const batch = t.custom(WireBatch, {
    encode({ items, done }: Batch<SentItem | ReceivedItem>) {
      const sent = items as SentItem[];
      const sizes = sent.map(({ bytes }) => bytes.length);
      for (const { references } of sent) (currentScope() as ItemReferences).adopt(references);
      if (sent.length === 1) return { payloads: sent[0].bytes, sizes, done };
      const payloads = new Uint8Array(sizes.reduce((sum, size) => sum + size, 0));
      sent.reduce((at, { bytes }) => (payloads.set(bytes, at), at + bytes.length), 0);
      return { payloads, sizes, done };
    },
    decode({ payloads, sizes, done }) {
      const { taken } = currentScope() as ItemReferences;
      const region = new Region(payloads, true);
      let end = 0;
      const items = sizes.map((size) => {
        if ((end += size) > payloads.length) throw malformed('an item runs past its batch');
        const before = taken.length;
        const value = decodePayload(itemCodec, region, end - size, end, maxDepth);
        return { value, references: taken.slice(before) };
      });
      return { items, done };
    },
  });
  // The arguments are the credit: how many items and bytes the consumer has room for.
  return {
    name: 'stream',
    errors,
    itemCodec,
    itemTypes: [item],
    methods: { pull: method([t.u32, t.u32], batch) },
  };
}

/** Keeps one contract for each type and list of error classes, so that its codecs are compiled once. */
export class Contracts {
  private readonly known = new WeakMap<ReferenceShape, WeakMap<object, Service>>();

  constructor(private readonly maxDepth: number) {}

  of(shape: ReferenceShape, errors: readonly ErrorClass[]): Service {
    if (shape.kind === 'ref') return contractOf(shape);
    const byErrors = this.known.get(shape) ?? this.known.set(shape, new WeakMap()).get(shape)!;
    let contract = byErrors.get(errors);
    if (contract !== undefined) return contract;
    if (shape.kind === 'stream') {
      contract = streamContract(shape.item, errors, this.maxDepth);
    } else {
      const { items: args } = shapeOf(shape.items[0]) as { items: readonly AnyType[] };
      contract = { name: 'callback', errors, methods: { call: method(args, shape.items[1]) } };
    }
    byErrors.set(errors, contract);
    return contract;
  }
}
