import { decodePayload, type PayloadFormat } from '../codec/format.js';
import { failureFrom } from '../codec/value-error.js';
import { type CodecLimits, PAYLOAD_START, Writer } from '../codec/writer.js';
import { type Failure, refusal } from '../contract/errors.js';
import { shardOfHash } from '../contract/key.js';
import { Alarm, nextScan } from '../session/clock.js';
import { type AbortCode, type IncomingCall, Reply } from '../session/messages.js';
import { Extras, type ExtrasValue } from '../session/native/bodies.js';
import { Flag, KEYED } from '../session/outgoing-call.js';
import { Context, type ContextSettings } from './context.js';
import { type CallIdentity, ErrorPolicy, type ErrorSettings, type FailedCall } from './error-policy.js';
import { FailureError } from './failure-error.js';
import { Handler, type HandlerWrapper, isThenable } from './handler.js';
import type { DispatchHook } from './hook.js';
import type { CallingPeer, ReferenceTracker } from './peer.js';
import { ValidationQueue } from './validation-queue.js';

export interface DispatchSettings extends ContextSettings, ErrorSettings {
  readonly limits: CodecLimits;
}

/** Whoever gives a dispatcher its calls. */
export interface DispatchListener {
  /** The call's payload has been read, and its handler is next. False drops the call, without a reply. */
  tryStart(ticket: number): boolean;
  /**
   * Called once for each call.
   * @param callerThread The thread of the peer that the references in the reply are given to.
   */
  onReply(ticket: number, reply: Reply, callerThread: number): void;
  /** With `reportsErrors`, called before the reply of a call that the user's code has failed. */
  onError?(error: unknown, call: FailedCall): void;
}

/** A call from when it is decoded until it is answered. */
interface RunningCall extends CallIdentity {
  readonly ticket: number;
  readonly format: PayloadFormat;
  readonly flags: number;
  handler: Handler | undefined;
  context: Context | undefined;
  references: ReferenceTracker | undefined;
}

export const KEY_ELSEWHERE = refusal(
  'CROSS_SHARD',
  'its key belongs to another shard than its target or its references',
);
const WRONG_HASH = refusal('BAD_ARGUMENTS', 'the hash in the request is not that of its key');
const NO_RECORD: Failure = {
  code: 'SERVER_RESTARTED',
  outcome: 'unknown',
  detail: 'it was sent again, and its service is not stateful, so nothing says whether it has run',
};
const NO_IDEMPOTENCY = refusal(
  'BAD_ARGUMENTS',
  'it has an idempotencyKey, and its method is neither stateful nor idempotent',
);
const NO_EXTRAS: ExtrasValue = Object.freeze({});
/** In place of a result: the listener has dropped the call. */
const DROPPED = Symbol('dropped');

/** Decodes a request, runs its handler and encodes the reply, on whichever thread has the handler. */
export class Dispatcher {
  private hook: DispatchHook | undefined = undefined;
  /** Of the calls that wait in their handlers, by ticket. */
  private readonly contexts = new Map<number, Context>();
  private readonly deadlines: Alarm;
  private readonly errors: ErrorPolicy;
  private readonly validations: ValidationQueue;
  private readonly reply = new Reply();
  /** The arguments of `dispatchNext`, which spare each call a closure. */
  private nextHandler: Handler | undefined = undefined;
  private nextCall: IncomingCall | undefined = undefined;

  constructor(
    private readonly settings: DispatchSettings,
    private readonly listener: DispatchListener,
    private readonly peerOf: (sessionId: number) => CallingPeer,
  ) {
    this.deadlines = new Alarm(settings.clock, () => this.expire());
    this.validations = new ValidationQueue(settings.clock);
    this.errors = new ErrorPolicy(settings, (error, call) => listener.onError?.(error, call));
  }

  use(hook: DispatchHook): void {
    this.hook = hook;
  }

  /**
   * Runs a call in an async context of its own.
   * @param declared Without it, the call's extras say what it is for.
   */
  run(declared: Handler | undefined, call: IncomingCall): void {
    if (declared === undefined) return this.runUndeclared(call);
    this.nextHandler = declared;
    this.nextCall = call;
    this.settings.asyncContexts.root.run(this.dispatchNext);
  }

  private readonly dispatchNext = (): void => {
    const { nextHandler, nextCall } = this;
    this.nextHandler = this.nextCall = undefined;
    this.dispatch(nextHandler, nextCall!);
  };

  private runUndeclared(call: IncomingCall): void {
    let extras: ExtrasValue;
    try {
      extras = extrasOf(call);
    } catch (thrown) {
      return this.refuse(call, refusalIn(thrown));
    }
    const asyncContext = this.peerOf(call.sessionId).asyncContextFor(extras);
    asyncContext.run(() => this.dispatch(undefined, call, extras));
  }

  private dispatch(declared: Handler | undefined, call: IncomingCall, extras?: ExtrasValue): void {
    const { ticket, format, flags } = call;
    const running: RunningCall = {
      ticket,
      format,
      flags,
      handler: declared,
      context: undefined,
      references: undefined,
    };
    let handler = declared!;
    let args: unknown[];
    try {
      // An error is reported with its call's id, and decoding may be what fails.
      if (this.settings.reportsErrors || flags & Flag.MASKED) running.context = this.contextFor(call);
      if (declared === undefined || declared.hasReferences)
        [handler, args] = this.decodeWithReferences(declared, call, running, extras);
      else args = this.decode(handler, call);
      if (flags & (Flag.RESENT | Flag.IDEMPOTENCY_KEY)) assertRepeatable(handler, flags);
      if (handler.takesContext) running.context ??= this.contextFor(call);
    } catch (thrown) {
      return this.fail(running, refusalIn(thrown));
    }
    let result: unknown;
    try {
      result =
        this.hook === undefined
          ? this.start(call, handler, args, running, undefined)
          : this.startThrough(this.hook, call, handler, args, running);
      if (isThenable(result)) return this.await(handler, running, result, call.deadline);
    } catch (thrown) {
      return this.threw(running, thrown);
    }
    if (result !== DROPPED) this.returned(handler, running, result);
  }

  /** Answers a call without running it. */
  refuse({ ticket, format, flags }: IncomingCall, failure: Failure): void {
    this.fail(
      { ticket, format, flags, handler: undefined, context: undefined, references: undefined },
      failure,
    );
  }

  /** Aborts the signal of a call that waits in its handler, or ends one that waits for a schema. */
  abort(ticket: number, code: AbortCode): void {
    this.contexts.get(ticket)?.abort(code);
    this.validations.abort(ticket, code);
  }

  stop(): void {
    this.deadlines.clear();
    this.validations.stop();
  }

  private decode(handler: Handler, call: IncomingCall): unknown[] {
    const { region, start, end, extrasBytes } = call;
    const codec = handler.codecFor(call.format).args;
    const { maxDepth } = this.settings.limits;
    const args = decodePayload(codec, region, start, end - extrasBytes, maxDepth) as unknown[];
    // On the wrong shard, the call would split its key's state in two.
    if (handler.isShardedByKey && ((call.flags & KEYED) === 0 || handler.keyHasher!(args) !== call.hash))
      throw new FailureError(WRONG_HASH);
    return args;
  }

  private decodeWithReferences(
    declared: Handler | undefined,
    call: IncomingCall,
    running: RunningCall,
    extras = extrasOf(call),
  ): [Handler, unknown[]] {
    const peer = this.peerOf(call.sessionId);
    const references = (running.references = peer.trackReferences(extras));
    const handler = declared ?? peer.handlerFor(extras);
    if (!(handler instanceof Handler)) throw new FailureError(handler);
    running.handler = handler;
    const args = references.decode(handler, () => this.decode(handler, call));
    // The router has followed the references, without knowing whether the method has a key.
    const hash = call.hash & (this.hook?.keyMask ?? -1);
    if (handler.isShardedByKey && shardOfHash(hash, handler.shards) !== this.settings.shard)
      throw new FailureError(KEY_ELSEWHERE);
    return [handler, args];
  }

  private contextFor(call: IncomingCall): Context {
    return new Context(this.settings, call, extrasOf(call), this.peerOf(call.sessionId));
  }

  private startThrough(
    hook: DispatchHook,
    call: IncomingCall,
    handler: Handler,
    args: unknown[],
    running: RunningCall,
  ): unknown {
    const proceed = (wrapper?: HandlerWrapper): unknown => this.start(call, handler, args, running, wrapper);
    const mayWait = handler.isIntercepted || this.validations.concerns(handler);
    return hook.around({ call, handler, args, context: running.context, mayWait, proceed });
  }

  private start(
    call: IncomingCall,
    handler: Handler,
    args: unknown[],
    { ticket, context }: RunningCall,
    wrapper: HandlerWrapper | undefined,
  ): unknown {
    if (!this.listener.tryStart(ticket)) return DROPPED;
    if (this.validations.concerns(handler)) wrapper = this.validations.wrapperFor(handler, call, wrapper);
    return handler.run(args, context, wrapper);
  }

  private await(
    handler: Handler,
    running: RunningCall,
    result: PromiseLike<unknown>,
    deadline: number,
  ): void {
    // Adopting the result makes sure that a thenable of the user's own answers once.
    Promise.resolve(result).then(
      (value) => resume(running, () => this.returned(handler, running, value)),
      (thrown: unknown) => resume(running, () => this.threw(running, thrown)),
    );
    if (running.context === undefined || !handler.takesContext) return;
    this.contexts.set(running.ticket, running.context);
    this.deadlines.fireBy(deadline);
  }

  private returned(handler: Handler, running: RunningCall, result: unknown): void {
    const { format, context, references } = running;
    const writer = Writer.borrow(this.settings.limits);
    let status = 0;
    try {
      const codec = handler.codecFor(format);
      if (references === undefined) {
        codec.result.encode(writer, result);
      } else {
        this.errors.noteOrigin(running);
        references.encode(codec.result, writer, result, context);
      }
      if (codec.hasStatus) status = (result as { status: number }).status;
    } catch (thrown) {
      status = this.errors.writeFailure(writer, running, failureFrom(thrown, 'BAD_REPLY', 'executed'));
    }
    this.send(running, status, writer);
  }

  private threw(running: RunningCall, thrown: unknown): void {
    const writer = Writer.borrow(this.settings.limits);
    this.send(running, this.errors.writeThrown(writer, running, thrown), writer);
  }

  private fail(running: RunningCall, failure: Failure): void {
    const writer = Writer.borrow(this.settings.limits);
    this.send(running, this.errors.writeFailure(writer, running, failure), writer);
  }

  private send({ ticket, context, references }: RunningCall, status: number, writer: Writer): void {
    const { reply } = this;
    if (context !== undefined) this.contexts.delete(ticket);
    const extrasBytes = references === undefined ? 0 : references.finish(writer, status >= 0);
    reply.set(status, writer.region, PAYLOAD_START, writer.end, extrasBytes);
    this.listener.onReply(ticket, reply, references === undefined ? 0 : references.callerThread);
    reply.clear();
    writer.giveBack();
  }

  private expire(): void {
    const now = this.settings.clock.now();
    let earliest = Infinity;
    for (const context of this.contexts.values()) {
      const dueAt = Context.dueAt(context);
      if (dueAt <= now) context.abort('TIMEOUT');
      else earliest = Math.min(earliest, dueAt);
    }
    this.deadlines.fireBy(nextScan(earliest, now, this.contexts.size));
  }
}

/** Runs the end of a call in the async context that its handler had, which an interceptor may have set. */
function resume({ context }: RunningCall, task: () => void): void {
  if (context === undefined) task();
  else Context.asyncContextOf(context).run(task);
}

/** Only a stateful service keeps the records that a resend or an idempotency key relies on. */
function assertRepeatable({ isStateful, method }: Handler, flags: number): void {
  if (isStateful) return;
  if (flags & Flag.RESENT) throw new FailureError(NO_RECORD);
  if (!method.idempotent) throw new FailureError(NO_IDEMPOTENCY);
}

function extrasOf({ region, end, extrasBytes }: IncomingCall): ExtrasValue {
  return extrasBytes > 0 ? Extras.decode(region, end - extrasBytes, end) : NO_EXTRAS;
}

function refusalIn(thrown: unknown): Failure {
  return (
    (thrown instanceof FailureError ? thrown.failure : undefined) ??
    failureFrom(thrown, 'BAD_ARGUMENTS', 'not-executed')
  );
}
