import { classicFormat } from '../classic/marshal/format.js';
import { nativeFormat } from '../session/native/format.js';
import type { PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import { type Failure, refusal, type RpcErrorCode } from '../contract/errors.js';
import type { CallPort } from '../dispatch/remote-method.js';
import type { CallerHost } from '../session/caller.js';
import { Alarm, nextScan, type Timer } from '../session/clock.js';
import { Outbox } from '../session/outbox.js';
import { Flag, KEYED, type OutgoingCall } from '../session/outgoing-call.js';
import { nodeClock } from '../transport/node-clock.js';
import type { ClientLimits, ClientSettings } from '../client/options.js';
import type { Cloakroom } from './cloakroom.js';
import { type LaneHost, Lanes } from './lanes.js';
import { MovableCaller } from './movable-caller.js';
import type { Placement } from './placement.js';
import { Roster, type RosterHost } from './roster.js';
import type { Seat } from './seat.js';

/** The attachment of a call with references, which is encoded anew for each server. */
export interface Errand {
  readonly cloakroom: Cloakroom;
  attempt(seat: Seat): void;
}

/** Sends each call to one of several servers, and moves it to another when that is safe. */
export class Pool implements CallPort, CallerHost, LaneHost, RosterHost {
  readonly clock = nodeClock;
  readonly format: PayloadFormat;
  readonly limits: ClientLimits;
  readonly address: string;
  readonly maxQueuedBytes: number;
  readonly roster: Roster;
  /** A caller that never has a connection. It keeps the deadlines of the calls that wait for a server. */
  readonly lobby: MovableCaller = new MovableCaller(this, 1);
  readonly outbox = new Outbox();
  readonly holdsOutbox = true;
  readonly onAnswered = undefined;
  private readonly lanes: Lanes;
  private readonly nextLook: Alarm = new Alarm(nodeClock, () => this.wake());
  private readonly anchor: Timer = nodeClock.after(Infinity, () => {});
  private issued = 0;
  private awake = false;
  private closed = false;

  constructor(
    private readonly placement: Placement,
    readonly settings: ClientSettings,
  ) {
    this.format = settings.dialect === 'classic' ? classicFormat : nativeFormat;
    this.limits = settings.limits;
    this.maxQueuedBytes = settings.limits.maxQueuedBytes;
    this.address = placement.label;
    this.lanes = new Lanes(this, placement.slots);
    this.roster = new Roster(this, placement, settings);
  }

  get seats(): ReadonlyMap<string, Seat> {
    return this.roster.seats;
  }

  get trouble(): Error {
    return this.roster.trouble ?? new Error('no server that can be reached is serving it');
  }

  /** The server that a new call can go straight to, if there is one. */
  choose(call: OutgoingCall): Seat | undefined {
    call.order = ++this.issued;
    if ((call.flags & KEYED) === 0) return this.roster.leastBusy();
    call.flags |= Flag.ROUTED;
    const seat = this.lanes.direct[call.hash & this.lanes.mask];
    return seat !== undefined || this.closed || this.lobby.outstanding > 0
      ? seat
      : this.lanes.inaugurate(call);
  }

  send(call: OutgoingCall, region: Region, start: number, end: number): void {
    const seat = (call.via = this.choose(call));
    if (seat !== undefined) seat.link.send(call, region, start, end);
    else this.hold(call, region, start, end);
  }

  hold(call: OutgoingCall, region: Region, start: number, end: number): void {
    if (this.closed) call.route.failed(call, refusal('CANCELLED', 'the client is closed'));
    else this.lobby.start(call, region, start, end);
  }

  cancel(call: OutgoingCall, reason: unknown): void {
    const caller = (call.via as Seat | undefined)?.caller ?? this.lobby;
    caller.abandon(call, 'CANCELLED', 'its signal was aborted', reason);
  }

  abandonAll(code: RpcErrorCode, detail: string): void {
    for (const { caller } of this.seats.values()) caller.abandonAll(code, detail);
    this.lobby.abandonAll(code, detail);
  }

  close(): Promise<void> {
    this.closed = true;
    this.lanes.direct.fill(undefined);
    this.lobby.close('CANCELLED', 'the client was closed');
    this.nextLook.clear();
    this.anchor.cancel();
    return this.roster.close();
  }

  wake(): void {
    if (this.awake) return;
    this.awake = true;
    this.clock.defer(this.endTurn);
  }

  changed(): void {
    this.lanes.review(this.placement.slots, (slot) => this.roster.ownerOf(slot));
    this.wake();
  }

  turnedAway({ code, detail, cause }: Failure): void {
    this.lobby.abandonAll(code, detail, cause);
  }

  returning(call: OutgoingCall): void {
    call.via = undefined;
    if (call.flags & KEYED) this.lanes.block(call);
  }

  seatFor(slot: number): Seat | undefined {
    const address = this.roster.ownerOf(slot);
    const seat = address === undefined ? undefined : this.roster.seatAt(address);
    if (seat?.dead !== true) return seat;
    seat.link.redialer.hurry();
    return undefined;
  }

  dispatch(call: OutgoingCall, seat: Seat): void {
    call.via = seat;
    if (call.attachment === undefined) return this.lobby.handOver(call, seat.caller);
    this.lobby.take(call);
    (call.attachment as Errand).attempt(seat);
  }

  private readonly endTurn = (): void => {
    if (this.closed) return;
    const { lobby } = this;
    const now = this.clock.now();
    lobby.endTurn();
    this.awake = false;
    const waiting = lobby.calls();
    for (const call of waiting) {
      const seat = call.flags & KEYED ? undefined : this.roster.leastBusy();
      if (seat !== undefined) this.dispatch(call, seat);
    }
    const nextAt = Math.min(this.lanes.advance(waiting, now), this.giveUp(now));
    this.nextLook.fireBy(nextScan(nextAt, now, waiting.length));
    this.anchor.hold(lobby.outstanding > 0);
    if (lobby.outstanding > 0) this.roster.hurry();
  };

  /** Applies `reconnectTimeoutMs`, and returns when it must next. */
  private giveUp(now: number): number {
    const { reconnectTimeoutMs } = this.settings;
    if (reconnectTimeoutMs === Infinity || !this.roster.allLost) return Infinity;
    const { trouble } = this;
    const detail = `there is no connection (${trouble.message})`;
    return (
      this.lobby.abandonMadeBy(now - reconnectTimeoutMs, 'UNAVAILABLE', detail, trouble) + reconnectTimeoutMs
    );
  }
}
