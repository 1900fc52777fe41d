import type { Failure, Outcome } from '../contract/errors.js';
import type { ErrorClass, Method } from '../contract/service.js';
import { Reader } from './reader.js';
import type { Region } from './region.js';
import type { Writer } from './writer.js';

/** Turns one value into a whole payload, and back. Both directions throw `ValueError`. */
export interface PayloadCodec {
  /** The writer must be empty. */
  readonly encode: (writer: Writer, value: unknown) => void;
  readonly decode: (reader: Reader) => unknown;
}

export interface MethodCodec {
  /** Encodes all the arguments, as one array. */
  readonly args: PayloadCodec;
  readonly result: PayloadCodec;
  /** The result is `{ status, value }`, of which only the value is in the payload. */
  readonly hasStatus: boolean;
}

/**
 * The marshalling of one dialect. A reply has a status beside its payload: zero or more with a result, and
 * negative with whatever the format sends for an error.
 */
export interface PayloadFormat {
  /** Identifies the format in a call that is passed to a shard. */
  readonly id: number;
  /** Whether the dialect addresses a method by its `proc` number rather than by name. */
  readonly needsProc: boolean;
  /** Throws if the format cannot carry the method. */
  codecOf(method: Method): MethodCodec;
  /** Writes the reply to a call that failed, and returns its status. It never throws. */
  writeFailure(writer: Writer, failure: Failure): number;
  /**
   * Like `writeFailure`, for a value that a handler or an interceptor threw.
   * @param only If given, the errors inside it are sent only if they are of these classes.
   */
  writeThrown(
    writer: Writer,
    thrown: unknown,
    withStacks: boolean,
    outcome?: Outcome,
    only?: readonly ErrorClass[],
  ): number;
  /** Reads a reply with a negative status: the handler's own error, or a failure. */
  readError(reader: Reader, status: number, classes: readonly ErrorClass[]): Error | Failure;
}

export function decodePayload(
  codec: Pick<PayloadCodec, 'decode'>,
  region: Region,
  start: number,
  end: number,
  maxDepth: number,
): unknown {
  const reader = Reader.borrow(region, start, end, maxDepth);
  try {
    return codec.decode(reader);
  } finally {
    reader.giveBack();
  }
}

/** The start of a `ValueError`'s path for one argument, such as `argument user`. */
export function argumentStep(method: Method, index: number): string {
  return `argument ${method.names?.[index] ?? index}`;
}
