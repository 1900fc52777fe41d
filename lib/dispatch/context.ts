import type { PayloadFormat } from '../codec/format.js';
import { type Outcome, RpcError } from '../contract/errors.js';
import type { CallContext, Peer, Service, Stub } from '../contract/service.js';
import { type AsyncContext, type AsyncContexts, asyncContexts } from '../session/async-context.js';
import { formatCallId } from '../session/call-id.js';
import type { Clock } from '../session/clock.js';
import type { AbortCode, IncomingCall } from '../session/messages.js';
import { decodePrincipal, type ExtrasValue } from '../session/native/bodies.js';
import type { StateWatch } from '../session/state-watch.js';

export const ABORT_REASONS: Record<AbortCode, string> = {
  TIMEOUT: "the call's deadline passed",
  CANCELLED: 'the call was cancelled',
  SESSION_EXPIRED: 'the client session ended',
};

/** An `AbortController` takes microseconds to make, and most handlers never ask for one. */
abstract class LazySignal {
  #controller: AbortController | undefined;
  #code: AbortCode | undefined;

  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      this.#controller = new AbortController();
      this.#fire();
    }
    return this.#controller.signal;
  }

  abort(code: AbortCode): void {
    if (this.#code !== undefined) return;
    this.#code = code;
    if (this.#controller !== undefined) this.listenerContext.run(() => this.#fire());
  }

  /** Where its listeners run. Node would run them in the context of whatever aborts the signal. */
  protected abstract get listenerContext(): AsyncContext;

  #fire(): void {
    if (this.#code !== undefined)
      this.#controller?.abort(new RpcError(this.#code, 'executed', ABORT_REASONS[this.#code]));
  }
}

/** One client session, as one thread's handlers see it. */
export class SessionPeer extends LazySignal implements Peer {
  readonly #state: StateWatch<Peer['state']>;

  constructor(
    readonly get: Peer['get'],
    state: StateWatch<Peer['state']>,
  ) {
    super();
    this.#state = state;
  }

  get state(): Peer['state'] {
    return this.#state.current;
  }

  on(event: 'state', listener: (state: Peer['state']) => void): this {
    this.#state.listen(event, listener);
    return this;
  }

  off(_event: 'state', listener: (state: Peer['state']) => void): this {
    this.#state.listeners.delete(listener);
    return this;
  }

  /** Its signal is shared by all the calls of the client session. */
  protected get listenerContext(): AsyncContext {
    return asyncContexts.root;
  }
}

export interface ContextSettings {
  readonly clock: Clock;
  readonly asyncContexts: AsyncContexts;
  readonly shard: number | undefined;
  readonly draining: AbortSignal;
}

/** Whoever makes a call, as its context needs it. */
export interface ContextCaller {
  /** What handlers see of it. */
  readonly peer: Peer;
  readonly principal: unknown;
  /** Where it reaches this server, for interceptors. */
  readonly serverAddress: string | undefined;
  /** See `recordOwnerOf`. */
  readonly recordOwner: string;
  /** See `IdPrefixes`. */
  readonly isMember: boolean;
  /** What the ids of its calls begin with. `thread` is from a call's extras. */
  idPrefixOf(thread: number | undefined): string;
  /** See `CallContext.get`. */
  localStub<S extends Service>(context: CallContext, service: S, name: string | undefined): Stub<S>;
}

/** What the engine's own features know of a call, beside what its handler sees. */
export class CallFacts {
  readonly ticket: number;
  readonly format: PayloadFormat;
  readonly sessionId: number;
  readonly callNumber: number;
  readonly flags: number;
  readonly hash: number;
  /** Set by a feature that knows better than the dispatcher what any failure of the call has left behind. */
  outcome: Outcome | undefined = undefined;
  /** Why its signal was aborted. It costs less to look at than the signal. */
  abortCode: AbortCode | undefined = undefined;
  onAbort: (() => void) | undefined = undefined;

  constructor(
    call: IncomingCall,
    readonly extras: ExtrasValue,
    readonly caller: ContextCaller,
  ) {
    this.ticket = call.ticket;
    this.format = call.format;
    this.sessionId = call.sessionId;
    this.callNumber = call.callNumber;
    this.flags = call.flags;
    this.hash = call.hash;
  }
}

const NO_METADATA = Object.freeze({});

export class Context extends LazySignal implements CallContext {
  readonly #settings: ContextSettings;
  readonly #facts: CallFacts;
  #dueAt: number;
  #asyncContext: AsyncContext | undefined;
  #handlerHasStarted = false;
  readonly #idPrefix: string;
  readonly peer: Peer;
  readonly principal: unknown;
  readonly metadata: Readonly<Record<string, string>>;
  /** Set by a cluster's hook. */
  slot: number | undefined = undefined;
  fence: number | undefined = undefined;

  constructor(settings: ContextSettings, call: IncomingCall, extras: ExtrasValue, caller: ContextCaller) {
    super();
    this.#settings = settings;
    this.#facts = new CallFacts(call, extras, caller);
    this.#dueAt = call.deadline;
    this.#idPrefix = caller.idPrefixOf(extras.thread);
    this.peer = caller.peer;
    this.principal =
      caller.isMember && extras.principal !== undefined
        ? decodePrincipal(extras.principal)
        : caller.principal;
    this.metadata = extras.metadata ?? NO_METADATA;
  }

  static factsOf(context: Context): CallFacts {
    return context.#facts;
  }

  /** The deadline on the thread's own clock. */
  static dueAt(context: Context): number {
    return context.#dueAt;
  }

  /** Its call has returned a stream, which no deadline ends. */
  static liftDeadline(context: Context): void {
    context.#dueAt = Infinity;
  }

  /** Its handler has started in the async context that is current, which is the one for the rest of the call. */
  static keepAsyncContext(context: Context): void {
    context.#handlerHasStarted = true;
    context.#asyncContext = context.#settings.asyncContexts.capture();
  }

  /** The call's async context. If none has been kept, it is the one that is current. */
  static asyncContextOf(context: Context): AsyncContext {
    return context.#asyncContext ?? context.#settings.asyncContexts.capture();
  }

  protected get listenerContext(): AsyncContext {
    return Context.asyncContextOf(this);
  }

  override get signal(): AbortSignal {
    // An interceptor may listen to the signal while it holds the handler back.
    if (!this.#handlerHasStarted) this.#asyncContext = this.#settings.asyncContexts.capture();
    // A handler that computes without yielding keeps the timer from running.
    if (this.#dueAt <= this.#settings.clock.now()) this.abort('TIMEOUT');
    return super.signal;
  }

  get draining(): AbortSignal {
    return this.#settings.draining;
  }

  get deadline(): number {
    return Math.round(Date.now() + this.#dueAt - this.#settings.clock.now());
  }

  get callId(): string {
    const { caller, extras, callNumber } = this.#facts;
    return (caller.isMember ? extras.callId : undefined) ?? formatCallId(this.#idPrefix, callNumber);
  }

  get get(): CallContext['get'] {
    return (service, name) => this.#facts.caller.localStub(this, service, name);
  }

  override abort(code: AbortCode): void {
    const facts = this.#facts;
    if (facts.abortCode !== undefined) return;
    facts.abortCode = code;
    facts.onAbort?.();
    super.abort(code);
  }

  get shard(): number | undefined {
    return this.#settings.shard;
  }
}
