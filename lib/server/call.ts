import type { Failure } from '../contract/errors.js';
import type { CallPort } from '../dispatch/remote-method.js';
import type { IdPrefixes } from '../session/call-id.js';
import type { Reply } from '../session/messages.js';
import type { Executor } from '../shard/executor.js';
import { ExecutorCall } from '../shard/executor-call.js';
import type { Account } from './admission/account.js';
import type { Admitted } from './admission/admission.js';
import type { Lane } from './admission/backlog.js';
import type { Endpoint } from './registry.js';

/** Where calls come from and their replies go: a client session, or a `DirectSource`. */
export interface CallSource {
  /** Unique on its server. Handlers' threads know it as the id of a client session. */
  readonly id: number;
  readonly principal: unknown;
  /** This end of its connection. Only a server with interceptors looks it up. */
  readonly serverAddress?: string | undefined;
  readonly idPrefixes: IdPrefixes;
  /** False while a client session has no connection. */
  readonly isConnected: boolean;
  readonly account: Account<AcceptedCall>;
  /** The way for handlers to call it back, if there is one. */
  readonly callbacks: Pick<CallPort, 'send' | 'cancel'> | undefined;
  /**
   * The refusal of one more call, if it has a limit on those in flight.
   * @param own 1 if that call has been accepted already.
   */
  checkCallsInFlight?(own: number): Failure | undefined;
  /** If it drops the reply, it returns the ids of the references that the reply would have given. */
  reply(call: AcceptedCall, reply: Reply): readonly number[] | undefined;
  fail(call: AcceptedCall, failure: Failure): void;
}

/** A call that the server has taken and not answered. */
export class AcceptedCall extends ExecutorCall implements Admitted<AcceptedCall> {
  source!: CallSource;
  endpoint!: Endpoint;
  xid = 0;
  /** The source's own: where it is in the reply window. */
  entry = 0;
  /** Set once it has been routed. */
  executor: Executor<AcceptedCall> | undefined = undefined;
  // A fraction, so that V8 stores the field as a double from the start.
  arrivedAt = 0.5;
  /** Whether admission has been told that it started. One that runs again goes through a ring once more. */
  hasLeftQueue = false;
  /** How often its shard has died after starting it, and how often its own handler was running then. */
  interruptions = 0;
  blames = 0;
  /** An earlier run on this server may have committed, of which its caller knows nothing. */
  mayHaveRun = false;
  cost = 0;
  finishBy = 0.5;
  lane: Lane<AcceptedCall> | undefined = undefined;

  get account(): Account<AcceptedCall> {
    return this.source.account;
  }
}

/** The calls, by ticket. Their number is bounded by the limit on queued bytes. */
export class CallPool {
  private calls: AcceptedCall[] = [];
  private free: AcceptedCall | undefined = undefined;
  private taken = 0;

  get inUse(): number {
    return this.taken;
  }

  take(): AcceptedCall {
    let call = this.free;
    if (call === undefined) this.calls.push((call = new AcceptedCall(this.calls.length)));
    this.free = call.next;
    call.next = undefined;
    call.stage = 'new';
    call.cancelled = call.hasLeftQueue = call.mayHaveRun = false;
    call.crashes = call.interruptions = call.blames = 0;
    this.taken++;
    return call;
  }

  give(call: AcceptedCall): void {
    call.stage = 'free';
    call.executor = undefined;
    call.next = this.free;
    this.free = call;
    this.taken--;
  }

  get(ticket: number): AcceptedCall {
    return this.calls[ticket];
  }

  live(): AcceptedCall[] {
    return this.calls.filter((call) => call.stage !== 'free');
  }

  /** A free call still points at its last source and object. This lets go of them, and of a burst's calls. */
  trim(): void {
    if (this.taken > 0) return;
    this.calls = [];
    this.free = undefined;
  }
}
