import type { Region } from '../codec/region.js';
import { type Failure, refusal, type RpcErrorCode } from '../contract/errors.js';
import { Acknowledger } from './acknowledger.js';
import type { CallIds } from './call-id.js';
import { Alarm, type Clock, nextScan } from './clock.js';
import { Credit } from './credit.js';
import { HeldPayloads } from './held-payloads.js';
import type { Reply } from './messages.js';
import type { Outbox } from './outbox.js';
import { Flag, type OutgoingCall, type Turn } from './outgoing-call.js';
import type { RequestWriter } from './request-writer.js';
import { Reruns } from './reruns.js';
import { OTHER_STORE, Resends, type StoreTerms } from './resends.js';
import { NO_SLAB } from './slabs.js';
import { XidWindow } from './xid-window.js';

/** What all the sessions of one end have in common when they call. */
export interface CallerSettings {
  readonly clock: Clock;
  /** The most that one session's unsettled calls may hold, and the option that says so. */
  readonly callLimit: { readonly name: string; readonly bytes: number };
  /** Whether a request that was sent may go on holding the outbox's memory, which spares it a copy. */
  readonly holdsOutbox: boolean;
  /** Sees each answered call while it still has its payload. */
  readonly onAnswered?: ((call: OutgoingCall) => void) | undefined;
}

// Long enough that a receiver which is merely busy has answered something.
const STUCK_MS = 50;

/** Whether a call would mean nothing in another client session: it uses the receiver's references, or nobody waits for it. */
function belongsToSession(call: OutgoingCall): boolean {
  return call.thread !== 0 || (call.flags & Flag.BACKGROUND) !== 0;
}

/** The calling half of a client session: it sends each call, sends it again on a new connection, and settles it once. */
export class Caller {
  /** Set while the connection has a backlog of its own. */
  private congested = false;
  /** Set once the receiver has said on this connection that it is shutting down. */
  private receiverIsClosing = false;
  private writer: RequestWriter | undefined = undefined;
  /** Why there is no connection, if that is known. */
  private trouble: Error | undefined = undefined;
  private window: XidWindow<OutgoingCall>;
  private reruns: Reruns;
  /** Set if the receiver of this client session, or until the next begins that of the last, has a store. */
  private resends: Resends | undefined = undefined;
  /** The unsettled calls that nobody waits for. */
  private background = 0;
  /** Calls without an xid yet, in the order they were made. */
  private waiting = new Set<OutgoingCall>();
  private readonly payloads = new HeldPayloads();
  private readonly credit = new Credit();
  private probing = false;
  private turn: Turn = { time: Infinity };
  private shortestTimeoutMs = Infinity;
  private turnHasCalls = false;
  private readonly acknowledger: Acknowledger;
  private readonly deadlines: Alarm;
  private readonly stuck: Alarm;

  /** @param owner Its `scheduleEndTurn` has `endTurn` called at the end of this turn. */
  constructor(
    private readonly settings: CallerSettings,
    private readonly firstXid: number,
    private readonly outbox: Outbox,
    private readonly owner: { scheduleEndTurn(): void },
  ) {
    this.window = this.newWindow();
    this.reruns = new Reruns(this.window);
    this.acknowledger = new Acknowledger(settings.clock, () => this.writer?.sendAck?.(this.window.calls()));
    this.deadlines = new Alarm(settings.clock, () => this.expire());
    this.stuck = new Alarm(settings.clock, () => this.probeIfStuck());
  }

  /** The calls that somebody waits for. */
  get outstanding(): number {
    return this.window.size + this.waiting.size - this.background;
  }

  /** Whether calls can go nowhere for now: there is no connection, or its receiver is shutting down. */
  get awaitsReceiver(): boolean {
    return this.writer === undefined || this.receiverIsClosing;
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
    const { writer } = this;
    const { callLimit } = this.settings;
    if (call.flags & Flag.BACKGROUND) this.background++;
    if (this.payloads.bytes + end - start > callLimit.bytes && (call.flags & Flag.ADMITTED) === 0) {
      const limit = `the limit ${callLimit.name} (${callLimit.bytes})`;
      return this.fail(call, refusal('OVERLOADED', `the calls that have not settled would exceed ${limit}`));
    }
    call.turn = this.turn;
    if (call.timeoutMs < this.shortestTimeoutMs) this.shortestTimeoutMs = call.timeoutMs;
    if (!this.turnHasCalls) {
      this.turnHasCalls = true;
      this.owner.scheduleEndTurn();
    }
    const goesNow = this.receiverIsClosing
      ? belongsToSession(call)
      : this.waiting.size === 0 && this.credit.available && !this.congested;
    if (writer !== undefined && goesNow) {
      this.sendFirst(writer, call, source, start, end, call.timeoutMs);
    } else {
      this.payloads.copy(call, source, start, end);
      call.stage = 'waiting';
      this.waiting.add(call);
    }
  }

  /** A reply to a call that has settled is a duplicate, and is ignored. */
  receive(xid: number, reply: Reply): void {
    const call = this.window.get(xid);
    if (call === undefined) return;
    this.settings.onAnswered?.(call);
    this.remove(call, reply.end - reply.start);
    call.method.answered(call, reply);
  }

  /** Settles a call without a reply, and tells the receiver to stop working on it. */
  abandon(call: OutgoingCall, code: RpcErrorCode, detail: string, cause?: unknown): void {
    if (call.stage === 'settled' || call.flags & Flag.BACKGROUND) return;
    if (call.stage !== 'sent' || call.flags & Flag.NOT_RUN)
      return this.fail(call, refusal(code, detail, cause));
    this.writer?.sendCancel?.(call.xid, code === 'TIMEOUT');
    const failure: Failure = { code, outcome: 'unknown', detail, cause };
    if ((call.flags & Flag.HAS_REFERENCES) === 0) return this.fail(call, failure);
    call.flags |= Flag.ABANDONED | Flag.BACKGROUND;
    this.background++;
    this.owner.scheduleEndTurn();
    call.method.failed(call, failure);
  }

  /**
   * The receiver is shutting down, and has refused this call. Unless it belongs to this client session, it waits for the
   * next, and this returns true. New calls wait behind it, unsent, so that none is in doubt when the connection ends.
   */
  putBack(xid: number): boolean {
    if (!this.receiverIsClosing) {
      this.receiverIsClosing = true;
      const now = this.settings.clock.now();
      // The calls that are put back keep their credit, so the upkeep of open streams cannot wait for any.
      for (const call of this.waiting) if (belongsToSession(call)) this.sendLate(this.writer!, call, now);
    }
    this.owner.scheduleEndTurn();
    const call = this.window.get(xid);
    if (call === undefined || belongsToSession(call)) return false;
    call.flags |= Flag.REFUSED;
    return true;
  }

  /** The receiver of this client session has these objects mounted, by their hashes. Any other is taken to be bound. */
  setMountedObjects(objectHashes: readonly number[]): void {
    this.reruns.mountedObjects = objectHashes;
  }

  /** The receiver has said which store it has, if any. The calls that wait to be sent again to another one fail. */
  setStore(store: StoreTerms | undefined, callIds: CallIds): void {
    const earlier = this.resends;
    earlier?.stop();
    this.resends = store && new Resends(store, callIds, this.settings.clock, this, earlier);
    if (earlier === undefined) return;
    for (const call of this.waiting) {
      if ((call.flags & Flag.RESENT) === 0 || this.resends?.takesOver(call, earlier)) continue;
      if (call.flags & Flag.REPEATABLE) call.flags &= ~Flag.RESENT;
      else this.fail(call, OTHER_STORE);
    }
  }

  unsettled(): [OutgoingCall[], Iterable<OutgoingCall>] {
    return [this.window.calls(), this.waiting];
  }

  sendSettled(callNumber: number): boolean {
    this.writer?.sendSettled?.(callNumber);
    this.owner.scheduleEndTurn();
    return this.writer !== undefined;
  }

  abandonAll(code: RpcErrorCode, detail: string, cause?: unknown): void {
    for (const call of [...this.window.calls(), ...this.waiting]) this.abandon(call, code, detail, cause);
  }

  /**
   * Of the calls that wait for a receiver, abandons those made by `time`, and returns when the oldest other one was.
   * @param sparesStateful It ignores those that a stateful service would take after a restart.
   */
  abandonMadeBy(
    time: number,
    { code, detail, cause }: Omit<Failure, 'outcome'>,
    sparesStateful: boolean,
  ): number {
    let oldest = Infinity;
    for (const call of [...this.window.calls(), ...this.waiting]) {
      const awaitsReply = this.writer !== undefined && call.stage === 'sent' && !(call.flags & Flag.REFUSED);
      if (awaitsReply || (sparesStateful && this.resends?.covers(call))) continue;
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
    return [...this.reruns.movableCalls(), ...this.waiting];
  }

  /** A connection is ready. What was sent on an earlier one goes again, in order, before anything new. */
  attach(writer: RequestWriter): void {
    this.writer = writer;
    this.trouble = undefined;
    this.credit.limitBytes = writer.creditBytes;
    this.probing = this.congested = this.receiverIsClosing = false;
    // The last acknowledgement, and any cancellation, may have been lost with the old connection.
    if (this.window.issued > 0) this.acknowledger.acknowledge();
    const now = this.settings.clock.now();
    for (const call of this.window.calls()) {
      const timeoutMs = Math.min(call.timeoutMs, call.deadline - now);
      // The receiver takes an xid that is not resent for settled, so an expired call must really settle.
      if (timeoutMs <= 0) this.timeOut(call);
      if (call.stage !== 'sent') continue;
      const flags = call.flags & ~Flag.UNWRITTEN;
      // It may collect its reply, but it is too late for it to start.
      call.flags = flags & Flag.SUPERSEDED ? flags | Flag.ABANDONED : flags;
      this.transmit(writer, call, call.slab.region, call.start, call.end, Math.max(timeoutMs, 1));
      call.flags = flags;
      if (flags & Flag.ABANDONED) writer.sendCancel?.(call.xid, false);
    }
    this.owner.scheduleEndTurn();
  }

  /** @param written What `issued` was at the last write. The calls since then never left. */
  detach(written: number, reason: Error | undefined): void {
    const { window } = this;
    this.writer = undefined;
    this.trouble = reason;
    if (written >= window.issued) return;
    for (const call of window.calls()) if (window.orderOf(call.xid) >= written) call.flags |= Flag.UNWRITTEN;
  }

  /**
   * The client session is over, and the next `attach` begins another. A call that was sent fails with an unknown
   * outcome, unless it is certain not to have arrived, or `runAnew` is set and running it anew is harmless.
   * @param lastReceived The last xid that the receiver took, if it said so.
   */
  endSession(code: RpcErrorCode, detail: string, runAnew: boolean, lastReceived?: number): void {
    this.writer = undefined;
    const [again, lost] = this.reruns.endSession(runAnew, lastReceived, this.resends);
    for (const call of this.window.calls()) {
      this.credit.refund(call);
      call.stage = 'waiting';
    }
    this.window = this.newWindow();
    this.reruns = new Reruns(this.window);
    this.credit.probed();
    this.credit.forgive(0);
    this.acknowledger.stop();
    this.waiting = new Set([...again, ...this.waiting]);
    for (const call of lost) this.fail(call, { code, outcome: 'unknown', detail });
    // Its ids would mean other objects in the next client session.
    for (const call of this.waiting) if (call.thread !== 0) this.fail(call, refusal('OBJECT_GONE', detail));
  }

  /** Called with each ping, which then also acknowledges the calls that have settled. */
  acknowledgeSettled(): void {
    this.acknowledger.catchUp();
  }

  /** From now on `acknowledgeSettled` is called regularly, so a few small replies can wait for it. */
  relyOnPings(): void {
    this.acknowledger.pinged = true;
  }

  /** Sends a call that has been answered once more, as a confused network might. */
  repeat(call: OutgoingCall, payload: Region): void {
    this.acknowledger.acknowledge();
    this.writer?.sendCall(call, payload, 0, payload.bytes.length, call.watermark, call.timeoutMs);
  }

  setCongested(congested: boolean): void {
    this.congested = congested;
  }

  probeAnswered(unstartedBytes: number): void {
    this.probing = false;
    this.credit.forgive(unstartedBytes);
    this.owner.scheduleEndTurn();
  }

  endTurn(): void {
    if (this.turnHasCalls) {
      this.turn.time = this.settings.clock.now();
      this.deadlines.fireBy(this.turn.time + this.shortestTimeoutMs);
      this.turn = { time: Infinity };
      this.shortestTimeoutMs = Infinity;
      this.turnHasCalls = false;
    }
    const { writer } = this;
    if (writer === undefined) return;
    if (this.waiting.size > 0 && !this.receiverIsClosing) this.sendWaiting(writer);
    this.acknowledger.endTurn(this.window.size);
  }

  /** Fails every call, also the abandoned ones that await a reply, and stops its timers. */
  close(code: RpcErrorCode, detail: string): void {
    this.abandonAll(code, detail);
    this.resends?.reportNow();
    this.endSession(code, detail, false);
    for (const call of this.waiting) this.fail(call, refusal(code, detail));
    this.resends?.stop();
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

  private sendWaiting(writer: RequestWriter): void {
    const now = this.settings.clock.now();
    for (const call of this.waiting) {
      if (!this.credit.available || this.congested) break;
      this.sendLate(writer, call, now);
    }
    if (this.waiting.size > 0 && !this.stuck.isSet) {
      this.credit.moved = false;
      this.stuck.fireWithin(STUCK_MS);
    }
  }

  private sendLate(writer: RequestWriter, call: OutgoingCall, now: number): void {
    const timeoutMs = Math.min(call.timeoutMs, call.deadline - now);
    if (timeoutMs <= 0) return this.timeOut(call);
    this.waiting.delete(call);
    this.sendFirst(writer, call, call.slab.region, call.start, call.end, timeoutMs);
  }

  private probeIfStuck(): void {
    if (this.writer === undefined || this.waiting.size === 0) return;
    if (!this.credit.moved && !this.credit.available && !this.probing) {
      this.probing = true;
      this.credit.probed();
      this.writer.sendPing?.(true);
    }
    this.owner.scheduleEndTurn();
  }

  private sendFirst(
    writer: RequestWriter,
    call: OutgoingCall,
    source: Region,
    start: number,
    end: number,
    timeoutMs: number,
  ): void {
    const refused = writer.refusalOf(call, end - start);
    if (refused !== undefined) return this.fail(call, refused);
    const { window } = this;
    call.stage = 'sent';
    call.xid = window.add(call);
    call.watermark = window.watermark;
    this.reruns.sent(call);
    this.transmit(writer, call, source, start, end, timeoutMs);
    this.credit.charge(call);
    if (!window.hasGaps) this.acknowledger.covered();
  }

  private transmit(
    writer: RequestWriter,
    call: OutgoingCall,
    source: Region,
    start: number,
    end: number,
    timeoutMs: number,
  ): void {
    const at = writer.sendCall(call, source, start, end, this.window.watermark, timeoutMs);
    if (this.settings.holdsOutbox) this.payloads.hold(call, this.outbox.slab, at, at + end - start);
    else if (call.slab === NO_SLAB) this.payloads.copy(call, source, start, end);
  }

  private remove(call: OutgoingCall, replyBytes: number): void {
    if (call.stage === 'sent') {
      this.reruns.settled(call);
      this.window.remove(call.xid);
      this.credit.refund(call);
      this.acknowledger.settled(replyBytes);
    } else {
      this.waiting.delete(call);
    }
    if (call.flags & Flag.BACKGROUND) this.background--;
    call.stage = 'settled';
    this.resends?.settled(call);
    this.payloads.release(call);
    this.owner.scheduleEndTurn();
  }

  private fail(call: OutgoingCall, failure: Failure): void {
    this.remove(call, 0);
    call.method.failed(call, failure);
  }

  private timeOut(call: OutgoingCall): void {
    const { trouble } = this;
    const awaitsReply = call.stage === 'sent' && (call.flags & Flag.REFUSED) === 0;
    const what = awaitsReply ? 'no reply came' : 'it could not be sent';
    const closing = this.receiverIsClosing && !awaitsReply ? ' (the server is shutting down)' : '';
    const why = trouble === undefined ? closing : ` (not connected: ${trouble.message})`;
    this.abandon(call, 'TIMEOUT', `${what} within ${call.timeoutMs} ms${why}`, trouble);
  }

  private expire(): void {
    const now = this.settings.clock.now();
    let earliest = Infinity;
    for (const call of [...this.window.calls(), ...this.waiting]) {
      if (call.deadline <= now) this.timeOut(call);
      else if ((call.flags & Flag.BACKGROUND) === 0) earliest = Math.min(earliest, call.deadline);
    }
    this.deadlines.fireBy(nextScan(earliest, now, this.window.size + this.waiting.size));
  }
}
