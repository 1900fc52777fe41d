import { readError } from '../codec/flat/format.js';
import { flatCodecOf } from '../codec/flat/payload.js';
import { decodePayload, type PayloadCodec } from '../codec/format.js';
import { EMPTY_REGION, type Region } from '../codec/region.js';
import { failureFrom, ReferenceFault } from '../codec/value-error.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import { type Failure, quote } from '../contract/errors.js';
import { hashKey, type KeyHasher, keyHasherOf } from '../contract/key.js';
import type { Method, Service } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { overdue, rejectionFor, rejectionWith } from '../dispatch/rejections.js';
import type { CallSettings, Invocable } from '../dispatch/stub.js';
import { Declaration, Extras } from '../protocol/native/bodies.js';
import { Size } from '../protocol/native/pdu.js';
import { Flag, KEYED } from '../protocol/outgoing-call.js';
import { Parcel } from './parcel.js';
import type { Session } from './session.js';

/** A call, from when it is made until it settles. */
export interface Call {
  readonly route: BrowserMethod;
  readonly parcel: Parcel;
  readonly timeoutMs: number;
  dueAt: number;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
  readonly signal: AbortSignal | undefined;
  readonly onAbort: () => void;
  /** Earlier than `dueAt` if it is to give up waiting for a connection before then. */
  endsAt: number;
  /** See `Flag`. */
  flags: number;
  hash: number;
  /** With its extras. */
  payload: Uint8Array;
  extrasBytes: number;
  /** Its xid, but counted on past the wrap. 0 until it is sent in this client session. */
  order: number;
  /** The credit that it holds. */
  charge: number;
  /** It is being run anew, so no verdict can say that it never ran. */
  mayHaveRun?: boolean;
}

/** One method of one remote object: it encodes calls, and turns their replies into values and errors. */
export class BrowserMethod implements Invocable {
  readonly objectHash: number;
  readonly idempotent: boolean;
  readonly readonly: boolean;
  readonly declaration: Region | undefined;
  private readonly method: Method;
  private readonly keyHasher: KeyHasher | undefined;
  private readonly subject: string;
  /** The client session in which the server has accepted its signature. */
  private acceptedIn: object | undefined;

  /** @param object Its name. Without one, each call has a reference as its target. */
  constructor(
    private readonly session: Session,
    private readonly service: Service,
    object: string | undefined,
    readonly name: string,
    private readonly flags: number,
  ) {
    const method = (this.method = service.methods[name]);
    const { json: signature, hasReferences } = describe(method);
    const label = `${service.name}.${name}`;
    if (object !== undefined)
      this.declaration = Declaration.encode({ object, service: service.name, method: name, signature });
    object ??= service.name;
    this.subject = `${label}${object === service.name ? '' : ` of ${quote(object)}`} at ${session.link.address}`;
    this.objectHash = hashKey(object);
    // The references of the first run would be in no state to be given again.
    this.idempotent = method.idempotent && !hasReferences;
    this.readonly = method.readonly;
    this.keyHasher = keyHasherOf(method, label);
    this.flags |= (hasReferences ? Flag.LINGERS : 0) | (this.keyHasher ? KEYED : 0);
  }

  /** Captures the arguments before it returns, and never throws. */
  call(args: unknown[], { target: { entry }, timeoutMs, signal, metadata }: CallSettings): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { session, method, flags } = this;
      const parcel = new Parcel(session, this.service.errors, entry?.thread);
      const call: Call = {
        route: this,
        parcel,
        timeoutMs,
        dueAt: Infinity,
        resolve,
        reject,
        signal,
        onAbort: () => session.calls.abandon(call, 'CANCELLED', 'its signal was aborted', signal!.reason),
        endsAt: Infinity,
        flags,
        hash: 0,
        payload: EMPTY_REGION.bytes,
        extrasBytes: 0,
        order: 0,
        charge: 0,
      };
      const writer = Writer.borrow(session.limits);
      try {
        if (entry?.gone) throw new ReferenceFault('OBJECT_GONE', entry.gone);
        if (session.link.state.current === 'closed')
          throw new ReferenceFault('CANCELLED', 'the client was closed');
        parcel.handle(() => flatCodecOf(method).args.encode(writer, args));
        call.hash = this.keyHasher?.(args) ?? 0;
        // A callback's and a stream's are part of the signature of the method that they came by.
        const signature =
          entry?.kind === 'ref' && this.acceptedIn !== session.life ? describe(method).json : undefined;
        const target = entry && { target: entry.id, method: this.name, signature };
        call.extrasBytes =
          entry || metadata || flags & Flag.LINGERS ? parcel.finish(writer, { metadata, ...target }) : 0;
        call.payload = writer.region.bytes.slice(PAYLOAD_START, writer.end);
        signal?.addEventListener('abort', call.onAbort);
        session.calls.start(call);
        if (signal?.aborted) call.onAbort();
      } catch (thrown) {
        parcel.settle();
        this.failed(call, failureFrom(thrown, 'BAD_ARGUMENTS', 'not-executed'));
      }
      writer.giveBack();
    });
  }

  answered(call: Call, status: number, reply: Region, extrasBytes: number): void {
    const { session } = this;
    const end = reply.bytes.length - extrasBytes;
    const read = (codec: Pick<PayloadCodec, 'decode'>): unknown =>
      decodePayload(codec, reply, Size.HEADER, end, session.limits.maxDepth);
    const received = new Parcel(session, this.service.errors);
    let taker: number | undefined;
    call.signal?.removeEventListener('abort', call.onAbort);
    try {
      const extras = extrasBytes ? Extras.decode(reply, end, end + extrasBytes) : {};
      received.open(extras, call.signal);
      if (extras.thread !== undefined) taker = received.thread;
      if (status < 0) {
        const error = read({ decode: (reader) => readError(reader, status, this.service.errors) }) as
          Error | Failure;
        if (call.dueAt <= session.clock.now()) this.failed(call, overdue(error, call.timeoutMs));
        else if (error instanceof Error) call.reject(rejectionWith(error, call.mayHaveRun));
        else this.failed(call, error);
      } else if (!(call.flags & Flag.ABANDONED)) {
        this.acceptedIn = session.life;
        call.resolve(received.handle(() => read(flatCodecOf(this.method).result)));
      }
    } catch (thrown) {
      for (const entry of received.taken) entry.release();
      this.failed(call, failureFrom(thrown, 'BAD_REPLY', status < 0 ? 'unknown' : 'executed'));
    }
    received.settle();
    // Only now, because the reply may hand back what the request gave.
    call.parcel.settle(taker);
  }

  failed(call: Call, failure: Failure): void {
    call.signal?.removeEventListener('abort', call.onAbort);
    call.reject(rejectionFor(this.subject, failure, call.mayHaveRun));
  }
}
