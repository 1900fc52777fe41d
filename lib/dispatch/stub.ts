import { toValueError } from '../codec/value-error.js';
import { assertKnownKeys } from '../contract/service.js';
import { Extras } from '../protocol/native/bodies.js';
import type { CallSettings, RemoteMethod } from './remote-method.js';

export interface CallOptions {
  /** How long each call may take. `Infinity` sets no deadline. */
  readonly timeoutMs?: number;
  /** Cancels the calls that are outstanding when it aborts, and any that are made later. */
  readonly signal?: AbortSignal;
  /** Reaches the handler in its `CallContext`. */
  readonly metadata?: Readonly<Record<string, string>>;
}

interface StubState {
  readonly methods: readonly RemoteMethod[];
  readonly settings: CallSettings;
}

const STATE = Symbol('shardrpc.stub');

export function createStub(methods: readonly RemoteMethod[], settings: CallSettings): object {
  const stub: Record<string, unknown> = {};
  for (const method of methods) stub[method.name] = (...args: unknown[]) => method.call(args, settings);
  return Object.defineProperty(stub, STATE, { value: { methods, settings } satisfies StubState });
}

/** A stub for the same object whose calls have these options. They add to those that `stub` has. */
export function withOptions<S extends object>(stub: S, options: CallOptions): S {
  const state = (stub as { [STATE]?: StubState } | undefined)?.[STATE];
  if (state === undefined) throw new TypeError('withOptions() takes a stub, such as client.get() returns');
  assertKnownKeys(options, ['timeoutMs', 'signal', 'metadata'], 'withOptions()');
  const { timeoutMs = state.settings.timeoutMs, signal = state.settings.signal } = options;
  // What is left of an outer deadline may be negative. That is a call that times out, not a mistake.
  if (typeof timeoutMs !== 'number' || Number.isNaN(timeoutMs))
    throw new TypeError('timeoutMs must be a number');
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw new TypeError('signal must be an AbortSignal');
  }
  let { metadata, extras } = state.settings;
  if (options.metadata !== undefined) {
    metadata = { ...metadata, ...options.metadata };
    try {
      Extras.encode({ metadata: options.metadata });
      extras = Extras.encode({ metadata });
    } catch (cause) {
      throw new TypeError(`The option ${toValueError(cause).explain().slice(1)}`, { cause });
    }
  }
  return createStub(state.methods, { timeoutMs, signal, metadata, extras }) as S;
}
