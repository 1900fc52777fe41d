/** Why a call failed. `docs/errors.md` describes each code. */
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
  | 'HANDLER_FAILED'
  | 'PROTOCOL_ERROR';

/** Whether the handler of a failed call started. Only `'not-executed'` makes a retry safe. */
export type Outcome = 'not-executed' | 'executed' | 'unknown';

/** Why a call failed, as plain data. The caller adds the method's name and the address to make an `RpcError` of it. */
export interface Failure {
  readonly code: RpcErrorCode;
  readonly outcome: Outcome;
  readonly detail: string;
  readonly cause?: unknown;
  /** The server refuses this call and every later one, because it is shutting down. */
  readonly closing?: true;
}

// Registered symbols, so that two installed copies of the package recognise each other's errors.
const BRAND = Symbol.for('shardrpc.RpcError');
const OUTCOME = Symbol.for('shardrpc.outcome');

/** A call failed for a reason other than an error thrown by its handler. */
export class RpcError extends Error {
  readonly code: RpcErrorCode;
  readonly outcome: Outcome;

  constructor(code: RpcErrorCode, outcome: Outcome, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    this.outcome = outcome;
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
  if (typeof error === 'object' && error !== null)
    Reflect.defineProperty(error, OUTCOME, { value: outcome, configurable: true });
  return error;
}

/** The failure of a call whose handler did not start. */
export function refusal(code: RpcErrorCode, detail: string, cause?: unknown): Failure {
  return { code, outcome: 'not-executed', detail, cause };
}

/** `subject` says which call failed and where, such as `demo.Counter.add at 127.0.0.1:8888`. */
export function toRpcError(subject: string, { code, outcome, detail, cause }: Failure): RpcError {
  return new RpcError(code, outcome, `${subject}: ${detail}`, cause === undefined ? undefined : { cause });
}

/** The message of anything that was thrown. Never throws itself. */
export function messageOf(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message : thrown);
  } catch {
    return 'a value that cannot be printed';
  }
}

/** Quotes a name that a peer or a user chose, short and on one line. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}...` : text);
}
