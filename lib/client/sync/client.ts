import { refusal } from '../../contract/errors.js';
import type { CallArguments, Service } from '../../contract/service.js';
import type { AnyType, Infer } from '../../contract/shape.js';
import { describe } from '../../contract/signature.js';
import { hasStreams } from '../../codec/streams.js';
import { CallSite } from '../../dispatch/call-site.js';
import { RemoteMethod } from '../../dispatch/remote-method.js';
import { closeStreams } from '../../dispatch/stream-hold.js';
import { StubCache } from '../../dispatch/stub-cache.js';
import { buildStub, type CallSettings, createStub, type Invocable, stateOf } from '../../dispatch/stub.js';
import { OutgoingCall } from '../../session/outgoing-call.js';
import type { ClientSettings } from '../options.js';
import type { Bridge } from './bridge.js';

/** A stub whose methods block until their calls have settled. */
export type SyncStub<S extends Service> = {
  readonly [K in keyof S['methods']]: (
    ...args: CallArguments<S['methods'][K]['args']>
  ) => Infer<S['methods'][K]['result']>;
};

/** A call that was started without blocking. It can also be awaited. */
export interface PendingCall<Result> extends PromiseLike<Result> {
  /** Whether `wait` would return or throw at once. */
  readonly ready: boolean;
  /** Blocks until the call has settled, and returns or throws as it did. */
  wait(): Result;
  cancel(): void;
}

export interface SyncClient extends Disposable {
  get<S extends Service>(service: S, name?: string): SyncStub<S>;
  /** Fails every outstanding call with `CANCELLED`, and blocks until the connection has closed. */
  close(): void;
}

const NO_REFERENCES = refusal(
  'BAD_ARGUMENTS',
  'a blocking client cannot carry references, callbacks or streams. Use connect().',
);

class StartedCall implements PendingCall<unknown> {
  readonly #bridge: Bridge;
  readonly #call: OutgoingCall<number>;
  readonly #listeners: (() => void)[] = [];
  #result: (() => unknown) | undefined;

  constructor(
    bridge: Bridge,
    method: RemoteMethod,
    args: unknown[],
    settings: CallSettings,
    callSite: CallSite | undefined,
  ) {
    const settle = (result: () => unknown): void => {
      this.#result = result;
      for (const listener of this.#listeners) listener();
    };
    const fail = (error: unknown): void => {
      callSite?.addTo(error);
      settle(() => {
        throw error;
      });
    };
    this.#bridge = bridge;
    this.#call = new OutgoingCall(method, settings.timeoutMs, (value) => settle(() => value), fail);
    if (describe(settings.target.contract.methods[method.name]).hasReferences)
      method.failed(this.#call, NO_REFERENCES);
    else method.start(this.#call, args, settings);
  }

  get ready(): boolean {
    this.#bridge.poll();
    return this.#result !== undefined;
  }

  wait(): unknown {
    if (this.#result === undefined) this.#bridge.wait(this.#call.attachment!, this.#call.timeoutMs);
    return this.#result!();
  }

  cancel(): void {
    if (!this.ready) this.#bridge.cancel(this.#call);
  }

  then<A, B>(
    onResult?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const settled = new Promise<void>((resolve) => (this.ready ? resolve() : this.#listeners.push(resolve)));
    return settled.then(() => this.wait()).then(onResult, onError);
  }
}

class BlockingMethod implements Invocable {
  readonly name: string;
  private readonly takesStreams: boolean;

  constructor(
    private readonly bridge: Bridge,
    private readonly method: RemoteMethod,
    private readonly types: readonly AnyType[],
    private readonly asyncStackTraces: boolean,
  ) {
    this.name = method.name;
    this.takesStreams = types.some(hasStreams);
  }

  start(args: unknown[], settings: CallSettings): StartedCall {
    // A call with a stream is refused here, and a refused stream is closed.
    if (this.takesStreams) closeStreams(this.types, args);
    const callSite = this.asyncStackTraces ? new CallSite() : undefined;
    return new StartedCall(this.bridge, this.method, args, settings, callSite);
  }

  call(args: unknown[], settings: CallSettings): unknown {
    return this.start(args, settings).wait();
  }
}

export function syncClientOver(bridge: Bridge, { timeoutMs, asyncStackTraces }: ClientSettings): SyncClient {
  const stubs = new StubCache((contract, name) =>
    buildStub(
      { contract, name },
      timeoutMs,
      (method, { args }) =>
        new BlockingMethod(bridge, new RemoteMethod(bridge, contract, name, method), args, asyncStackTraces),
    ),
  );
  const close = (): void => bridge.close();
  return {
    get: <S extends Service>(service: S, name?: string) => stubs.get(service, name) as unknown as SyncStub<S>,
    close,
    [Symbol.dispose]: close,
  };
}

/** What `withoutBlocking` makes of a stub. */
export type NonBlocking<Stub> = {
  readonly [K in keyof Stub]: Stub[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => PendingCall<Result>
    : never;
};

/** A stub for the same object whose methods return as soon as the call has started. */
export function withoutBlocking<Stub extends object>(stub: Stub): NonBlocking<Stub> {
  const state = stateOf(stub);
  if (!(state?.methods[0] instanceof BlockingMethod)) {
    throw new TypeError('withoutBlocking() takes a stub of a client from connectSync()');
  }
  const methods = (state.methods as BlockingMethod[]).map((method) => ({
    name: method.name,
    call: method.start.bind(method),
  }));
  return createStub(methods, state.settings) as NonBlocking<Stub>;
}
