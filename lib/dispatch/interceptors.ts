import {
  isFailureOfCall,
  markCallId,
  markOutcome,
  type Outcome,
  outcomeOf,
  refusal,
  RpcError,
  toRpcError,
} from '../contract/errors.js';
import type { CallContext } from '../contract/service.js';
import type { CallIds } from '../session/call-id.js';
import { type CallSettings, type Invocable, withMetadata } from './stub.js';
import { FailureError } from './failure-error.js';

export interface InterceptedCall {
  readonly service: string;
  readonly method: string;
  /** The name of the object, or `undefined` for a reference. */
  readonly object: string | undefined;
  /** What `next` will pass on. An interceptor may change them. */
  args: unknown[];
}

export interface ClientCall extends InterceptedCall {
  /** An interceptor may change it. */
  metadata: Record<string, string>;
  /** The handler's `context.callId`. Calling `next` again makes another call, and from then on this is that one's. */
  readonly callId: string;
  /** Where the client connects, as errors name it: an address, several with commas, `the cluster NAME` or `a stream`. */
  readonly serverAddress: string;
}

export interface ServerCall extends InterceptedCall {
  /** This end of the caller's connection, as `host:port` or `unix:PATH`, if that is known. */
  readonly serverAddress: string | undefined;
  readonly metadata: Readonly<Record<string, string>>;
  readonly context: CallContext;
  /** Whether the handler has started. What `next` throws before that is a refusal. */
  readonly started: boolean;
}

/** `next` goes on with the call and resolves to its result. Throwing instead refuses the call as `'not-executed'`. */
export type Interceptor<Call> = (call: Call, next: () => Promise<unknown>) => unknown;
export type ClientInterceptor = Interceptor<ClientCall>;
export type ServerInterceptor = Interceptor<ServerCall>;

/**
 * Goes around a handler alone, inside its interceptors. It calls `run` at most once, with other arguments than `args` if
 * it wants, and may throw `FailureError`.
 */
export type HandlerWrapper = (run: (args?: unknown[]) => unknown, args: unknown[]) => unknown;

const ignore = (): void => {};

/** Nothing is awaited on the way in, so calls keep their order unless an interceptor awaits before `next`. */
function through<Call>(
  interceptors: readonly Interceptor<Call>[],
  call: Call,
  last: () => unknown,
  at = 0,
): Promise<unknown> {
  const next = (): Promise<unknown> => {
    const rest = through(interceptors, call, last, at + 1);
    // An interceptor may answer without awaiting it, and a call that then fails must not stop the process.
    rest.catch(ignore);
    return rest;
  };
  return new Promise((resolve) =>
    resolve(at === interceptors.length ? last() : interceptors[at](call, next)),
  );
}

/** A class, because an object literal with a getter is slow to make. */
class SeenCall implements ClientCall {
  readonly #currentId: () => string;

  constructor(
    readonly service: string,
    readonly method: string,
    readonly object: string | undefined,
    public args: unknown[],
    public metadata: Record<string, string>,
    readonly serverAddress: string,
    currentId: () => string,
  ) {
    this.#currentId = currentId;
  }

  get callId(): string {
    return this.#currentId();
  }
}

/** One `next` that reached the method. */
interface Attempt {
  readonly callNumber: number;
  outcome: Outcome;
}

/** What a stub's calls go through: a link, or a balancer. */
export interface Destination {
  readonly address: string;
  readonly callIds: CallIds;
}

/** A client's interceptor may call `next` again, which makes another call. */
export function interceptCalls(
  method: Invocable,
  interceptors: readonly ClientInterceptor[],
  { callIds, address }: Destination,
): Invocable {
  const call = async (args: unknown[], settings: CallSettings): Promise<unknown> => {
    const { contract, name: object } = settings.target;
    let callNumber = callIds.nextNumber();
    callIds.held.add(callNumber);
    const currentId = (): string => callIds.idOf(callNumber);
    const seen = new SeenCall(
      contract.name,
      method.name,
      object,
      args,
      { ...settings.metadata },
      address,
      currentId,
    );
    const attempts: Attempt[] = [];
    let over = false;
    const attempt = async (): Promise<unknown> => {
      if (over) throw new Error('next() was called after the call had ended');
      callIds.held.delete(callNumber);
      if (attempts.length > 0) callNumber = callIds.nextNumber();
      const plain = { ...settings, metadata: undefined, extras: undefined, callNumber };
      const tagged =
        isEmptyRecord(seen.metadata) && plain.idempotencyKey === undefined
          ? plain
          : withMetadata(plain, seen.metadata);
      const made: Attempt = { callNumber, outcome: 'unknown' };
      attempts.push(made);
      try {
        const result: unknown = await method.call(seen.args, tagged);
        made.outcome = 'executed';
        return result;
      } catch (error) {
        made.outcome = outcomeOf(error);
        throw error;
      }
    };
    try {
      return await through(interceptors, seen, attempt);
    } catch (error) {
      // Whatever an interceptor throws, the outcome must be true of all that was tried, and the id must be that of a
      // call with this outcome.
      const furthest =
        attempts.findLast(({ outcome }) => outcome === 'executed') ??
        attempts.findLast(({ outcome }) => outcome === 'unknown');
      const callId = callIds.idOf(furthest?.callNumber ?? callNumber);
      throw markCallId(withOutcome(error, furthest?.outcome ?? 'not-executed'), callId);
    } finally {
      over = true;
      callIds.held.delete(callNumber);
    }
  };
  return { name: method.name, call };
}

function withOutcome(error: unknown, outcome: Outcome): unknown {
  if (!(error instanceof RpcError)) return markOutcome(error, outcome);
  return error.outcome === outcome
    ? error
    : new RpcError(error.code, outcome, error.message, { cause: error, issues: error.issues });
}

/** Runs a server's interceptors around `run`. Whatever is thrown before that starts becomes a refusal. */
export async function interceptHandler(
  interceptors: readonly ServerInterceptor[],
  call: ServerCall & { started: boolean },
  run: (args: unknown[]) => unknown,
  wrapper: HandlerWrapper | undefined,
): Promise<unknown> {
  const { service, context } = call;
  let stage: 'open' | 'wrapping' | 'started' | 'ended' = 'open';
  let waited = false;
  let wrapperRefusal: { readonly shown: RpcError; readonly thrown: FailureError } | undefined;
  const start = (args = call.args): unknown => {
    // The caller may have been told already that the call did not run.
    if (stage === 'ended') throw new Error('the call ended before its handler could start');
    stage = 'started';
    call.started = true;
    return run(args);
  };
  // Interceptors see the wrapper's refusal as an ordinary `RpcError`, after which they may try again.
  const onWrapperError = (error: unknown): never => {
    if (stage !== 'wrapping') throw error;
    stage = 'open';
    if (!(error instanceof FailureError && error.failure)) throw error;
    wrapperRefusal = { shown: toRpcError(service, error.failure), thrown: error };
    throw wrapperRefusal.shown;
  };
  const last = (): unknown => {
    if (stage !== 'open')
      throw new Error('next() was called after the call had ended, or for a second run of the handler');
    // The caller may have given up meanwhile. Only then is the signal asked for, which is slow to make.
    if (waited) context.signal.throwIfAborted();
    if (wrapper === undefined) return start();
    stage = 'wrapping';
    return new Promise((resolve) => resolve(wrapper(start, call.args))).catch(onWrapperError);
  };
  try {
    const result = through(interceptors, call, last);
    waited = true;
    return await result;
  } catch (error) {
    if ((stage as string) === 'started') throw error;
    if (!(error instanceof RpcError)) throw new FailureError(undefined, error);
    if (error === wrapperRefusal?.shown) throw wrapperRefusal.thrown;
    // An interceptor whose own call has failed did not mean to refuse, or to say what that error says.
    if (isFailureOfCall(error)) throw new FailureError(refusal(error.code, error.message, error));
    throw new FailureError({ ...refusal(error.code, error.message), issues: error.issues });
  } finally {
    stage = 'ended';
  }
}

/** A `Map` or a promise has no keys either, but must be refused and not taken for no metadata. */
function isEmptyRecord(value: object): boolean {
  return Object.keys(value).length === 0 && !(Symbol.iterator in Object(value)) && !('then' in Object(value));
}
