import { takeBytes } from '../codec/region.js';
import { expected, failureFrom } from '../codec/value-error.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import type { Clock } from '../session/clock.js';
import type { SharedLimits } from '../session/settings.js';
import { FailureError } from '../dispatch/failure-error.js';
import type { Batch, ItemReferences, SentItem, StreamContract } from './contracts.js';

type AnyIterator = AsyncIterator<unknown> | Iterator<unknown>;

interface StreamSettings {
  readonly clock: Clock;
  readonly limits: SharedLimits;
}

interface Pull {
  readonly items: number;
  readonly bytes: number;
  readonly resolve: (batch: Batch<SentItem>) => void;
  readonly reject: (error: unknown) => void;
}

// Whatever credit a peer claims to have.
const MOST_ITEMS = 4096;
const MOST_BYTES = 1024 * 1024;
// A producer that computes without waiting for anything still delivers this often.
const BATCH_MS = 2;
// For the batch's own table, and the extras.
const FRAME_SLACK_BYTES = 256;

/** The producer's end of a stream. It advances the iterator only while a pull has credit left. */
export class StreamSource {
  private readonly open: () => AnyIterator;
  private iterator: AnyIterator | undefined;
  private readonly ready: SentItem[] = [];
  private readyBytes = 0;
  private waiting: Pull | undefined;
  private advancing = false;
  private flushComing = false;
  private ending: { readonly error: unknown } | 'done' | undefined;
  private closed = false;

  /**
   * @param newReferences For the references of one item.
   * @param abortHandler Aborts the signal of the handler that returned the stream.
   */
  constructor(
    iterable: unknown,
    private readonly contract: StreamContract,
    private readonly settings: StreamSettings,
    private readonly newReferences: () => ItemReferences,
    private readonly abortHandler: (() => void) | undefined,
  ) {
    const source = iterable as Partial<AsyncIterable<unknown> & Iterable<unknown>> | null;
    const open =
      typeof source === 'object' ? (source?.[Symbol.asyncIterator] ?? source?.[Symbol.iterator]) : undefined;
    if (typeof open !== 'function') throw expected('an async iterable', iterable);
    this.open = () => (this.iterator ??= (open as () => AnyIterator).call(source));
  }

  pull(items: number, bytes: number): Promise<Batch<SentItem>> {
    if (this.waiting !== undefined)
      throw new FailureError({
        code: 'PROTOCOL_ERROR',
        outcome: 'not-executed',
        detail: 'a stream takes one pull at a time',
      });
    const mostBytes = Math.min(bytes, MOST_BYTES, this.settings.limits.maxFrameBytes / 4);
    return new Promise((resolve, reject) => {
      this.waiting = { items: Math.min(Math.max(items, 1), MOST_ITEMS), bytes: mostBytes, resolve, reject };
      if (this.advancing) this.flush();
      else void this.advance();
    });
  }

  /**
   * The consumer has let go.
   * @param spent False if its request never arrived. It is then left as it was, for the caller to try again.
   */
  close(spent: boolean): void {
    this.closed = true;
    for (const { references } of this.ready.splice(0)) references.settle(undefined);
    if (this.ending === undefined && (spent || this.iterator !== undefined)) this.stopProducer();
    this.ending = {
      error: new FailureError({
        code: 'OBJECT_GONE',
        outcome: 'executed',
        detail: 'the stream was released or unbound',
      }),
    };
    this.flush();
  }

  private stopProducer(): void {
    // Later, so that the user's code finds the tables whole. Nobody is left to hear of an error.
    Promise.resolve()
      .then(() => {
        // A generator that is waiting for its next item hears `return` only after that, but hears its signal at once.
        this.abortHandler?.();
        return this.open().return?.();
      })
      .catch(() => {});
  }

  private get hasCredit(): boolean {
    const { waiting, ready } = this;
    return (
      waiting !== undefined &&
      (ready.length === 0 || (ready.length < waiting.items && this.readyBytes < waiting.bytes))
    );
  }

  private async advance(): Promise<void> {
    const { clock } = this.settings;
    const until = clock.now() + BATCH_MS;
    this.advancing = true;
    try {
      while (this.ending === undefined && this.hasCredit) {
        if (this.ready.length > 0) this.flushSoon();
        const step = await this.open().next();
        if (this.closed) return;
        if (step.done === true) this.ending = 'done';
        else this.add(step.value);
        if (clock.now() > until) break;
      }
    } catch (error) {
      this.ending ??= { error };
    }
    this.advancing = false;
    this.flush();
  }

  private add(value: unknown): void {
    const { maxFrameBytes, maxDepth } = this.settings.limits;
    const references = this.newReferences();
    const writer = Writer.borrow({ maxFrameBytes: maxFrameBytes - FRAME_SLACK_BYTES, maxDepth });
    try {
      references.handle(() => this.contract.itemCodec.encode(writer, value));
      this.ready.push({ bytes: takeBytes(writer.region, PAYLOAD_START, writer.end), references });
      this.readyBytes += writer.end - PAYLOAD_START;
    } catch (thrown) {
      references.settle(undefined);
      this.stopProducer();
      throw new FailureError(failureFrom(thrown, 'BAD_REPLY', 'executed'));
    } finally {
      writer.giveBack();
    }
  }

  /** What is ready does not wait for an item that takes more than this turn. */
  private flushSoon(): void {
    if (this.flushComing) return;
    this.flushComing = true;
    this.settings.clock.defer(() => {
      this.flushComing = false;
      this.flush();
    });
  }

  private flush(): void {
    const { waiting, ready, ending } = this;
    if (waiting === undefined || (ready.length === 0 && ending === undefined)) return;
    this.waiting = undefined;
    // The items before an error are delivered first.
    if (ready.length === 0 && ending !== 'done') return waiting.reject(ending!.error);
    // Only the last can be over the credit. It goes alone, so that a batch fits a frame whenever each item does.
    const items = ready.splice(
      0,
      this.readyBytes > 2 * waiting.bytes ? Math.max(ready.length - 1, 1) : ready.length,
    );
    this.readyBytes = ready[0]?.bytes.length ?? 0;
    waiting.resolve({ items, done: ending === 'done' && ready.length === 0 });
  }
}
