/** What the dispatcher needs of whoever makes a call. `objects/` implements it. */
import type { PayloadCodec } from '../codec/format.js';
import type { Writer } from '../codec/writer.js';
import type { Failure } from '../contract/errors.js';
import type { AsyncContext } from '../session/async-context.js';
import type { ExtrasValue } from '../session/native/bodies.js';
import type { Context, ContextCaller } from './context.js';
import type { Handler } from './handler.js';

/** Keeps count of the references in one incoming call and in its reply. */
export interface ReferenceTracker {
  /** The thread of the peer that made the call. */
  readonly callerThread: number;
  decode<T>(handler: Handler, decoder: () => T): T;
  encode(codec: PayloadCodec, writer: Writer, result: unknown, context: Context | undefined): void;
  /** Appends the reply's extras, and returns their size. */
  finish(writer: Writer, succeeded: boolean): number;
}

export interface CallingPeer extends ContextCaller {
  /** The handler of a call whose extras say what it is for. */
  handlerFor(extras: ExtrasValue): Handler | Failure;
  /** The async context that such a call starts from. */
  asyncContextFor(extras: ExtrasValue): AsyncContext;
  trackReferences(extras: ExtrasValue): ReferenceTracker;
}
