/**
 * Whoever is given a stream owns it. On its way a stream passes several holders, such as a call that may be tried again
 * and each of its attempts. One that reads from it must close it. Otherwise the last to let go does.
 */
import type { AnyType } from '../contract/shape.js';
import { hasStreams, streamsIn } from '../codec/streams.js';
import { type AsyncContext, asyncContexts } from '../session/async-context.js';
import type { ClientInterceptor, ServerCall, ServerInterceptor } from './interceptors.js';
import { catchErrors, isStream, Producer } from './producer.js';
import type { Invocable } from './stub.js';

interface Holders {
  count: number;
  /** Someone has begun to read it, and closing it is now their job. */
  claimed: boolean;
  /** That of the first holder, which is where its clean-up runs. */
  readonly asyncContext: AsyncContext;
}

// A shared client's call may pass through two installed copies of the package.
const KEY = Symbol.for('shardrpc.streamHolders');
const holders = ((globalThis as { [KEY]?: WeakMap<object, Holders> })[KEY] ??= new WeakMap());

/** A hold on all the streams in some values. */
export class StreamHold {
  private readonly held = new Map<object, Holders>();

  constructor(types: readonly AnyType[], values: readonly unknown[]) {
    for (const source of streamsIn(types, values)) {
      // An array or a set has nothing to close, and any number of calls may read it.
      if (Array.isArray(source) || source instanceof Set || !isStream(source)) continue;
      const state = holders.get(source) ?? {
        count: 0,
        claimed: false,
        asyncContext: asyncContexts.capture(),
      };
      state.count++;
      holders.set(source, state);
      this.held.set(source, state);
      catchErrors(source);
    }
  }

  get unread(): boolean {
    return [...this.held.values()].every(({ claimed }) => !claimed);
  }

  /** From now on no holder closes this stream. */
  claim(source: object): void {
    const state = this.held.get(source);
    if (state !== undefined) state.claimed = true;
  }

  /** Leaves to whoever has them now all the streams but these. */
  claimAllBut(kept: ReadonlySet<object> = new Set()): void {
    for (const source of this.held.keys()) if (!kept.has(source)) this.claim(source);
  }

  /** It may be called more than once. */
  release(): void {
    for (const [source, state] of this.held) {
      if (--state.count > 0) continue;
      holders.delete(source);
      if (!state.claimed) state.asyncContext.run(() => new Producer(source).close());
    }
    this.held.clear();
  }
}

/** Closes the streams in values that will not be sent, unless another holder has them. */
export function closeStreams(types: readonly AnyType[], values: readonly unknown[]): void {
  new StreamHold(types, values).release();
}

/** Runs what encodes these values, and closes the streams in them that it has not taken, as when it fails half way. */
export function holdingStreams<T>(types: readonly AnyType[], values: readonly unknown[], encode: () => T): T {
  if (!types.some(hasStreams)) return encode();
  const hold = new StreamHold(types, values);
  try {
    return encode();
  } finally {
    hold.release();
  }
}

/** A method that closes the streams of a call that it does not send. */
export function owningArguments(method: Invocable, types: readonly AnyType[]): Invocable {
  return {
    name: method.name,
    call: (args, settings) => holdingStreams(types, args, () => method.call(args, settings)),
  };
}

/** Goes before a client's interceptors, which may wait, refuse or try again. One that replaces a stream owns it. */
export function argumentHolder(types: readonly AnyType[]): ClientInterceptor {
  return async (call, next) => {
    const hold = new StreamHold(types, call.args);
    try {
      return await next();
    } finally {
      hold.claimAllBut(streamsIn(types, call.args ?? []));
      hold.release();
    }
  };
}

/** A server's interceptors, with a hold on the streams of the handler's result while it passes them. */
export function holdingResult(
  type: AnyType,
  interceptors: readonly ServerInterceptor[],
): readonly ServerInterceptor[] {
  if (interceptors.length === 0 || !hasStreams(type)) return interceptors;
  const holds = new WeakMap<ServerCall, StreamHold | 'ended'>();
  const outermost: ServerInterceptor = async (call, next) => {
    const holdOf = (): StreamHold | undefined => holds.get(call) as StreamHold | undefined;
    try {
      const result = await next();
      // The reply takes them next, unless an interceptor has put others in their place.
      holdOf()?.claimAllBut();
      return result;
    } finally {
      holdOf()?.release();
      holds.set(call, 'ended');
    }
  };
  const innermost: ServerInterceptor = async (call, next) => {
    const result = await next();
    const hold = new StreamHold([type], [result]);
    if (holds.has(call)) hold.release();
    else holds.set(call, hold);
    return result;
  };
  return [outermost, ...interceptors, innermost];
}
