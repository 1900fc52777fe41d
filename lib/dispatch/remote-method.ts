import { refusalOfArguments } from '../codec/argument-issues.js';
import { decodePayload, type MethodCodec, type PayloadFormat } from '../codec/format.js';
import { Reader } from '../codec/reader.js';
import type { Region } from '../codec/region.js';
import { failureFrom } from '../codec/value-error.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import { type Failure, markCallId, quote, refusal } from '../contract/errors.js';
import { hashKey, type KeyHasher, keyHasherOf } from '../contract/key.js';
import type { Method, Service } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { type AsyncContext, asyncContexts } from '../session/async-context.js';
import type { CallIds } from '../session/call-id.js';
import type { Clock } from '../session/clock.js';
import type { Reply } from '../session/messages.js';
import { Declaration } from '../session/native/bodies.js';
import { Flag, KEYED, OutgoingCall, type CalledMethod } from '../session/outgoing-call.js';
import type { SharedLimits } from '../session/settings.js';
import { overdue, rejectionFor, rejectionWith } from './rejections.js';
import { signals } from './signal-watch.js';
import type { CallSettings, Invocable } from './stub.js';

/** Where a stub's calls go. */
export interface CallPort {
  readonly clock: Clock;
  readonly format: PayloadFormat;
  readonly limits: SharedLimits;
  readonly callIds: CallIds;
  /** For error messages. */
  readonly address: string;
  /** Copies the payload or claims a disposable region, and may write its header before `start`. */
  send(call: OutgoingCall, region: Region, start: number, end: number): void;
  cancel(call: OutgoingCall, reason: unknown): void;
}

/** One method of one remote object: it encodes calls, and turns their replies into values and errors. */
export class RemoteMethod implements CalledMethod, Invocable {
  readonly objectHash: number;
  readonly idempotent: boolean;
  readonly readonly: boolean;
  readonly proc: number;
  methodId = 0;
  declaredIn: object | undefined = undefined;
  protected readonly method: Method;
  private readonly keyHasher: KeyHasher | undefined;
  /** Whether code of the user's may run for a call after it has been made. */
  private readonly keepsAsyncContext: boolean;
  private codec: MethodCodec | undefined = undefined;
  private encodedDeclaration: Region | undefined = undefined;

  /** @param onExtras Gets the extras of a reply. A newer contract than this one may have put references in it. */
  constructor(
    protected readonly port: CallPort,
    protected readonly service: Service,
    private readonly objectName: string,
    readonly name: string,
    private readonly onExtras?: (region: Region, start: number, end: number) => void,
  ) {
    const method = (this.method = service.methods[name]);
    this.objectHash = hashKey(objectName);
    // A method with references is never run again, because its first run has consumed them.
    this.idempotent = method.idempotent && !describe(method).hasReferences;
    this.keepsAsyncContext = describe(method).needsCode || describe(method).hasReferences;
    this.readonly = method.readonly;
    this.proc = method.proc ?? -1;
    this.keyHasher = keyHasherOf(method, `${service.name}.${name}`);
  }

  get declaration(): Region | undefined {
    const { objectName: object, service, name: method } = this;
    const signature = describe(this.method).json;
    return (this.encodedDeclaration ??= Declaration.encode({
      object,
      service: service.name,
      method,
      signature,
    }));
  }

  /** Captures the arguments before it returns, and never throws. */
  call(args: unknown[], settings: CallSettings): Promise<unknown> {
    let call!: OutgoingCall;
    const promise = new Promise((resolve, reject) => {
      call = new OutgoingCall(this, settings.timeoutMs, resolve, reject);
    });
    if (this.keepsAsyncContext) call.asyncContext = asyncContexts.capture();
    this.start(call, args, settings);
    return promise;
  }

  start(call: OutgoingCall, args: unknown[], settings: CallSettings): void {
    // An attempt has the number of its balanced call.
    call.callNumber ||= settings.callNumber ?? this.port.callIds.nextNumber();
    const writer = Writer.borrow(this.port.limits);
    const failure = this.prepare(call, writer, args, settings) ?? this.watch(call, settings);
    if (failure === undefined) this.port.send(call, writer.region, PAYLOAD_START, writer.end);
    else this.failed(call, failure);
    writer.giveBack();
  }

  /** Starts a call whose payload, flags and hash another `RemoteMethod` for the same method has made. */
  startEncoded(call: OutgoingCall, payload: Uint8Array): void {
    this.codec ??= this.port.format.codecOf(this.method);
    const writer = Writer.borrow(this.port.limits);
    writer.appendTrailer(payload);
    this.port.send(call, writer.region, PAYLOAD_START, writer.end);
    writer.giveBack();
  }

  answered(call: OutgoingCall, reply: Reply): void {
    if (call.asyncContext === undefined) this.settle(call, reply);
    else this.settleIn(call.asyncContext, call, reply);
  }

  /** Apart from `answered`, where its closure would make every call allocate. */
  private settleIn(asyncContext: AsyncContext, call: OutgoingCall, reply: Reply): void {
    asyncContext.run(() => this.settle(call, reply));
  }

  private settle(call: OutgoingCall, reply: Reply): void {
    const { status, region, start, end, extrasBytes } = reply;
    if (call.signal !== undefined) signals.forget(call);
    try {
      if (extrasBytes > 0) this.onExtras?.(region, end - extrasBytes, end);
      if (status < 0) return this.answeredWithError(call, reply);
      const { result, hasStatus } = this.codec!;
      const value = decodePayload(result, region, start, end - extrasBytes, this.port.limits.maxDepth);
      call.resolve(hasStatus ? { status, value } : value);
    } catch (thrown) {
      this.failed(call, failureFrom(thrown, 'BAD_REPLY', status < 0 ? 'unknown' : 'executed'));
    }
  }

  failed(call: OutgoingCall, failure: Failure): void {
    if (call.signal !== undefined) signals.forget(call);
    const { service, objectName, name, port } = this;
    const object = objectName === service.name ? '' : ` of ${quote(objectName)}`;
    const subject = `${service.name}.${name}${object} at ${port.address}`;
    this.reject(call, rejectionFor(subject, failure, call.mayHaveRun), failure);
  }

  /** Throws `ValueError`. */
  protected encode(
    call: OutgoingCall,
    writer: Writer,
    args: unknown[],
    { extras }: Pick<CallSettings, 'extras'>,
  ): void {
    (this.codec ??= this.port.format.codecOf(this.method)).args.encode(writer, args);
    if (this.keyHasher !== undefined) {
      call.flags |= KEYED;
      call.hash = this.keyHasher(args);
    }
    if (extras !== undefined) {
      writer.appendBytes(extras.bytes);
      call.extrasBytes = extras.bytes.length;
    }
  }

  private prepare(
    call: OutgoingCall,
    writer: Writer,
    args: unknown[],
    settings: CallSettings,
  ): Failure | undefined {
    if (this.codec === undefined && this.proc < 0 && this.port.format.needsProc) {
      return refusal('UNKNOWN_METHOD', 'it has no proc, which the classic dialect needs');
    }
    if (settings.idempotencyKey !== undefined) call.flags |= Flag.IDEMPOTENCY_KEY;
    try {
      return void this.encode(call, writer, args, settings);
    } catch (thrown) {
      return refusalOfArguments(this.method, thrown);
    }
  }

  private watch(call: OutgoingCall, { signal, timeoutMs }: CallSettings): Failure | undefined {
    if (timeoutMs <= 0) return refusal('TIMEOUT', 'its deadline had already passed');
    if (signal === undefined) return undefined;
    if (signal.aborted) return refusal('CANCELLED', 'its signal was already aborted', signal.reason);
    signals.watch(call, signal, this.port);
    return undefined;
  }

  private answeredWithError(call: OutgoingCall, { status, region, start, end, extrasBytes }: Reply): void {
    const { port } = this;
    const reader = Reader.borrow(region, start, end - extrasBytes, port.limits.maxDepth);
    let error: Error | Failure;
    try {
      error = port.format.readError(reader, status, this.service.errors);
    } finally {
      reader.giveBack();
    }
    if (call.deadline <= port.clock.now()) this.failed(call, overdue(error, call.timeoutMs));
    else if (error instanceof Error) this.reject(call, rejectionWith(error, call.mayHaveRun));
    else this.failed(call, error);
  }

  private reject(call: OutgoingCall, error: Error, failure?: Failure): void {
    const { callIds } = this.port;
    // A call that is refused before `start` has no number yet.
    call.reject(markCallId(error, callIds.idOf(call.callNumber || callIds.nextNumber())), failure);
  }
}
