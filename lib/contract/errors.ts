import type { Issue } from './issues.js';

/** Why a call failed. `docs/reference/errors.md` describes each code. */
export type RpcErrorCode =
  | 'TIMEOUT'
  | 'CANCELLED'
  | 'UNAVAILABLE'
  | 'OVERLOADED'
  | 'TOO_LARGE'
  | 'BAD_ARGUMENTS'
  | 'BAD_REPLY'
  | 'UNKNOWN_METHOD'
  | 'CONTRACT_MISMATCH'
  | 'FORGOTTEN'
  | 'SERVER_RESTARTED'
  | 'SESSION_EXPIRED'
  | 'SHARD_CRASHED'
  | 'OBJECT_GONE'
  | 'CROSS_SHARD'
  | 'NOT_OWNER'
  | 'UNAUTHENTICATED'
  | 'PERMISSION_DENIED'
  | 'HANDLER_FAILED'
  | 'PROTOCOL_ERROR'
  | 'STORE_FAILED'
  | 'IDEMPOTENCY_CONFLICT'
  | 'DEADLOCK';

/** Whether the handler of a failed call started. Only `'not-executed'` makes a retry safe. */
export type Outcome = 'not-executed' | 'executed' | 'unknown';

/** Why a call failed, as plain data. The caller adds the method's name and the address to make an `RpcError` of it. */
export interface Failure {
  readonly code: RpcErrorCode;
  readonly outcome: Outcome;
  readonly detail: string;
  readonly cause?: unknown;
  readonly issues?: readonly Issue[] | undefined;
  /** The server refuses this call and every later one, because it is shutting down. */
  readonly closing?: true;
}

// Registered symbols, so that two installed copies of the package recognise each other's errors.
const BRAND = Symbol.for('shardrpc.RpcError');
const OF_A_CALL = Symbol.for('shardrpc.ofACall');
const OUTCOME = Symbol.for('shardrpc.outcome');
const CALL_ID = Symbol.for('shardrpc.callId');

/** A call failed for a reason other than an error thrown by its handler. */
export class RpcError extends Error {
  readonly code: RpcErrorCode;
  readonly outcome: Outcome;
  /** With `BAD_ARGUMENTS` from a method that has schemas: what is wrong, and where. */
  declare readonly issues?: readonly Issue[];

  constructor(
    code: RpcErrorCode,
    outcome: Outcome,
    message: string,
    options?: { cause?: unknown; issues?: readonly Issue[] | undefined },
  ) {
    super(message, options);
    this.code = code;
    this.outcome = outcome;
    if (options?.issues !== undefined) this.issues = options.issues;
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== RpcError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}

Object.defineProperties(RpcError.prototype, {
  [BRAND]: { value: true },
  name: { value: 'RpcError', writable: true, configurable: true },
});

/** The outcome of any failed call, also when the error is the handler's own. */
export function outcomeOf(error: unknown): Outcome {
  if (error instanceof RpcError) return error.outcome;
  return (error as { [OUTCOME]?: Outcome } | null | undefined)?.[OUTCOME] ?? 'unknown';
}

/** Records for `outcomeOf` what became of the call that fails with `error`, which is not an `RpcError`. */
export function markOutcome<E>(error: E, outcome: Outcome): E {
  return mark(error, OUTCOME, outcome);
}

/** The id of the call that failed with `error`, which is its handler's `context.callId`. `undefined` if no call did. */
export function callIdOf(error: unknown): string | undefined {
  return (error as { [CALL_ID]?: string } | null | undefined)?.[CALL_ID];
}

/** Records for `callIdOf` which call fails with `error`. */
export function markCallId<E>(error: E, callId: string): E {
  return mark(error, CALL_ID, callId);
}

function mark<E>(error: E, key: symbol, value: string): E {
  if (typeof error === 'object' && error !== null)
    Reflect.defineProperty(error, key, { value, configurable: true });
  return error;
}

/** The failure of a call whose handler did not start. */
export function refusal(code: RpcErrorCode, detail: string, cause?: unknown): Failure {
  return { code, outcome: 'not-executed', detail, cause };
}

/** `subject` says which call failed and where, such as `demo.Counter.add at 127.0.0.1:8888`. */
export function toRpcError(subject: string, { code, outcome, detail, cause, issues }: Failure): RpcError {
  const options = cause === undefined ? { issues } : { cause, issues };
  const error = new RpcError(code, outcome, `${subject}: ${detail}`, options);
  return Object.defineProperty(error, OF_A_CALL, { value: true });
}

/** Whether a call or a connection failed with `error`. If not, the user's code has made it, and chosen its words. */
export function isFailureOfCall(error: RpcError): boolean {
  const { cause, message } = error;
  // A client's interceptors may have made a copy, with another outcome.
  return OF_A_CALL in error || (cause instanceof RpcError && cause.message === message && OF_A_CALL in cause);
}

/** The message of anything that was thrown. Never throws itself. */
export function messageOf(thrown: unknown): string {
  try {
    const { message } = Object(thrown) as { message?: unknown };
    return textOf(
      thrown instanceof Error || (typeof message === 'string' && message !== '') ? message : thrown,
    );
  } catch {
    return 'a value that cannot be printed';
  }
}

const MAX_SHOWN_PROPERTIES = 8;

/** Like `String`, but an object that has no text of its own shows its first properties. */
export function textOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value);
  const isList = Array.isArray(value);
  const text = isList || !('toString' in value) ? undefined : (value as { toString(): string }).toString();
  if (text !== undefined && text !== '[object Object]') return String(text);
  const keys = Object.keys(value);
  const shown = keys.slice(0, MAX_SHOWN_PROPERTIES).map((key) => {
    const item = (value as Record<string, unknown>)[key];
    const brief = typeof item === 'string' ? quote(item) : Object(item) === item ? '...' : String(item);
    return isList ? brief : `${quote(key)}: ${brief}`;
  });
  if (keys.length > shown.length) shown.push('...');
  return isList ? `[${shown.join(', ')}]` : `{${shown.join(', ')}}`;
}

/** Quotes a name that a peer or a user chose, short and on one line. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}...` : text);
}

/**
 * An error class with this property stands in for every class of its name, because it cannot import the one that is
 * thrown. Generated contracts spell it out, so it must not change.
 */
export const STAND_IN = 'shardrpc.standIn';

/** As in "1 call" and "2 calls". */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** The escape of one UTF-16 code unit, in JSON and in JavaScript. */
export function unicodeEscape(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
