import { RpcError } from '../contract/errors.js';
import { signals } from '../dispatch/signal-watch.js';
import type { Batch, Held, ReceivedItem } from './contracts.js';

type Step = IteratorResult<unknown, undefined>;

interface Waiter {
  resolve(step: Step): void;
  reject(error: unknown): void;
}

/** The call that returned the stream. */
interface Origin {
  readonly signal: AbortSignal | undefined;
  /** That signal has cancelled the stream. */
  readonly onAborted: () => void;
  /** Marks an error of the stream as that call's. */
  readonly annotate: (error: unknown) => unknown;
}

const MOST_BATCHES = 2;
// Enough for a producer that ends on `context.draining` to be asked again.
const MOST_BATCHES_AHEAD = 4;
// The credit starts small and doubles, so a consumer that wants only the first items costs the producer little.
const FIRST_ITEMS = 16;
const MOST_ITEMS = 1024;
const MOST_BYTES = 512 * 1024;
const DONE: Step = Object.freeze({ done: true, value: undefined });

/** The consumer's end of a stream. It has one batch in use, and one more at hand or on its way. */
export class StreamSink implements AsyncIterableIterator<unknown> {
  /** Each is reversed, so that its next item is its last. */
  readonly #batches: ReceivedItem[][] = [];
  readonly #waiters: Waiter[] = [];
  readonly #entry: Held;
  readonly #pull: (items: number, bytes: number) => Promise<Batch<ReceivedItem>>;
  readonly #origin: Origin;
  readonly #bytes: number;
  #mostBatches = MOST_BATCHES;
  #items = FIRST_ITEMS;
  #pulling = false;
  #ending: { readonly error: unknown } | 'done' | undefined;

  constructor(
    entry: Held,
    pull: (items: number, bytes: number) => Promise<Batch<ReceivedItem>>,
    maxFrameBytes: number,
    origin: Origin,
  ) {
    this.#entry = entry;
    this.#pull = pull;
    this.#bytes = Math.min(MOST_BYTES, maxFrameBytes >> 2);
    this.#origin = origin;
    if (origin.signal !== undefined) signals.add(this, origin.signal, StreamSink.#canceller);
  }

  /** Pulls a few batches more than its consumer has asked for. */
  static readAhead(sink: StreamSink): void {
    sink.#mostBatches = MOST_BATCHES_AHEAD;
    sink.#serve();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    return new Promise((resolve, reject) => {
      this.#waiters.push({ resolve, reject });
      this.#serve();
    });
  }

  return(): Promise<Step> {
    this.#cancel('done');
    return Promise.resolve(DONE);
  }

  static readonly #canceller = {
    cancel(sink: StreamSink, cause: unknown): void {
      sink.#cancel({
        error: new RpcError('CANCELLED', 'executed', "The stream's signal was aborted", { cause }),
      });
      sink.#origin.onAborted();
    },
  };

  #cancel(ending: { readonly error: unknown } | 'done'): void {
    this.#end(ending);
    for (const batch of this.#batches.splice(0)) discard(batch);
    this.#serve();
  }

  #end(ending: { readonly error: unknown } | 'done'): void {
    this.#ending = ending;
    if (this.#origin.signal !== undefined) signals.remove(this, this.#origin.signal);
    this.#entry.release();
  }

  #serve(): void {
    const [batches, waiters] = [this.#batches, this.#waiters];
    while (waiters.length > 0 && batches.length > 0) {
      waiters.shift()!.resolve({ done: false, value: batches[0].pop()!.value });
      if (batches[0].length === 0) batches.shift();
    }
    if (this.#ending === undefined)
      return void (!this.#pulling && batches.length < this.#mostBatches && this.#fetch());
    for (const waiter of waiters.splice(0)) {
      if (this.#ending === 'done') waiter.resolve(DONE);
      else waiter.reject(this.#origin.annotate(this.#ending.error));
      this.#ending = 'done';
    }
  }

  async #fetch(): Promise<void> {
    this.#pulling = true;
    try {
      const { items, done } = await this.#pull(this.#items, this.#bytes);
      if (this.#ending !== undefined) return discard(items);
      if (items.length === this.#items) this.#items = Math.min(items.length * 2, MOST_ITEMS);
      if (items.length > 0) this.#batches.push(items.reverse());
      if (done) this.#end('done');
    } catch (error) {
      if (this.#ending === undefined) this.#end({ error });
    }
    this.#pulling = false;
    this.#serve();
  }
}

function discard(items: readonly ReceivedItem[]): void {
  for (const { references } of items) for (const entry of references) entry.release();
}

/** Lets a loop run over the stream that a call will return. */
export function iterableOnceResolved(promise: Promise<unknown>): Promise<unknown> {
  const stream = promise as Promise<StreamSink>;
  const iterator = { next: async () => (await stream).next(), return: async () => (await stream).return() };
  return Object.defineProperty(promise, Symbol.asyncIterator, { value: () => iterator });
}
