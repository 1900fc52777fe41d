/** Who learns what of a call's failure: the caller, and the server's `onError`. */
import type { PayloadFormat } from '../codec/format.js';
import { isOfClasses } from '../codec/thrown.js';
import type { Writer } from '../codec/writer.js';
import { type Failure, type Outcome, RpcError } from '../contract/errors.js';
import { declaredErrorsOf } from '../contract/outline.js';
import type { ErrorClass } from '../contract/service.js';
import { Flag } from '../session/outgoing-call.js';
import { Context } from './context.js';
import { FailureError } from './failure-error.js';
import type { Handler } from './handler.js';

/** What `onError` is told of a call. For a stream's error, it is the call that returned the stream. */
export interface FailedCall {
  readonly service: string;
  readonly method: string;
  /** The name of the object, or `undefined` for a reference. */
  readonly object: string | undefined;
  readonly callId: string;
  /** `undefined` for a bound object. */
  readonly shard: number | undefined;
  readonly principal: unknown;
  readonly metadata: Readonly<Record<string, string>>;
  /** Whether the error is of a class that the contract lists in `errors`. */
  readonly declared: boolean;
}

export type ErrorListener = (error: unknown, call: FailedCall) => void;

export interface ErrorSettings {
  readonly sendStacks: boolean;
  readonly exposeErrors: 'all' | 'declared';
  /** Whether anybody listens for errors. It must be true with `'declared'`. Every call then has a context. */
  readonly reportsErrors: boolean;
}

/** A call as far as it is known: one that could not be decoded may lack either. */
export interface CallIdentity {
  readonly handler: Handler | undefined;
  readonly context: Context | undefined;
}

interface FailingCall extends CallIdentity {
  readonly format: PayloadFormat;
  readonly flags: number;
}

interface KnownCall {
  readonly handler: Handler;
  readonly context: Context;
}

/** Writes the replies of failed calls, each of which returns its status, and reports the errors of the user's code. */
export class ErrorPolicy {
  /** The handlers of the calls that may have returned a stream. */
  private readonly origins = new WeakMap<Context, Handler>();

  constructor(
    private readonly settings: ErrorSettings,
    private readonly listener: ErrorListener,
  ) {}

  /** The call has returned references. If one is a stream, its errors are reported as this call's. */
  noteOrigin({ handler, context }: CallIdentity): void {
    if (this.settings.reportsErrors || (context !== undefined && isMasked(context)))
      this.origins.set(context!, handler!);
  }

  /** For what a handler, an interceptor or a hook threw. */
  writeThrown(writer: Writer, call: FailingCall, thrown: unknown): number {
    if (!(thrown instanceof FailureError)) return this.writeError(writer, call, thrown, 'executed');
    if (thrown.failure !== undefined) return this.writeFailure(writer, call, thrown.failure);
    return this.writeError(writer, call, thrown.cause, 'not-executed');
  }

  /** A failure is the user's if their code threw its cause, as a `t.custom` may, or if their result does not fit. */
  writeFailure(writer: Writer, call: FailingCall, failure: Failure): number {
    const { code, detail, cause } = failure;
    const outcome = trueOutcome(call, failure.outcome);
    if (outcome !== failure.outcome) failure = { ...failure, outcome };
    const isBadResult = outcome === 'executed' && (code === 'BAD_REPLY' || code === 'TOO_LARGE');
    const known = isBadResult || cause !== undefined ? this.identify(call) : undefined;
    if (known !== undefined) {
      const declared = isOfClasses(cause, classesOf(known));
      const options = cause === undefined ? undefined : { cause };
      this.report(new RpcError(code, outcome, detail, options), known, declared);
      if (this.masks(known) && !declared) failure = withheld(code, outcome, known);
    }
    return call.format.writeFailure(writer, failure);
  }

  private writeError(writer: Writer, call: FailingCall, error: unknown, outcome: Outcome): number {
    const { sendStacks } = this.settings;
    const known = this.identify(call);
    outcome = trueOutcome(call, outcome);
    if (known === undefined) return call.format.writeThrown(writer, error, sendStacks, outcome);
    const classes = classesOf(known);
    const declared = isOfClasses(error, classes);
    this.report(error, known, declared);
    if (!this.masks(known)) return call.format.writeThrown(writer, error, sendStacks, outcome);
    if (declared) return call.format.writeThrown(writer, error, sendStacks, outcome, classes);
    return call.format.writeFailure(writer, withheld('HANDLER_FAILED', outcome, known));
  }

  /** Returns nothing if errors are not reported, or if the call failed before any of the user's code could run. */
  private identify({ handler, context }: CallIdentity): KnownCall | undefined {
    const origin = handler?.origin;
    const originHandler = origin && this.origins.get(origin);
    if (originHandler !== undefined) return { handler: originHandler, context: origin! };
    if (handler === undefined || context === undefined) return undefined;
    return this.settings.reportsErrors || isMasked(context) ? { handler, context } : undefined;
  }

  private masks({ context }: KnownCall): boolean {
    return this.settings.exposeErrors === 'declared' || isMasked(context);
  }

  private report(error: unknown, { handler, context }: KnownCall, declared: boolean): void {
    const { callId, shard, principal, metadata } = context;
    this.listener(error, { ...handler.subject, callId, shard, principal, metadata, declared });
  }
}

function isMasked(context: Context): boolean {
  return (Context.factsOf(context).flags & Flag.MASKED) !== 0;
}

function classesOf({ handler, context }: KnownCall): readonly ErrorClass[] {
  return isMasked(context) ? declaredErrorsOf(handler.service) : handler.service.errors;
}

/** @param outcome That of this run. An earlier run of a call that was sent again may have committed. */
function trueOutcome({ context, flags }: FailingCall, outcome: Outcome): Outcome {
  return (context && Context.factsOf(context).outcome) ?? (flags & Flag.RESENT ? 'unknown' : outcome);
}

function withheld(code: Failure['code'], outcome: Outcome, { context }: KnownCall): Failure {
  return {
    code,
    outcome,
    detail: `it failed on the server, which knows the error by the call id ${context.callId}`,
  };
}
