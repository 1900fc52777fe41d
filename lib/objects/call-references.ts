import type { PayloadCodec } from '../codec/format.js';
import type { Writer } from '../codec/writer.js';
import type { AnyType } from '../contract/shape.js';
import { Extras, type ExtrasValue } from '../session/native/bodies.js';
import type { Context } from '../dispatch/context.js';
import type { Handler } from '../dispatch/handler.js';
import type { ReferenceTracker } from '../dispatch/peer.js';
import { holdingStreams } from '../dispatch/stream-hold.js';
import type { ObjectPeer } from './object-method.js';
import { MessageReferences } from './message-references.js';

/** The references of one incoming call and of its reply. */
export class CallReferences implements ReferenceTracker {
  private readonly received: MessageReferences;
  private readonly epoch: number;
  private reply: MessageReferences | undefined;
  private resultType: AnyType | undefined;
  private releasesAtStart: number[] = [];

  constructor(
    private readonly peer: ObjectPeer,
    private readonly extras: ExtrasValue,
  ) {
    this.received = MessageReferences.opened(peer, { errors: [], shards: 0 }, extras);
    this.epoch = peer.epoch;
  }

  get callerThread(): number {
    return this.received.thread;
  }

  decode<T>({ service, shards, method }: Handler, decoder: () => T): T {
    const { received } = this;
    received.enclosing = { errors: service.errors, shards };
    this.resultType = method.result;
    const args = received.handle(decoder);
    this.releasesAtStart = received.taken.map((entry) => entry.releases);
    return args;
  }

  encode(codec: PayloadCodec, writer: Writer, result: unknown, context: Context | undefined): void {
    const { enclosing, thread } = this.received;
    const reply = (this.reply = new MessageReferences(
      this.peer,
      { ...enclosing, context, origin: context, isReply: true },
      thread,
    ));
    holdingStreams([this.resultType!], [result], () => reply.handle(() => codec.encode(writer, result)));
  }

  finish(writer: Writer, succeeded: boolean): number {
    const { peer, received, reply } = this;
    if (!succeeded) {
      // The caller takes the call for failed, so nobody would release these. One that the handler may have
      // released itself is left to the collector, because a second release could break another holder.
      const untouched = received.taken.filter(
        (entry, at) => entry.releases === (this.releasesAtStart[at] ?? entry.releases),
      );
      for (const entry of untouched) entry.release();
    }
    const current = peer.epoch === this.epoch;
    if (current) received.releaseRest();
    const extras = succeeded ? reply?.extras : undefined;
    reply?.settle(succeeded && current ? received.thread : undefined);
    if ((extras?.given ?? extras?.names ?? this.extras.given) === undefined) return 0;
    const { bytes } = Extras.encode({ thread: peer.thread, ...extras });
    writer.appendTrailer(bytes);
    return bytes.length;
  }
}
