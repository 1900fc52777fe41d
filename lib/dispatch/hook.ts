/** The one place where a feature, such as a cluster's slots, takes part in running a call. */
import type { IncomingCall } from '../session/messages.js';
import type { Context } from './context.js';
import type { Handler, HandlerWrapper } from './handler.js';

/** A call whose arguments have been decoded. */
export interface Invocation {
  /** Valid only until `around` returns. */
  readonly call: IncomingCall;
  readonly handler: Handler;
  readonly args: unknown[];
  /** Made only if the handler or an interceptor takes it. */
  readonly context: Context | undefined;
  /** Whether the handler may start later than `proceed` returns: after an interceptor, or a schema that awaits. */
  readonly mayWait: boolean;
  /**
   * Runs the interceptors and the handler, and returns the result or its promise. Call it before `around` returns, or
   * not at all. Whatever must wait, or must come after the interceptors, belongs in `wrapper`.
   */
  proceed(wrapper?: HandlerWrapper): unknown;
}

export interface DispatchHook {
  /** The bits of a key's hash that choose its shard. */
  readonly keyMask: number;
  /** Runs for each call, in their order. It returns the call's result, or throws `FailureError`. */
  around(invocation: Invocation): unknown;
}
