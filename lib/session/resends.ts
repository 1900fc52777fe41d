import type { Failure } from '../contract/errors.js';
import type { CallIds } from './call-id.js';
import { Alarm, type Clock } from './clock.js';
import { Flag, type OutgoingCall } from './outgoing-call.js';

/** What a WELCOME says of its server's store. */
export interface StoreTerms {
  readonly id: string;
  /** The hashes of the names of its stateful services. */
  readonly objectHashes: readonly number[];
}

/** What `Resends` needs of its caller. */
export interface ResendingCaller {
  /** The calls that have not settled: those that have an xid, and those that wait. */
  unsettled(): [sent: Iterable<OutgoingCall>, waiting: Iterable<OutgoingCall>];
  /** Returns false if there is no connection. */
  sendSettled(callNumber: number): boolean;
}

// A store remembers a silent client for far longer than this.
export const MAX_AGE_MS = 24 * 60 * 60 * 1000;
// Each report costs the server a write, and until then it keeps the records.
const REPORT_MS = 200;

export const OTHER_STORE: Failure = {
  code: 'SERVER_RESTARTED',
  outcome: 'unknown',
  detail: 'the server that answers now does not have the store that would know what became of it',
};

/** @param mayRunAnew In this client session. What forbade that in an earlier one still does. */
export function markResent(call: OutgoingCall, mayRunAnew: boolean): void {
  if (!mayRunAnew) call.flags &= ~Flag.REPEATABLE;
  else if ((call.flags & Flag.RESENT) === 0) call.flags |= Flag.REPEATABLE;
  call.flags |= Flag.RESENT;
}

/**
 * A client's part in exactly once. A call to a stateful service is sent again after a restart, but only to the store
 * that has its record. Once it has settled, the server is told that it may forget that record.
 */
export class Resends {
  private readonly objectHashes: ReadonlySet<number>;
  private readonly report: Alarm;
  private highestSettled = 0;
  private reported = 0;

  /** @param earlier Those of the last client session. */
  constructor(
    private readonly store: StoreTerms,
    private readonly callIds: CallIds,
    private readonly clock: Clock,
    private readonly caller: ResendingCaller,
    earlier: Resends | undefined,
  ) {
    this.objectHashes = new Set(store.objectHashes);
    this.report = new Alarm(clock, () => this.reportNow());
    if (earlier?.store.id === store.id) this.noteSettled(earlier.highestSettled);
  }

  /** Whether a call that may have run in this client session can be sent again in the next. */
  covers(call: OutgoingCall): boolean {
    const isBound =
      call.thread !== 0 || (call.flags & (Flag.HAS_REFERENCES | Flag.ABANDONED | Flag.SUPERSEDED)) !== 0;
    return !isBound && this.isStateful(call);
  }

  /** Whether this server can tell what became of a call that `earlier` covered. */
  takesOver(call: OutgoingCall, earlier: Resends): boolean {
    return (
      earlier.store.id === this.store.id &&
      this.isStateful(call) &&
      this.clock.now() - call.madeAt < MAX_AGE_MS
    );
  }

  settled(call: OutgoingCall): void {
    if (!call.method.readonly && this.isStateful(call)) this.noteSettled(call.callNumber);
  }

  /** Tells the server the number below all the calls that could yet be sent again. */
  reportNow(): void {
    if (this.highestSettled === this.reported) return;
    const [sent, waiting] = this.caller.unsettled();
    const [firstHeld = Infinity] = this.callIds.held;
    let through = Math.min(this.highestSettled, firstHeld - 1);
    for (const call of sent)
      if (call.callNumber <= through && !call.method.readonly && this.isStateful(call))
        through = call.callNumber - 1;
    // Their services may be stateful on the server that they reach.
    for (const call of waiting) through = Math.min(through, call.callNumber - 1);
    if (through > this.reported && this.caller.sendSettled(through)) this.reported = through;
    if (this.reported < this.highestSettled) this.report.fireWithin(REPORT_MS);
  }

  stop(): void {
    this.report.clear();
  }

  private isStateful({ method }: OutgoingCall): boolean {
    return this.objectHashes.has(method.objectHash | 0);
  }

  private noteSettled(callNumber: number): void {
    if (callNumber <= this.highestSettled) return;
    this.highestSettled = callNumber;
    this.report.fireWithin(REPORT_MS);
  }
}
