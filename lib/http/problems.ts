/** Failures as RFC 9457 has them. */
import { isOfClasses } from '../codec/thrown.js';
import {
  type Failure,
  messageOf,
  type Outcome,
  outcomeOf,
  refusal,
  RpcError,
  type RpcErrorCode,
} from '../contract/errors.js';
import type { ErrorClass } from '../contract/service.js';
import type { HeaderList } from '../transport/http/exchange.js';

export const PROBLEM_TYPE = 'application/problem+json';
/** Of an error that the contract declares: the request was understood, and the service says no. */
export const DECLARED_STATUS = 422;

export const CHALLENGE = ['www-authenticate', 'Bearer'];

export const STATUSES: Readonly<Record<RpcErrorCode, number>> = {
  BAD_ARGUMENTS: 400,
  PROTOCOL_ERROR: 400,
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  UNKNOWN_METHOD: 404,
  OBJECT_GONE: 404,
  IDEMPOTENCY_CONFLICT: 409,
  TOO_LARGE: 413,
  HANDLER_FAILED: 500,
  BAD_REPLY: 500,
  CONTRACT_MISMATCH: 500,
  CROSS_SHARD: 500,
  DEADLOCK: 500,
  FORGOTTEN: 500,
  SHARD_CRASHED: 500,
  STORE_FAILED: 500,
  CANCELLED: 503,
  NOT_OWNER: 503,
  OVERLOADED: 503,
  SERVER_RESTARTED: 503,
  SESSION_EXPIRED: 503,
  UNAVAILABLE: 503,
  TIMEOUT: 504,
};

/** A failure, with its status where its code does not give that. */
export interface Problem extends Failure {
  readonly status?: number;
  /** Of the handler's own error. */
  readonly name?: string;
  readonly properties?: object;
}

/** A request that is refused before it becomes a call. */
export function refused(status: number, code: RpcErrorCode, detail: string): Problem {
  return { ...refusal(code, detail), status };
}

export function statusOf({ status, code, outcome }: Problem): number {
  // What is too large after the handler has run is the reply, which is not the caller's fault.
  return status ?? (code === 'TOO_LARGE' && outcome === 'executed' ? 500 : (STATUSES[code] ?? 500));
}

const HEADERS_OF_STATUS: Readonly<Record<number, HeaderList | undefined>> = {
  401: CHALLENGE,
  408: ['connection', 'close'],
  503: ['retry-after', '1'],
};

export function problemHeaders(status: number): HeaderList {
  return ['content-type', PROBLEM_TYPE, ...(HEADERS_OF_STATUS[status] ?? [])];
}

export function masked(code: RpcErrorCode, outcome: Outcome): Problem {
  return { code, outcome, detail: 'it failed on the server, whose log has the reason under this callId' };
}

/** For what a call has failed with. Nothing in it is hidden yet. */
export function problemOf(error: Error | Failure, declared: readonly ErrorClass[]): Problem {
  if (!(error instanceof Error)) return error;
  if (error instanceof RpcError)
    return { code: error.code, outcome: error.outcome, detail: error.message, issues: error.issues };
  const isDeclared = isOfClasses(error, declared);
  return {
    code: 'HANDLER_FAILED',
    outcome: outcomeOf(error),
    detail: messageOf(error),
    status: isDeclared ? DECLARED_STATUS : undefined,
    // A class that does not set `name` has that of its parent.
    name: isDeclared ? error.constructor.name : error.name,
    properties: Object.fromEntries(
      Object.entries(error).filter(([key]) => key !== 'name' && key !== 'stack'),
    ),
  };
}

/** No type says what an error's properties are, so each gets the JSON form that its own would have. */
function untypedJson(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const given = this[key];
  if (typeof given === 'bigint' || (typeof given === 'number' && !Number.isFinite(given)))
    return String(given);
  if (given instanceof Uint8Array) return Buffer.from(given).toString('base64');
  if (given instanceof Error) return { ...given, name: given.name, message: given.message };
  if (given instanceof Set) return [...(given as Set<unknown>)];
  if (!(given instanceof Map)) return value;
  const entries = [...(given as Map<unknown, unknown>)];
  return entries.every(([name]) => typeof name === 'string') ? Object.fromEntries(entries) : entries;
}

/** One line of JSON. */
export function problemJson(problem: Problem, callId: string | undefined): string {
  const { code, outcome, detail, issues, name, properties } = problem;
  const status = statusOf(problem);
  const body = {
    // An `import` of this module would load Node's WebSocket client too, into every program that imports the package.
    title: process.getBuiltinModule('node:http').STATUS_CODES[status],
    status,
    detail,
    code,
    outcome,
    callId,
    issues,
    name,
    properties,
  };
  return JSON.stringify(body, untypedJson);
}
