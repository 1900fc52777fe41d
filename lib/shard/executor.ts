import type { Failure } from '../contract/errors.js';
import type { AbortCode, Reply } from '../session/messages.js';
import type { SessionNotice } from './control.js';

/** Runs calls and hands back their replies. There are two kinds: the poll manager's own thread, and a shard. */
export interface Executor<Call> {
  /** 0 for the poll manager's own thread, and for a shard one more than its number. */
  readonly index: number;
  /** See `Allowance`. */
  readonly allowance: number;
  /** Whether it would start another call within a few milliseconds. */
  hasRoom(): boolean;
  /** Calls start in the order in which they are submitted. Once this returns, the bytes that one came in may be reused. */
  submit(call: Call): void;
  /** Aborts the call's signal, or keeps it from starting. It is answered either way. */
  cancel(call: Call, code: AbortCode): void;
  notify(notice: SessionNotice): void;
  /** Its thread's counts of references. */
  readonly referenceCounts: Int32Array;
}

/** Hears what becomes of an executor's calls. Each ends in one `onReply` or one `onFailure`. */
export interface ExecutorListener<Call> {
  callOf(ticket: number): Call;
  /** How many calls have yet to be submitted to this executor. */
  waitingFor(executor: Executor<Call>): number;
  /** At about this time the call left the executor's queue, to start or to be refused. Its payload is no longer needed. */
  onDequeued(call: Call, time: number): void;
  /** Its thread has died after it started the call. Returns what the call fails with, or nothing if it is to run again. */
  onInterrupted(call: Call, death: Failure): Failure | undefined;
  onReply(call: Call, reply: Reply): void;
  onFailure(call: Call, failure: Failure): void;
}
