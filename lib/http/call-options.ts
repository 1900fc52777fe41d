/** What the headers of a request say of its call. */
import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import type { Failure } from '../contract/errors.js';
import { DEFAULT_TIMEOUT_MS, MAX_IDEMPOTENCY_KEY_LENGTH } from '../dispatch/stub.js';
import { MAX_DELAY_MS } from '../session/clock.js';
import { type Problem, refused } from './problems.js';

export interface HttpCallOptions {
  /** Unset for the default. */
  readonly timeoutMs: number | undefined;
  readonly metadata: Record<string, string> | undefined;
  readonly idempotencyKey: string | undefined;
}

const TRACE_HEADERS = ['traceparent', 'tracestate', 'baggage'];
const PLAIN: HttpCallOptions = { timeoutMs: undefined, metadata: undefined, idempotencyKey: undefined };

export function timedOut(timeoutMs = DEFAULT_TIMEOUT_MS): Failure {
  return { code: 'TIMEOUT', outcome: 'unknown', detail: `no result came within ${timeoutMs} ms` };
}

const bad = (detail: string): Problem => refused(400, 'BAD_ARGUMENTS', detail);

/** Most senders write a header in UTF-8. Node reads it as Latin-1, and some builds of uWebSockets.js as UTF-8. */
function metadataIn(header: string): Record<string, string> | undefined {
  try {
    const bytes = Buffer.from(header, 'latin1');
    const text = /[^\0-\xff]/.test(header) || !isUtf8(bytes) ? header : bytes.toString();
    const value: unknown = JSON.parse(text);
    const isText = (item: unknown): boolean => typeof item === 'string' && item.isWellFormed();
    const isRecord = typeof value === 'object' && value !== null && !Array.isArray(value);
    return isRecord && Object.entries(value).flat().every(isText)
      ? (value as Record<string, string>)
      : undefined;
  } catch {
    return undefined;
  }
}

export function callOptionsOf(given: IncomingHttpHeaders): HttpCallOptions | Problem {
  const headers = given as Record<string, string | undefined>;
  const { 'rpc-timeout-ms': timeout, 'rpc-metadata': json, 'idempotency-key': key } = headers;
  if ((timeout ?? json ?? key ?? headers.traceparent ?? headers.baggage) === undefined) return PLAIN;
  if (timeout !== undefined && !(/^[1-9]\d*$/.test(timeout) && Number(timeout) <= MAX_DELAY_MS))
    return bad(`Rpc-Timeout-Ms must be a whole number from 1 to ${MAX_DELAY_MS}`);
  const metadata = json === undefined ? {} : metadataIn(json);
  if (metadata === undefined) return bad('Rpc-Metadata must be a JSON object of strings');
  for (const name of TRACE_HEADERS)
    if (headers[name] !== undefined) metadata[name] = headers[name].toWellFormed();
  // The header's draft standard puts it in quotes, and most senders do not.
  const idempotencyKey = key?.replace(/^"(.*)"$/, (_all, inner: string) => inner.replace(/\\(["\\])/g, '$1'));
  if (
    idempotencyKey !== undefined &&
    !(/^[ -~]+$/.test(idempotencyKey) && idempotencyKey.length <= MAX_IDEMPOTENCY_KEY_LENGTH)
  )
    return bad(`Idempotency-Key must have 1 to ${MAX_IDEMPOTENCY_KEY_LENGTH} characters of printable ASCII`);
  return { timeoutMs: timeout === undefined ? undefined : Number(timeout), metadata, idempotencyKey };
}
