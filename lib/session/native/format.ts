import {
  type Failure,
  markOutcome,
  messageOf,
  type Outcome,
  RpcError,
  type RpcErrorCode,
} from '../../contract/errors.js';
import { boundedIssue, type Issue, MAX_ISSUES } from '../../contract/issues.js';
import type { ErrorClass } from '../../contract/service.js';
import type { Infer } from '../../contract/shape.js';
import { t } from '../../contract/types.js';
import { decodePayload, type PayloadFormat } from '../../codec/format.js';
import type { Reader } from '../../codec/reader.js';
import { pack, type Packed, PackedType, unpack } from '../../codec/thrown.js';
import { failureFrom, malformed } from '../../codec/value-error.js';
import type { Writer } from '../../codec/writer.js';
import { flatCodecOf, structPayload } from '../../codec/flat/payload.js';
import type { Reply } from '../messages.js';

/** The handler threw the error in `cause`. */
export const THROWN = -1;
/** The call failed for any other reason. */
const FAILED = -2;
/** The server is shutting down. */
export const CLOSING = -3;
/** The call did not run, because the server does not serve the slot of its key. */
export const MISROUTED = -4;

/** A step of a path is its `key`, or without one its `index`. */
const IssueType = t.struct({
  message: t.string,
  path: t.array(t.struct({ key: t.optional(t.string), index: t.u32 })),
});
const ERROR_FIELDS = {
  code: t.string,
  outcome: t.enum('unknown', 'not-executed', 'executed'),
  detail: t.string,
  cause: t.optional(PackedType),
};
const ErrorReply = t.struct({ ...ERROR_FIELDS, issues: t.optional(t.array(IssueType)) });
const errorPayload = structPayload(ErrorReply);
/** A table has room even for a field that is absent, and most errors have no issues. */
const shortErrorPayload = structPayload(t.struct(ERROR_FIELDS));

// With its table, this much always fits the smallest frame that a limit may set.
const MAX_DETAIL_CHARACTERS = 1000;
const MAX_ERROR_DEPTH = 1000;

function packIssue(issue: Issue): Infer<typeof IssueType> {
  // An interceptor may have made it.
  const { message, path } = boundedIssue(issue.message, issue.path);
  return {
    message,
    path: path.map((step) => (typeof step === 'string' ? { key: step, index: 0 } : { index: step })),
  };
}

function unpackIssue({ message, path }: Infer<typeof IssueType>): Issue {
  return { message, path: path.map(({ key, index }) => key ?? index) };
}

function write(
  writer: Writer,
  { code, outcome, detail }: Failure,
  cause?: Packed,
  issues?: readonly Issue[],
): void {
  writer.restart();
  (issues === undefined ? shortErrorPayload : errorPayload).encode(writer, {
    code,
    outcome,
    detail: detail.slice(0, MAX_DETAIL_CHARACTERS).toWellFormed(),
    cause,
    issues: issues?.map(packIssue),
  });
}

/** With as many of its issues as fit a frame. */
function writeWithIssues(writer: Writer, failure: Failure, issues: readonly Issue[]): void {
  for (let count = MAX_ISSUES; count > 0; count >>= 1) {
    try {
      return write(writer, failure, undefined, issues.slice(0, count));
    } catch {
      // Too large: try again with half of them.
    }
  }
  write(writer, failure);
}

export function writeFailure(writer: Writer, failure: Failure): number {
  if (failure.issues === undefined) write(writer, failure);
  else writeWithIssues(writer, failure, failure.issues);
  if (failure.closing) return CLOSING;
  if (failure.code === 'NOT_OWNER' && failure.outcome === 'not-executed') return MISROUTED;
  return FAILED;
}

export function writeThrown(
  writer: Writer,
  thrown: unknown,
  withStacks: boolean,
  outcome: Outcome = 'executed',
  only?: readonly ErrorClass[],
): number {
  const detail = `${outcome === 'executed' ? 'the handler failed' : 'an interceptor refused it'}: ${messageOf(thrown)}`;
  const failure: Failure = { code: 'HANDLER_FAILED', outcome, detail };
  for (const shallow of [false, true]) {
    try {
      const packed = pack(thrown, withStacks, shallow, only);
      // An RpcError's outcome is that of the handler's own call, so it must not pass for this call's.
      const ownError = packed.type === 'error' && !(thrown instanceof RpcError);
      write(writer, ownError ? { ...failure, detail: '' } : failure, packed);
      return ownError ? THROWN : FAILED;
    } catch {
      // Too large or too deep for a frame: try again with less of it.
    }
  }
  return writeFailure(writer, failure);
}

export function readError(reader: Reader, status: number, classes: readonly ErrorClass[]): Error | Failure {
  const {
    code,
    outcome,
    detail,
    cause: packed,
    issues,
  } = errorPayload.decode(reader) as Infer<typeof ErrorReply>;
  const cause = packed === undefined ? undefined : unpack(packed, classes);
  if (status !== THROWN)
    return {
      code: code as RpcErrorCode,
      outcome,
      detail,
      cause,
      ...(issues && { issues: issues.map(unpackIssue) }),
    };
  if (!(cause instanceof Error) || cause instanceof RpcError)
    throw malformed('a thrown error is not an error');
  return markOutcome(cause, outcome);
}

/** What a reply with a negative status says. It never throws. */
export function errorIn(
  { status, region, start, end, extrasBytes }: Reply,
  classes: readonly ErrorClass[] = [],
): Error | Failure {
  const codec = { decode: (reader: Reader) => readError(reader, status, classes) };
  try {
    return decodePayload(codec, region, start, end - extrasBytes, MAX_ERROR_DEPTH) as Error | Failure;
  } catch (thrown) {
    return failureFrom(thrown, 'BAD_REPLY', 'unknown');
  }
}

/** The native dialect's payloads. */
export const nativeFormat: PayloadFormat = {
  id: 0,
  needsProc: false,
  codecOf: flatCodecOf,
  writeFailure,
  writeThrown,
  readError,
};
