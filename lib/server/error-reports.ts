/** Where the errors of a server's handlers go, apart from their callers. */
import { messageOf } from '../contract/errors.js';
import type { ErrorListener, FailedCall } from '../dispatch/error-policy.js';
import { choiceSetting } from '../session/settings.js';
import type { Log } from '../session/log.js';

export interface HandlerErrorOptions {
  /** Sends the stack of what a handler throws to its caller. Defaults to false. */
  readonly sendStacks?: boolean;
  /**
   * With `'declared'`, a caller gets only errors of the classes in its contract's `errors`, and for any other
   * `HANDLER_FAILED` with the call's id. Defaults to `'all'`, and over HTTP to `'declared'`.
   */
  readonly exposeErrors?: 'all' | 'declared';
  /** Sees, on the server's own thread, what handlers, their streams and interceptors throw. What it throws is logged. */
  readonly onError?: (error: unknown, call: FailedCall) => unknown;
}

export interface ErrorReporting {
  readonly exposeErrors: 'all' | 'declared';
  /** Over HTTP, errors are masked unless the user has asked for all of them. */
  readonly masksHttpErrors: boolean;
  readonly reportsErrors: boolean;
  /** Never throws, and runs the user's code only later. */
  readonly onError: ErrorListener;
}

export function errorReportingOf(options: HandlerErrorOptions, log: Log): ErrorReporting {
  const exposeErrors = choiceSetting('exposeErrors', options.exposeErrors, ['all', 'declared']);
  const masksHttpErrors = options.exposeErrors !== 'all';
  const { onError } = options;
  if (onError === undefined) {
    // An error that its caller is not shown would otherwise be lost.
    return {
      exposeErrors,
      masksHttpErrors,
      reportsErrors: exposeErrors === 'declared',
      onError: later(logUndeclared(log), log),
    };
  }
  if (typeof onError !== 'function') throw new TypeError('onError must be a function');
  return { exposeErrors, masksHttpErrors, reportsErrors: true, onError: later(onError, log) };
}

/** An `onError` that logs the errors which no contract declares. */
export function logUndeclared(log: Log): ErrorListener {
  return (err, { service, method, callId, declared }) => {
    if (declared) return;
    log.write('error', `${service}.${method} failed in the call ${callId}: ${messageOf(err)}`, {
      callId,
      err,
    });
  };
}

/** In a job of its own, so that `onError` finds the server's tables whole, and cannot change the reply. */
function later(onError: NonNullable<HandlerErrorOptions['onError']>, log: Log): ErrorListener {
  return (error, call) =>
    void Promise.resolve()
      .then(() => onError(error, call))
      .catch((err: unknown) => log.write('error', `onError threw: ${messageOf(err)}`, { err }));
}
