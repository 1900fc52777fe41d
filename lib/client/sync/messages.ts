/** The messages between a blocking client and its connection thread. A ticket pairs a command with its event. */
import type { MessagePort } from 'node:worker_threads';
import type { Failure } from '../../contract/errors.js';
import type { OutgoingCall, CalledMethod } from '../../session/outgoing-call.js';

/** A call on either thread. Its attachment is its ticket. */
export type TicketedCall = OutgoingCall<number>;

/** What the connection thread is started with. */
export interface SyncTask {
  readonly runtimeUrl: string;
  readonly typescriptUrl: string | undefined;
  readonly address: string | number;
  readonly options: object;
  readonly variables: Readonly<Record<string, string | undefined>>;
  /** That of the blocked thread, which numbers the calls. */
  readonly idSeed: Uint8Array;
  readonly port: MessagePort;
  /** Counts the events that were posted. The blocked thread waits on it with `Atomics.wait`. */
  readonly eventCount: Int32Array;
}

export interface MethodDescription extends Pick<
  CalledMethod,
  'objectHash' | 'idempotent' | 'readonly' | 'proc'
> {
  readonly declaration: Uint8Array | undefined;
}

export interface CallCommand {
  readonly type: 'call';
  readonly ticket: number;
  readonly methodId: number;
  /** With the first call of this method. */
  readonly method: MethodDescription | undefined;
  readonly callNumber: number;
  readonly flags: number;
  readonly hash: number;
  readonly extrasBytes: number;
  readonly timeoutMs: number;
  readonly payload: Uint8Array;
}

export type Command =
  CallCommand | { readonly type: 'cancel' | 'close' | 'forgetMethods'; readonly ticket: number };

/** The ticket of opening the connection. */
export const OPENING = 0;

/** Posted by a connection thread that could not start, or has crashed. */
export interface ThreadFailure {
  readonly died: string;
}

/** How a call, or opening or closing the connection, has ended. */
export interface Event {
  readonly ticket: number;
  readonly failure?: Failure;
  readonly reply?: { readonly status: number; readonly payload: Uint8Array; readonly extrasBytes: number };
  readonly mayHaveRun?: boolean;
  /** The reply came after the call's deadline. */
  readonly late?: boolean;
}
