import { Flag, KEYED, type OutgoingCall } from '../session/outgoing-call.js';
import { isMovable } from './movable-caller.js';
import type { Seat } from './seat.js';

/** A slot whose calls wait in the lobby. */
interface Lane {
  /** Since when calls in flight have held it up. */
  blockedAt: number;
  /** When its calls were last sent, and how long after that they may be sent again. */
  sentAt: number;
  pauseMs: number;
}

export interface LaneHost {
  readonly seats: ReadonlyMap<string, Seat>;
  /** The server for a slot, if it has one that can be reached. */
  seatFor(slot: number): Seat | undefined;
  /** Takes a call from the lobby to this server. */
  dispatch(call: OutgoingCall, seat: Seat): void;
}

// A server answers at once for a slot that it no longer has, unless it hangs or the handler is slow.
const GRACE_MS = 2000;
const BLOCKED_CHECK_MS = 2;
const FIRST_PAUSE_MS = 2;
const MAX_PAUSE_MS = 250;

/**
 * Keeps each slot's calls in order while the slot has no sure server. They wait until the calls in flight for it
 * have settled or come back, and then go on together, oldest first.
 */
export class Lanes {
  mask: number;
  /** By slot, the server that its calls go straight to. */
  direct: (Seat | undefined)[] = [];
  private readonly lanes = new Map<number, Lane>();

  constructor(
    private readonly host: LaneHost,
    slots: number,
  ) {
    this.mask = slots - 1;
    this.review(slots, () => undefined);
  }

  /** The slots may have other owners now. */
  review(slots: number, ownerOf: (slot: number) => string | undefined): void {
    if (slots !== this.direct.length) this.direct = new Array<Seat | undefined>(slots).fill(undefined);
    this.mask = slots - 1;
    for (const [slot, seat] of this.direct.entries())
      if (seat !== undefined && (seat.dead || seat.address !== ownerOf(slot))) this.direct[slot] = undefined;
    for (const lane of this.lanes.values()) lane.pauseMs = Math.min(lane.pauseMs, FIRST_PAUSE_MS);
  }

  /** The server for a slot's very first call, which has nothing to wait for. */
  inaugurate(call: OutgoingCall): Seat | undefined {
    const slot = call.hash & this.mask;
    if (this.lanes.has(slot)) return undefined;
    this.laneOf(slot, 0);
    call.flags |= Flag.RESUMES;
    return (this.direct[slot] = this.host.seatFor(slot));
  }

  block({ hash }: OutgoingCall): void {
    this.direct[hash & this.mask] = undefined;
  }

  /** Sends on what it can of the lobby's keyed calls. Returns when to look again. */
  advance(waiting: readonly OutgoingCall[], now: number): number {
    const queues = this.bySlot(waiting);
    let inFlight: Map<number, OutgoingCall[]> | undefined;
    let nextAt = Infinity;
    for (const [slot, queue] of queues) {
      const lane = this.laneOf(slot, now);
      const seat = this.host.seatFor(slot);
      if (seat === undefined) continue;
      if (now < lane.sentAt + lane.pauseMs) {
        nextAt = Math.min(nextAt, lane.sentAt + lane.pauseMs);
        continue;
      }
      inFlight ??= this.bySlot(
        [...this.host.seats.values()].flatMap(({ caller }) => caller.calls()).filter(isMovable),
      );
      if (this.isHeldUp(slot, lane, seat, inFlight.get(slot) ?? [], now)) {
        nextAt = Math.min(nextAt, now + BLOCKED_CHECK_MS);
        continue;
      }
      for (const call of inFlight.get(slot) ?? []) call.flags |= Flag.PASSED;
      lane.blockedAt = Infinity;
      lane.sentAt = now;
      lane.pauseMs = Math.min(Math.max(lane.pauseMs * 2, FIRST_PAUSE_MS), MAX_PAUSE_MS);
      this.direct[slot] = seat;
      for (const [at, call] of queue.sort((a, b) => a.order - b.order).entries()) {
        call.flags = at === 0 ? call.flags | Flag.RESUMES : call.flags & ~Flag.RESUMES;
        this.host.dispatch(call, seat);
      }
    }
    return nextAt;
  }

  private laneOf(slot: number, now: number): Lane {
    let lane = this.lanes.get(slot);
    if (lane === undefined)
      this.lanes.set(slot, (lane = { blockedAt: Infinity, sentAt: -Infinity, pauseMs: 0 }));
    // Its last calls were taken, or there were none for a long time.
    if (now - lane.sentAt > 2 * GRACE_MS) lane.pauseMs = 0;
    return lane;
  }

  private isHeldUp(
    slot: number,
    lane: Lane,
    next: Seat,
    inFlight: readonly OutgoingCall[],
    now: number,
  ): boolean {
    const seats = new Set(inFlight.map(({ via }) => via as Seat).filter((seat) => !seat.lost));
    if (seats.size === 0) return false;
    lane.blockedAt = Math.min(lane.blockedAt, now);
    if (now - lane.blockedAt < GRACE_MS) return true;
    seats.delete(next);
    for (const seat of seats)
      seat.withdraw(({ flags, hash }) => (flags & KEYED) !== 0 && (hash & this.mask) === slot);
    // What has come back goes first, at the next look.
    return inFlight.some(({ via, stage }) => via === undefined || stage === 'settled');
  }

  private bySlot(calls: readonly OutgoingCall[]): Map<number, OutgoingCall[]> {
    const groups = new Map<number, OutgoingCall[]>();
    for (const call of calls) {
      if ((call.flags & KEYED) === 0) continue;
      const slot = call.hash & this.mask;
      if (groups.get(slot)?.push(call) === undefined) groups.set(slot, [call]);
    }
    return groups;
  }
}
