import type { Region } from '../codec/region.js';
import { type Failure, refusal, type RpcErrorCode } from '../contract/errors.js';
import { Alarm } from '../protocol/clock.js';
import { CALL_OVERHEAD_BYTES } from '../protocol/credit.js';
import { LaterCalls } from '../protocol/later-calls.js';
import * as pdu from '../protocol/native/pdu.js';
import { Flag } from '../protocol/outgoing-call.js';
import type { Link } from './link.js';
import type { Call } from './method.js';
import { tag } from './pdus.js';
import type { Session } from './session.js';

const STUCK_MS = 50;
const ACK_MS = 20;

/** The calling half of a client session: it sends each call, sends it again on a new connection, and settles it once. */
export class Calls {
  /** Those that somebody waits for. */
  readonly awaited = new Set<Call>();
  /** The `order` of the last call that was sent. It goes on counting in the next client session. */
  lastOrder = 0;
  /** Those of this turn, whose time starts when it ends. */
  private readonly fresh: Call[] = [];
  /** By xid, oldest first. */
  private readonly sent = new Map<number, Call>();
  /** A call gets its xid only as it is written, so these are certain not to have left. */
  private waiting = new Set<Call>();
  /** Xids that the count is coming round to, and that a late reply may still have. */
  private readonly stale = new Set<number>();
  private readonly laterCalls = new LaterCalls();
  private heldBytes = 0;
  private charged = 0;
  private unacknowledged = 0;
  private readonly declared = new Map<Region, number>();
  private declaredBytes = 0;
  /** The `order` of the last call before the probe that is on its way, or 0. */
  private probedAfter = 0;
  private readonly stuck: Alarm;
  private readonly idle: Alarm;
  private readonly deadlines: Alarm;

  constructor(
    private readonly session: Session,
    private readonly link: Link,
  ) {
    this.stuck = new Alarm(session.clock, () => {
      this.probedAfter = this.lastOrder;
      link.send([[tag(pdu.Kind.PING, pdu.PROBE), 0, 0]]);
    });
    this.idle = new Alarm(session.clock, () => this.acknowledge());
    this.deadlines = new Alarm(session.clock, () => {
      const now = session.clock.now();
      for (const call of this.awaited) if (!this.expire(call, now)) this.deadlines.ringBy(call.endsAt);
    });
  }

  start(call: Call): void {
    const { maxQueuedBytes } = this.session.limits;
    if ((this.heldBytes += call.payload.length) > maxQueuedBytes) {
      const detail = `this client session has reached the limit maxQueuedBytes (${maxQueuedBytes})`;
      return this.fail(call, refusal('OVERLOADED', detail));
    }
    if (!this.awaited.size) this.link.hurry();
    this.waiting.add(call);
    this.link.wake();
    if (call.flags & Flag.BACKGROUND) return;
    this.awaited.add(call);
    this.fresh.push(call);
  }

  /** A reply to a call that has settled is a duplicate, and is ignored. */
  receive(xid: number, status: number, reply: Region, extrasBytes: number): void {
    const call = this.sent.get(xid);
    if (!call) return;
    this.remove(call);
    // An old request comes again, as in a confused network. Without a reply window it would run again.
    if (this.session.settings.retransmit && this.link.lossy?.strikes()) {
      this.acknowledge();
      this.transmit(call, this.session.clock.now());
    }
    call.route.answered(call, status, reply, extrasBytes);
  }

  /** Settles a call without a reply, and tells the server to stop working on it. */
  abandon(call: Call, code: RpcErrorCode, detail: string, cause?: unknown): void {
    if (!this.awaited.delete(call)) return;
    if (!call.order) return this.fail(call, refusal(code, detail, cause));
    const failure: Failure = { code, outcome: 'unknown', detail, cause };
    this.link.send([[tag(pdu.Kind.CANCEL, code === 'TIMEOUT' ? pdu.EXPIRED : 0), call.order, 0]]);
    if (!(call.flags & Flag.LINGERS)) return this.fail(call, failure);
    call.flags |= Flag.ABANDONED;
    call.route.failed(call, failure);
  }

  abandonAll(code: RpcErrorCode, detail: string, cause?: unknown): void {
    for (const call of this.awaited) this.abandon(call, code, detail, cause);
  }

  /** `Link.ready` has changed. What was sent on an earlier connection goes again, before anything new. */
  connectionChanged(): void {
    const now = this.session.clock.now();
    this.stuck.clear();
    this.deadlines.clear();
    this.probedAfter = 0;
    this.declared.clear();
    this.declaredBytes = 0;
    for (const call of this.awaited) this.watch(call);
    // The last acknowledgement, and any cancellation, may have been lost with the old connection.
    this.acknowledge();
    for (const call of this.link.ready ? this.sent.values() : []) {
      this.expire(call, now);
      if (this.sent.has(call.order | 0)) this.transmit(call, now);
    }
  }

  /** See `Caller.endSession`. */
  endSession(code: RpcErrorCode, detail: string, runAnew?: boolean, lastReceived = this.lastOrder): void {
    const lastArrived = this.lastOrder - ((this.lastOrder - lastReceived) >>> 0);
    for (const call of this.sent.values())
      if (call.order <= lastArrived) this.laterCalls.note(call, call.order);
    this.waiting = new Set([...this.sent.values(), ...this.waiting]);
    for (const call of this.waiting) {
      const arrived = call.order > 0 && call.order <= lastArrived;
      const harmless = runAnew && call.route.idempotent && !this.laterCalls.hasPassed(call, call.order);
      call.mayHaveRun ||= arrived;
      call.order = call.charge = 0;
      if ((arrived && !harmless) || call.flags & Flag.ABANDONED)
        this.fail(call, { code, outcome: 'unknown', detail });
      // Its ids would mean other objects in the next client session.
      else if (call.parcel.thread) this.fail(call, refusal('OBJECT_GONE', detail));
    }
    this.sent.clear();
    this.charged = 0;
  }

  /** What was sent before the probe and is not queued waits in its handler, perhaps for a later call. */
  probeAnswered(queuedBytes: number): void {
    for (const call of this.sent.values())
      if (call.order <= this.probedAfter && (queuedBytes -= call.charge) < 0) this.refund(call);
    this.probedAfter = 0;
    this.link.wake();
  }

  endTurn(): void {
    const { sent, session } = this;
    const now = session.clock.now();
    for (const call of this.fresh.splice(0)) {
      call.dueAt = now + call.timeoutMs;
      if (this.awaited.has(call)) this.watch(call);
    }
    if (!this.link.ready) return;
    const { creditBytes, maxFrameBytes } = session.terms!;
    // A list of the outstanding calls waits for more settled ones to pay for it.
    if (this.unacknowledged > sent.size) this.acknowledge();
    else if (this.unacknowledged) this.idle.ringWithin(ACK_MS);
    for (const call of this.waiting) {
      if (this.charged > creditBytes || this.link.socket!.socket.bufferedAmount > creditBytes) {
        if (!this.probedAfter) this.stuck.ringWithin(STUCK_MS);
        return;
      }
      const size = Math.max(
        pdu.Size.CALL_HEADER + call.payload.length,
        pdu.Size.HEADER + (call.route.declaration?.bytes.length ?? 0),
      );
      if (size > maxFrameBytes) {
        const detail = `the request is larger than the receiver's limit maxFrameBytes (${maxFrameBytes})`;
        this.fail(call, refusal('TOO_LARGE', detail));
      }
      this.expire(call, now);
      if (!this.waiting.delete(call)) continue;
      while (sent.has(++this.lastOrder | 0) || this.stale.delete(this.lastOrder | 0));
      sent.set((call.order = this.lastOrder) | 0, call);
      this.charged += call.charge = size + CALL_OVERHEAD_BYTES;
      this.transmit(call, now);
    }
  }

  private transmit(call: Call, now: number): void {
    const { link, declared } = this;
    const { declaration } = call.route;
    if (declaration && !declared.has(declaration)) {
      // Declaring number 0 again empties the server's table.
      if ((this.declaredBytes += declaration.bytes.length) > pdu.MAX_DECLARED_BYTES) {
        declared.clear();
        this.declaredBytes = declaration.bytes.length;
      }
      link.send([[tag(pdu.Kind.DECLARE, 0, declared.size), 0, 0], declaration.bytes]);
      declared.set(declaration, declared.size);
    }
    const first = tag(pdu.Kind.CALL, call.flags & 0xff, declared.get(declaration!) ?? pdu.UNDECLARED);
    const leftMs = Math.max(Math.ceil(call.dueAt - now), 1);
    // With its own xid as the watermark it acknowledges nothing. The ACKs do that.
    const { order, hash, parcel, extrasBytes } = call;
    link.send([
      [first, order, order, leftMs < 2 ** 32 ? leftMs : 0, hash, parcel.thread, extrasBytes],
      call.payload,
    ]);
    if (call.flags & Flag.ABANDONED) link.send([[pdu.Kind.CANCEL, order, 0]]);
  }

  private acknowledge(): void {
    const xids = [...this.sent.keys()];
    this.idle.clear();
    this.unacknowledged = 0;
    do {
      const list = xids.splice(0, pdu.XIDS_PER_ACK);
      this.link.send([[tag(pdu.Kind.ACK, xids.length && pdu.MORE), list.length, 0, ...list]]);
    } while (xids.length);
  }

  private watch(call: Call): void {
    const { clock, settings } = this.session;
    const patienceMs = !this.link.ready && settings.reconnectTimeoutMs;
    call.endsAt = patienceMs ? Math.min(call.dueAt, clock.now() + patienceMs) : call.dueAt;
    this.deadlines.ringBy(call.endsAt);
  }

  /** Returns whether its time is up. It is also asked before each write, because a hidden tab's timers run late. */
  private expire(call: Call, now: number): boolean {
    if (call.endsAt > now) return false;
    const { why, trouble } = this.link;
    const what = call.order ? 'no reply came' : 'it could not be sent';
    if (call.endsAt < call.dueAt) this.abandon(call, 'UNAVAILABLE', `there is no connection${why}`, trouble);
    else this.abandon(call, 'TIMEOUT', `${what} within ${call.timeoutMs} ms${why}`, trouble);
    return true;
  }

  private fail(call: Call, failure: Failure): void {
    this.remove(call);
    call.parcel.settle();
    call.route.failed(call, failure);
  }

  private remove(call: Call): void {
    this.awaited.delete(call);
    this.waiting.delete(call);
    this.heldBytes -= call.payload.length;
    if (!call.order) return;
    this.sent.delete(call.order | 0);
    if (this.lastOrder - call.order > 2 ** 31) this.stale.add(call.order | 0);
    this.laterCalls.note(call, call.order);
    this.refund(call);
    this.unacknowledged++;
    this.link.wake();
  }

  private refund(call: Call): void {
    this.charged -= call.charge;
    call.charge = 0;
  }
}
