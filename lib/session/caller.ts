import type { Region } from '../codec/region.js';
import { type Failure, refusal, type RpcErrorCode } from '../contract/errors.js';
import { Acknowledger } from './acknowledger.js';
import { Alarm, type Clock, nextScan } from './clock.js';
import { Credit } from './credit.js';
import { HeldPayloads } from './held-payloads.js';
import { LaterCalls, mayRunAgain } from './later-calls.js';
import type { Outbox } from './outbox.js';
import { Flag, KEYED, type OutgoingCall, type Turn } from './outgoing-call.js';
import { isAfter } from './reply-window.js';
import { NO_SLAB } from './slabs.js';
import { XidWindow } from './xid-window.js';

/** How one dialect writes a caller's PDUs, on one connection. */
export interface RequestWriter {
  readonly creditBytes: number;
  /** Why the peer would not take this call, if it would not. */
  objection(call: OutgoingCall, payloadBytes: number): Failure | undefined;
  /** Appends the request to the outbox, and returns where its payload starts in the outbox's slab. */
  sendCall(
    call: OutgoingCall,
    source: Region,
    start: number,
    end: number,
    watermark: number,
    timeoutMs: number,
  ): number;
  sendCancel(xid: number, expired: boolean): void;
  /** Says that every call but these has settled. */
  sendAck(outstanding: () => readonly OutgoingCall[]): void;
  /** Asks how much is queued. The answer goes to `Caller.probeAnswered`. */
  sendProbe(): void;
}

export interface CallerHost {
  readonly clock: Clock;
  readonly outbox: Outbox;
  /** The most that unsettled calls may hold. */
  readonly maxQueuedBytes: number;
  /** Whether its requests may keep the outbox's memory. A server counts that against the client's replies. */
  readonly holdsOutbox: boolean;
  /** Has `Caller.endTurn` called at the end of this turn. */
  wake(): void;
  /** Why there is no connection, if that is known. */
  readonly trouble: Error | undefined;
  /** Sees each answered call while it still has its payload. */
  readonly onAnswered: ((call: OutgoingCall) => void) | undefined;
}

// Long enough that a receiver which is merely busy has answered something.
const STUCK_MS = 50;

/** The calling half of a client session: it sends each call, sends it again on a new connection, and settles it once. */
export class Caller {
  /** Set while the connection has a backlog of its own. */
  congested = false;
  private wire: RequestWriter | undefined;
  private window: XidWindow<OutgoingCall>;
  private laterCalls: LaterCalls | undefined;
  private idempotentSent = 0;
  private background = 0;
  /** Calls without an xid yet, in the order they were made. */
  private waiting = new Set<OutgoingCall>();
  private readonly payloads = new HeldPayloads();
  private readonly credit = new Credit();
  private probing = false;
  private turn: Turn = { time: Infinity };
  private shortestTimeoutMs = Infinity;
  private turnHasCalls = false;
  readonly acknowledger: Acknowledger;
  private readonly deadlines: Alarm;
  private readonly stuck: Alarm;

  constructor(
    private readonly host: CallerHost,
    private readonly firstXid: number,
  ) {
    this.window = this.newWindow();
    this.acknowledger = new Acknowledger(host.clock, () => this.wire?.sendAck(() => this.window.calls()));
    this.deadlines = new Alarm(host.clock, () => this.expire());
    this.stuck = new Alarm(host.clock, () => this.probeIfStuck());
  }

  /** The calls that somebody waits for. */
  get outstanding(): number {
    return this.window.size + this.waiting.size - this.background;
  }

  /** How many xids this client session has used. */
  get issued(): number {
    return this.window.issued;
  }

  get watermark(): number {
    return this.window.watermark;
  }

  /** Takes a copy of the payload, or the whole region if that is disposable. */
  start(call: OutgoingCall, source: Region, start: number, end: number): void {
    const { host, wire } = this;
    if (call.flags & Flag.BACKGROUND) this.background++;
    if (this.payloads.bytes + end - start > host.maxQueuedBytes) {
      const limit = `the limit ${host.holdsOutbox ? 'maxQueuedBytes' : 'maxKeptReplyBytes'} (${host.maxQueuedBytes})`;
      return this.fail(call, refusal('OVERLOADED', `the calls that have not settled would exceed ${limit}`));
    }
    call.turn = this.turn;
    if (call.timeoutMs < this.shortestTimeoutMs) this.shortestTimeoutMs = call.timeoutMs;
    if (!this.turnHasCalls) {
      this.turnHasCalls = true;
      host.wake();
    }
    if (wire !== undefined && this.waiting.size === 0 && this.credit.available && !this.congested) {
      this.sendFirst(wire, call, source, start, end, call.timeoutMs);
    } else {
      this.payloads.copy(call, source, start, end);
      call.stage = 'waiting';
      this.waiting.add(call);
    }
  }

  /** A reply to a call that has settled is a duplicate, and is ignored. */
  receive(
    xid: number,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
  ): void {
    const call = this.window.get(xid);
    if (call === undefined) return;
    this.host.onAnswered?.(call);
    this.remove(call, end - start);
    call.route.answered(call, status, region, start, end, extrasBytes);
  }

  /** Settles a call without a reply, and tells the receiver to stop working on it. */
  abandon(call: OutgoingCall, code: RpcErrorCode, detail: string, cause?: unknown): void {
    if (call.stage === 'settled' || call.flags & Flag.BACKGROUND) return;
    if (call.stage !== 'sent' || call.flags & Flag.NOT_RUN)
      return this.fail(call, refusal(code, detail, cause));
    this.wire?.sendCancel(call.xid, code === 'TIMEOUT');
    const failure: Failure = { code, outcome: 'unknown', detail, cause };
    if ((call.flags & Flag.HAS_REFERENCES) === 0) return this.fail(call, failure);
    call.flags |= Flag.ABANDONED | Flag.BACKGROUND;
    this.background++;
    this.host.wake();
    call.route.failed(call, failure);
  }

  /** The call did not run. Unless it belongs to this client session, it waits for the next. Returns whether it does. */
  putBack(xid: number): boolean {
    const call = this.window.get(xid);
    if (call === undefined || call.thread !== 0 || call.flags & Flag.BACKGROUND) return false;
    call.flags |= Flag.NOT_RUN;
    return true;
  }

  abandonAll(code: RpcErrorCode, detail: string, cause?: unknown): void {
    for (const call of [...this.window.calls(), ...this.waiting]) this.abandon(call, code, detail, cause);
  }

  /** Abandons the calls that were made by `time`, and returns when the oldest other one was. */
  abandonMadeBy(time: number, code: RpcErrorCode, detail: string, cause?: unknown): number {
    let oldest = Infinity;
    for (const call of [...this.window.calls(), ...this.waiting]) {
      if (call.turn.time <= time) this.abandon(call, code, detail, cause);
      else oldest = Math.min(oldest, call.turn.time);
    }
    return oldest;
  }

  /** Abandons the calls after which more than `count` have been sent. */
  abandonOlderThan(count: number, code: RpcErrorCode, detail: string): void {
    const { window } = this;
    for (const call of window.calls())
      if (window.issued - window.orderOf(call.xid) > count) this.abandon(call, code, detail);
  }

  /** The unsettled calls that could be abandoned here and made again on another receiver. */
  repeatableCalls(): OutgoingCall[] {
    const { window } = this;
    const later = this.idempotentSent > 0 ? (this.laterCalls ??= new LaterCalls()) : undefined;
    const sent = window
      .calls()
      .reverse()
      .filter((call) => {
        const mayHaveRun = (call.flags & Flag.NOT_RUN) === 0;
        const order = window.orderOf(call.xid);
        if (mayHaveRun) later?.note(call, order);
        // Between receivers, only the calls for one key have an order.
        const overtaken = (call.flags & KEYED) !== 0 && later?.hasOvertaken(call, order) === true;
        return mayRunAgain(call, mayHaveRun, overtaken);
      });
    return [...sent, ...this.waiting];
  }

  /** A connection is ready. What was sent on an earlier one goes again, in order, before anything new. */
  attach(wire: RequestWriter): void {
    this.wire = wire;
    this.credit.limitBytes = wire.creditBytes;
    this.probing = this.congested = false;
    // The last acknowledgement, and any cancellation, may have been lost with the old connection.
    if (this.window.issued > 0) this.acknowledger.acknowledge();
    const now = this.host.clock.now();
    for (const call of this.window.calls()) {
      const timeoutMs = Math.min(call.timeoutMs, call.deadline - now);
      // The receiver takes an xid that is not resent for settled, so an expired call must really settle.
      if (timeoutMs <= 0) this.timeOut(call);
      if (call.stage !== 'sent') continue;
      const flags = call.flags & ~Flag.NOT_RUN;
      // It may collect its verdict, but it is too late for it to start.
      call.flags = flags & Flag.SUPERSEDED ? flags | Flag.ABANDONED : flags;
      this.transmit(wire, call, call.slab.region, call.start, call.end, Math.max(timeoutMs, 1));
      call.flags = flags;
      if (flags & Flag.ABANDONED) wire.sendCancel(call.xid, false);
    }
    this.host.wake();
  }

  /** @param written What `issued` was at the last write, if that is known. The calls since then never left. */
  detach(written = Infinity): void {
    const { window } = this;
    this.wire = undefined;
    if (written >= window.issued) return;
    for (const call of window.calls()) if (window.orderOf(call.xid) >= written) call.flags |= Flag.NOT_RUN;
  }

  /**
   * The client session is over, and the next `attach` begins another. A call that was sent fails with an unknown
   * outcome, unless it is certain not to have arrived, or `runAnew` is set and running it anew is harmless.
   * @param lastReceived The last xid that the receiver took, if it said so.
   */
  endSession(code: RpcErrorCode, detail: string, runAnew: boolean, lastReceived?: number): void {
    this.wire = undefined;
    const { window } = this;
    const again: OutgoingCall[] = [];
    const lost: OutgoingCall[] = [];
    let arrived = lastReceived === undefined;
    for (const call of window.calls().reverse()) {
      // Older calls arrived before newer ones, also those so old that their xids no longer compare.
      arrived ||= !isAfter(call.xid, lastReceived!) || window.issued - window.orderOf(call.xid) > 2 ** 30;
      const mayHaveRun = arrived && (call.flags & Flag.NOT_RUN) === 0;
      const order = window.orderOf(call.xid);
      const overtaken = this.laterCalls?.hasOvertaken(call, order) === true;
      const runsAgain = (runAnew || !mayHaveRun) && mayRunAgain(call, mayHaveRun, overtaken);
      if (mayHaveRun && this.idempotentSent > 0) (this.laterCalls ??= new LaterCalls()).note(call, order);
      call.mayHaveRun ||= mayHaveRun;
      call.flags &= ~Flag.NOT_RUN;
      (runsAgain ? again : lost).push(call);
      this.credit.refund(call);
      call.stage = 'waiting';
    }
    this.window = this.newWindow();
    this.laterCalls = undefined;
    this.idempotentSent = 0;
    this.credit.probed();
    this.credit.forgive(0);
    this.acknowledger.stop();
    this.waiting = new Set([...again.reverse(), ...this.waiting]);
    for (const call of lost.reverse()) this.fail(call, { code, outcome: 'unknown', detail });
    // Its ids would mean other objects in the next client session.
    for (const call of this.waiting) if (call.thread !== 0) this.fail(call, refusal('OBJECT_GONE', detail));
  }

  /** Tells the receiver now which calls have settled. */
  acknowledge(): void {
    this.acknowledger.acknowledge();
  }

  probeAnswered(queuedBytes: number): void {
    this.probing = false;
    this.credit.forgive(queuedBytes);
    this.host.wake();
  }

  endTurn(): void {
    if (this.turnHasCalls) {
      this.turn.time = this.host.clock.now();
      this.deadlines.fireBy(this.turn.time + this.shortestTimeoutMs);
      this.turn = { time: Infinity };
      this.shortestTimeoutMs = Infinity;
      this.turnHasCalls = false;
    }
    const { wire } = this;
    if (wire === undefined) return;
    if (this.waiting.size > 0) this.sendWaiting(wire);
    this.acknowledger.endTurn(this.window.size);
  }

  /** Fails every call, also the abandoned ones that await a reply, and stops its timers. */
  close(code: RpcErrorCode, detail: string): void {
    this.abandonAll(code, detail);
    this.endSession(code, detail, false);
    for (const call of this.waiting) this.fail(call, refusal(code, detail));
    this.deadlines.clear();
    this.stuck.clear();
  }

  private newWindow(): XidWindow<OutgoingCall> {
    return new XidWindow(this.firstXid, (call) => {
      // Later calls have been answered, so this one is waiting in its handler, not in a queue.
      this.credit.refund(call);
      this.payloads.isolate(call);
    });
  }

  private sendWaiting(wire: RequestWriter): void {
    const now = this.host.clock.now();
    for (const call of this.waiting) {
      if (!this.credit.available || this.congested) break;
      const timeoutMs = Math.min(call.timeoutMs, call.deadline - now);
      if (timeoutMs <= 0) {
        this.timeOut(call);
      } else {
        this.waiting.delete(call);
        this.sendFirst(wire, call, call.slab.region, call.start, call.end, timeoutMs);
      }
    }
    if (this.waiting.size > 0 && !this.stuck.isSet) {
      this.credit.moved = false;
      this.stuck.fireWithin(STUCK_MS);
    }
  }

  private probeIfStuck(): void {
    if (this.wire === undefined || this.waiting.size === 0) return;
    if (!this.credit.moved && !this.credit.available && !this.probing) {
      this.probing = true;
      this.credit.probed();
      this.wire.sendProbe();
    }
    this.host.wake();
  }

  private sendFirst(
    wire: RequestWriter,
    call: OutgoingCall,
    source: Region,
    start: number,
    end: number,
    timeoutMs: number,
  ): void {
    const objection = wire.objection(call, end - start);
    if (objection !== undefined) return this.fail(call, objection);
    const { window } = this;
    call.stage = 'sent';
    call.xid = window.add(call);
    call.watermark = window.watermark;
    if (call.route.idempotent) this.idempotentSent++;
    this.transmit(wire, call, source, start, end, timeoutMs);
    this.credit.charge(call);
    if (!window.hasGaps) this.acknowledger.covered();
  }

  private transmit(
    wire: RequestWriter,
    call: OutgoingCall,
    source: Region,
    start: number,
    end: number,
    timeoutMs: number,
  ): void {
    const at = wire.sendCall(call, source, start, end, this.window.watermark, timeoutMs);
    if (this.host.holdsOutbox) this.payloads.hold(call, this.host.outbox.slab, at, at + end - start);
    else if (call.slab === NO_SLAB) this.payloads.copy(call, source, start, end);
  }

  private remove(call: OutgoingCall, replyBytes: number): void {
    if (call.stage === 'sent') {
      const { window } = this;
      if (call.route.idempotent) this.idempotentSent--;
      if (this.idempotentSent > 0 && call.xid !== ((window.watermark + 1) | 0)) {
        (this.laterCalls ??= new LaterCalls()).note(call, window.orderOf(call.xid));
      }
      window.remove(call.xid);
      this.credit.refund(call);
      this.acknowledger.settled(replyBytes);
    } else {
      this.waiting.delete(call);
    }
    if (call.flags & Flag.BACKGROUND) this.background--;
    call.stage = 'settled';
    this.payloads.release(call);
    this.host.wake();
  }

  private fail(call: OutgoingCall, failure: Failure): void {
    this.remove(call, 0);
    call.route.failed(call, failure);
  }

  private timeOut(call: OutgoingCall): void {
    const trouble = this.wire === undefined ? this.host.trouble : undefined;
    const what = call.stage === 'sent' ? 'no reply came' : 'it could not be sent';
    const why = trouble === undefined ? '' : ` (not connected: ${trouble.message})`;
    this.abandon(call, 'TIMEOUT', `${what} within ${call.timeoutMs} ms${why}`, trouble);
  }

  private expire(): void {
    const now = this.host.clock.now();
    let earliest = Infinity;
    for (const call of [...this.window.calls(), ...this.waiting]) {
      if (call.deadline <= now) this.timeOut(call);
      else if ((call.flags & Flag.BACKGROUND) === 0) earliest = Math.min(earliest, call.deadline);
    }
    this.deadlines.fireBy(nextScan(earliest, now, this.window.size + this.waiting.size));
  }
}
