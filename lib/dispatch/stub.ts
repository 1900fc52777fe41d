import { warnOfType } from '../contract/option-types.js';
import type { Region } from '../codec/region.js';
import { toValueError } from '../codec/value-error.js';
import { assertKnownKeys, type Method, type Service } from '../contract/service.js';
import { Extras } from '../session/native/bodies.js';
import type { CallSite } from './call-site.js';

export interface CallOptions {
  /** How long each call may take. `Infinity` sets no deadline. */
  readonly timeoutMs?: number;
  /** Cancels the calls that are outstanding when it aborts, and any that are made later. */
  readonly signal?: AbortSignal;
  /** Reaches the handler in its `CallContext`. */
  readonly metadata?: Readonly<Record<string, string>>;
  /** A stateful service runs only the first call with this key, from any client, and gives later ones its result. */
  readonly idempotencyKey?: string;
}

// Another copy of the package, of any release, may be given a stub. So the fields of these interfaces keep their names.

/** A peer's object that has an id. */
export interface Referred {
  readonly thread: number;
  readonly id: number;
  readonly kind: string | undefined;
  /** Why it can no longer be used. */
  readonly gone: string | undefined;
  /** Drops a count for the user's code. */
  dispose(): void;
  /** No release of it reaches its owner until the function that this returns is called. */
  lend(): () => void;
}

/** What a stub stands for: a peer's object with a name or an id, or one of this thread. */
export interface Target {
  readonly contract: Service;
  readonly peer?: object;
  readonly name?: string;
  readonly entry?: Referred;
  readonly local?: object;
  /** For a stub from `context.get`: the context. */
  readonly caller?: object;
  /** The first stub, which must live as long as anything that was made from it. */
  stub?: object;
}

/** The options of `withOptions`, checked and encoded, and whom they are for. */
export interface CallSettings {
  readonly target: Target;
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  readonly metadata: Readonly<Record<string, string>> | undefined;
  readonly extras: Region | undefined;
  readonly idempotencyKey?: string | undefined;
  /** For the pulls of a stream: the number of the call that returned it. */
  readonly originNumber?: number | undefined;
  /** For a stream that a server calls for over HTTP. Only a member of its cluster is believed about the principal. */
  readonly onBehalf?: { readonly principal: Uint8Array | undefined; readonly masksErrors: boolean };
  /** Of one call, on a client with `asyncStackTraces`. */
  readonly callSite?: CallSite;
  /**
   * Set in the settings of a single call, whose id an interceptor may have seen. The field is always there, because a
   * spread that adds one takes microseconds.
   */
  readonly callNumber: number | undefined;
}

/** One method of a stub. */
export interface Invocable {
  readonly name: string;
  call(args: unknown[], settings: CallSettings): unknown;
}

interface StubState {
  readonly methods: readonly Invocable[];
  readonly settings: CallSettings;
}

export const MAX_IDEMPOTENCY_KEY_LENGTH = 255;
/** For a call from a client, and for one over HTTP. */
export const DEFAULT_TIMEOUT_MS = 120_000;

const STATE = Symbol.for('shardrpc.stub');

export function settingsFor(target: Target, timeoutMs: number): CallSettings {
  return {
    target,
    timeoutMs,
    signal: undefined,
    metadata: undefined,
    extras: undefined,
    idempotencyKey: undefined,
    callNumber: undefined,
  };
}

/** A new stub for a target, with one `Invocable` from `methodFor` for each method of its contract. */
export function buildStub(
  target: Target,
  timeoutMs: number,
  methodFor: (name: string, declared: Method, index: number) => Invocable,
): object {
  const methods = Object.entries(target.contract.methods).map(([name, declared], index) =>
    methodFor(name, declared, index),
  );
  return createStub(methods, settingsFor(target, timeoutMs));
}

/** A stub over methods that exist already, as for other settings. The stub of a callback is its one method. */
export function createStub(methods: readonly Invocable[], settings: CallSettings): object {
  const functionOf =
    (method: Invocable) =>
    (...args: unknown[]) =>
      method.call(args, settings);
  const { entry, local } = settings.target;
  const stub =
    entry?.kind === 'callback'
      ? functionOf(methods[0])
      : Object.fromEntries(methods.map((method) => [method.name, functionOf(method)]));
  return brand(
    stub,
    { methods, settings },
    entry !== undefined || local !== undefined ? () => entry?.dispose() : undefined,
  );
}

/** Marks an object as a stub, so that `stateOf` finds its state. */
export function brand<T extends object>(stub: T, state: StubState, dispose: (() => void) | undefined): T {
  // Some browsers lack the symbol, and transpilers look for this one there.
  if (dispose !== undefined)
    Object.defineProperty(stub, Symbol.dispose ?? Symbol.for('Symbol.dispose'), { value: dispose });
  return Object.defineProperty(stub, STATE, { value: { ...state, dispose } });
}

export function stateOf(stub: unknown): (StubState & { readonly dispose?: () => void }) | undefined {
  return (stub as { [STATE]?: StubState } | undefined)?.[STATE];
}

export function withMetadata(
  settings: CallSettings,
  metadata: Readonly<Record<string, string>> | undefined,
): CallSettings {
  try {
    return {
      ...settings,
      metadata,
      extras: Extras.encode({ metadata, idempotencyKey: settings.idempotencyKey }),
    };
  } catch (cause) {
    throw new TypeError(`The option ${toValueError(cause).explain().slice(1)}`, { cause });
  }
}

function checkedKey(key: unknown): string {
  if (typeof key === 'string' && key.length > 0 && key.length <= MAX_IDEMPOTENCY_KEY_LENGTH) return key;
  throw new TypeError(`idempotencyKey must be a string of 1 to ${MAX_IDEMPOTENCY_KEY_LENGTH} characters`);
}

/** A stub for the same object whose calls have these options. They add to those that `stub` has. */
export function withOptions<S extends object>(stub: S, options: CallOptions): S {
  const state = stateOf(stub);
  if (state === undefined || state.settings.target.entry?.kind === 'stream') {
    throw new TypeError('withOptions() takes a stub, such as client.get() returns');
  }
  assertKnownKeys(options, ['timeoutMs', 'signal', 'metadata', 'idempotencyKey'], 'withOptions()');
  const { timeoutMs = state.settings.timeoutMs, signal = state.settings.signal, metadata } = options;
  // What is left of an outer deadline may be negative. That is a call that times out, not a mistake.
  if (typeof timeoutMs !== 'number' || Number.isNaN(timeoutMs))
    throw new TypeError('timeoutMs must be a number');
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw new TypeError('signal must be an AbortSignal');
  }
  if (signal !== undefined && typeof signal.aborted !== 'boolean')
    warnOfType('signal', 'an AbortSignal', signal);
  let settings: CallSettings = { ...state.settings, timeoutMs, signal };
  if (options.idempotencyKey !== undefined)
    settings = withMetadata(
      { ...settings, idempotencyKey: checkedKey(options.idempotencyKey) },
      settings.metadata,
    );
  if (metadata === undefined) return createStub(state.methods, settings) as S;
  // Spreading would turn a string or an array into a valid record, so the given metadata is checked alone first.
  withMetadata(settings, metadata);
  return createStub(state.methods, withMetadata(settings, { ...settings.metadata, ...metadata })) as S;
}
