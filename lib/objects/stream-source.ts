import { takeBytes } from '../codec/region.js';
import { failureFrom, ValueError } from '../codec/value-error.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import type { AnyType } from '../contract/shape.js';
import type { Clock } from '../session/clock.js';
import type { SharedLimits } from '../session/settings.js';
import { FailureError } from '../dispatch/failure-error.js';
import { checkStream, Producer } from '../dispatch/producer.js';
import { closeStreams, holdingStreams, StreamHold } from '../dispatch/stream-hold.js';
import type { Batch, ItemReferences, SentItem, StreamContract } from './contracts.js';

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
  private readonly source: object;
  private readonly producer: Producer;
  private readonly hold: StreamHold;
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
    type: AnyType,
    iterable: unknown,
    private readonly contract: StreamContract,
    private readonly settings: StreamSettings,
    private readonly newReferences: () => ItemReferences,
    private readonly abortHandler: (() => void) | undefined,
  ) {
    this.source = checkStream(iterable);
    this.producer = new Producer(this.source);
    this.hold = new StreamHold([type], [iterable]);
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

  /** The consumer has let go, or never got the stream. */
  close(): void {
    this.closed = true;
    for (const { references } of this.ready.splice(0)) references.settle(undefined);
    if (this.ending === undefined) this.stopProducer();
    this.hold.release();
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
    // A generator that is waiting for its next item hears `return` only after that, but hears its signal at once.
    // That comes later, so that the user's code finds the tables whole.
    if (this.abortHandler !== undefined) void Promise.resolve().then(this.abortHandler);
    // One that is unread is closed by its last holder, because its call may yet be tried again.
    if (this.producer.started) this.producer.close();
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
    if (!this.closed) this.hold.claim(this.source);
    try {
      while (this.ending === undefined && this.hasCredit) {
        if (this.ready.length > 0) this.flushSoon();
        const step = await this.producer.next();
        if (this.closed) return closeStreams(this.contract.itemTypes, [step.value]);
        if (step.done === true) this.ending = 'done';
        else this.add(step.value);
        if (clock.now() > until) break;
      }
    } catch (error) {
      if (this.ending === undefined) this.producer.destroy();
      this.ending ??= { error };
    }
    this.advancing = false;
    this.flush();
  }

  private add(value: unknown): void {
    const { limits } = this.settings;
    const { itemCodec, itemTypes } = this.contract;
    const references = this.newReferences();
    const writer = Writer.borrow(limits);
    try {
      holdingStreams(itemTypes, [value], () => references.handle(() => itemCodec.encode(writer, value)));
      if (writer.end > limits.maxFrameBytes - FRAME_SLACK_BYTES) {
        const limit = `the limit maxFrameBytes (${limits.maxFrameBytes}), less ${FRAME_SLACK_BYTES} bytes for its batch`;
        throw new ValueError(`an item: larger than ${limit}`, true);
      }
      this.ready.push({ bytes: takeBytes(writer.region, PAYLOAD_START, writer.end), references });
      this.readyBytes += writer.end - PAYLOAD_START;
    } catch (thrown) {
      references.settle(undefined);
      this.stopProducer();
      this.ending ??= { error: new FailureError(failureFrom(thrown, 'BAD_REPLY', 'executed')) };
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
