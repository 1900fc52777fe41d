import type { Region } from '../codec/region.js';
import { ReferenceFault } from '../codec/value-error.js';
import type { Writer } from '../codec/writer.js';
import type { Failure } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import type { Reply } from '../session/messages.js';
import { Extras, type ExtrasValue } from '../session/native/bodies.js';
import { Flag, type OutgoingCall } from '../session/outgoing-call.js';
import { type CallPort, RemoteMethod } from '../dispatch/remote-method.js';
import type { CallSettings } from '../dispatch/stub.js';
import { MessageReferences, type ReferenceTables } from './message-references.js';

export interface ObjectPeer extends ReferenceTables {
  readonly port: CallPort;
  /** This side's own. */
  readonly thread: number;
  readonly isServer: boolean;
  /** Rises when a client session ends. */
  readonly epoch: number;
}

const NO_EXTRAS = { extras: undefined };

/** A method whose calls need extras: it has references, or is called on one, or on an object of a client's. */
export class ObjectMethod extends RemoteMethod {
  /** The client session in which the receiver has accepted its signature. */
  private acceptedIn = -1;
  private readonly flags: number;

  /** @param object Its name. Without one, each call has a reference as its target. */
  constructor(
    private readonly peer: ObjectPeer,
    service: Service,
    private readonly object: string | undefined,
    name: string,
    flags = 0,
  ) {
    super(peer.port, service, object ?? service.name, name);
    this.flags = flags | (describe(this.method).hasReferences ? Flag.HAS_REFERENCES : 0);
  }

  override get declaration(): Region | undefined {
    return this.object === undefined || this.peer.isServer ? undefined : super.declaration;
  }

  override answered(call: OutgoingCall<MessageReferences>, reply: Reply): void {
    const { status, region, end, extrasBytes } = reply;
    const sent = call.attachment!;
    let extras: ExtrasValue = {};
    try {
      if (extrasBytes > 0) extras = Extras.decode(region, end - extrasBytes, end);
    } catch (cause) {
      return this.failed(call, {
        code: 'BAD_REPLY',
        outcome: 'unknown',
        detail: 'its extras are malformed',
        cause,
      });
    }
    const enclosing = sent.enclosing.signal
      ? { ...sent.enclosing, uploads: sent.givenStreams }
      : sent.enclosing;
    const received = MessageReferences.opened(this.peer, enclosing, extras);
    if (status >= 0) this.acceptedIn = this.peer.epoch;
    call.attachment = received;
    if (call.flags & Flag.ABANDONED) received.releaseAll();
    else received.handle(() => super.answered(call, reply));
    received.releaseRest();
    // Only now, because the reply may hand back what the request gave.
    sent.settle(extras.thread === undefined ? undefined : received.thread);
  }

  override failed(call: OutgoingCall<MessageReferences>, failure: Failure): void {
    const references = call.attachment;
    if (call.stage !== 'sent') references?.settle(undefined);
    // Its handler may wait for ever on an upload that the caller has given up.
    else for (const upload of references?.givenStreams ?? []) upload.revoke();
    references?.releaseAll();
    super.failed(call, failure);
  }

  protected override encode(
    call: OutgoingCall<MessageReferences>,
    writer: Writer,
    args: unknown[],
    settings: CallSettings,
  ): void {
    const { peer, object, service, name: method } = this;
    const {
      target: { entry },
      metadata,
      idempotencyKey,
      signal,
    } = settings;
    if (entry?.gone !== undefined) throw new ReferenceFault('OBJECT_GONE', entry.gone);
    const references = new MessageReferences(
      peer,
      {
        errors: service.errors,
        shards: 0,
        signal,
        callNumber: settings.originNumber ?? call.callNumber,
        callSite: settings.callSite,
      },
      entry?.thread,
    );
    call.attachment = references;
    call.flags |= this.flags;
    references.handle(() => super.encode(call, writer, args, NO_EXTRAS));
    call.thread = references.thread;
    const extras: ExtrasValue = { metadata, idempotencyKey, thread: peer.thread, ...references.extras };
    if (settings.onBehalf !== undefined) {
      extras.principal = settings.onBehalf.principal;
      if (settings.onBehalf.masksErrors) call.flags |= Flag.MASKED;
    }
    const { json: signature } = describe(this.method);
    if (entry !== undefined) {
      // A callback's and a stream's are part of the signature of the method that they came by.
      const unchecked = entry.kind === 'ref' && this.acceptedIn !== peer.epoch;
      Object.assign(extras, { target: entry.id, method, signature: unchecked ? signature : undefined });
    } else if (peer.isServer) {
      Object.assign(extras, { object, service: service.name, method, signature });
    }
    const { bytes } = Extras.encode(extras);
    writer.appendTrailer(bytes);
    call.extrasBytes = bytes.length;
  }
}
