import { RpcError } from '../contract/errors.js';
import type { CallContext, Peer } from '../contract/service.js';
import { type AsyncContext, type AsyncContexts, asyncContexts } from '../session/async-context.js';
import { formatCallId } from '../session/call-id.js';
import type { Clock } from '../session/clock.js';
import type { AbortCode, IncomingCall } from '../session/messages.js';
import type { StateWatch } from '../session/state-watch.js';

const REASONS: Record<AbortCode, string> = {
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
      this.#controller?.abort(new RpcError(this.#code, 'executed', REASONS[this.#code]));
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

export class Context extends LazySignal implements CallContext {
  readonly #settings: ContextSettings;
  #dueAt: number;
  #asyncContext: AsyncContext | undefined;
  #handlerHasStarted = false;
  readonly #idPrefix: string;
  readonly #serverAddress: string | undefined;
  readonly #callNumber: number;
  /** Set by a cluster's hook. */
  slot: number | undefined = undefined;
  fence: number | undefined = undefined;

  constructor(
    settings: ContextSettings,
    call: IncomingCall,
    idPrefix: string,
    readonly peer: Peer,
    readonly principal: unknown,
    readonly metadata: Readonly<Record<string, string>>,
    serverAddress: string | undefined,
  ) {
    super();
    this.#settings = settings;
    this.#dueAt = call.deadline;
    this.#idPrefix = idPrefix;
    this.#serverAddress = serverAddress;
    this.#callNumber = call.callNumber;
  }

  static serverAddressOf(context: Context): string | undefined {
    return context.#serverAddress;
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
    return formatCallId(this.#idPrefix, this.#callNumber);
  }

  get shard(): number | undefined {
    return this.#settings.shard;
  }
}
