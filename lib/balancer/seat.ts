import { CLOSING, MISROUTED } from '../session/native/format.js';
import type { Failure } from '../contract/errors.js';
import { Alarm } from '../session/clock.js';
import { Flag, type OutgoingCall } from '../session/outgoing-call.js';
import { createLink } from '../client/dial.js';
import type { Link, LinkWatcher } from '../client/link.js';
import type { ClientSettings } from '../client/options.js';
import { isMovable, MovableCaller } from './movable-caller.js';

export interface SeatHost {
  /** Where calls wait for a server. */
  readonly lobby: MovableCaller;
  /** A server has come, gone or lost its connection. */
  seatChanged(seat: Seat): void;
  turnedAway(failure: Failure): void;
  /** This call is on its way back to the lobby, and later ones in its slot must wait behind it. */
  returning(call: OutgoingCall): void;
}

// A cut is repaired sooner, and a key should not leave its server for one.
const DEAD_AFTER_MS = 1000;

/** One server of several: the link to it, and whether it can be counted on. */
export class Seat implements LinkWatcher {
  readonly link: Link;
  readonly caller: MovableCaller;
  connected = false;
  /** It cannot be reached, or is shutting down. */
  dead = false;
  /** Whether the first attempt to connect is over. */
  tried = false;
  private hasAnswered = false;
  private readonly patience: Alarm;

  constructor(
    private readonly host: SeatHost,
    readonly address: string,
    settings: ClientSettings,
  ) {
    this.link = createLink(address, settings, MovableCaller);
    this.caller = this.link.caller as MovableCaller;
    this.link.watcher = this;
    this.patience = new Alarm(this.link.clock, () => this.die());
    this.patience.fireWithin(DEAD_AFTER_MS);
    this.link.redialer.open();
  }

  /** No reply is to be expected from it. */
  get lost(): boolean {
    return this.dead && !this.connected;
  }

  /** Whether closing it would end a call, a reference or a stream. */
  get inUse(): boolean {
    const { exports, imports } = this.link.responder.counterpart;
    return this.caller.outstanding + exports.size + imports.size > 0;
  }

  onReady(): void {
    this.patience.clear();
    this.connected = this.tried = this.hasAnswered = true;
    this.dead = false;
    this.host.seatChanged(this);
  }

  onDown(refused: boolean, opened: boolean): void {
    this.connected = false;
    this.tried ||= refused;
    // A run of cuts may be a bad network, so a server that has answered before gets its time.
    if (this.dead || (refused && !(opened && this.hasAnswered))) return this.die();
    this.patience.fireWithin(DEAD_AFTER_MS);
    this.link.redialer.hurry();
    this.host.seatChanged(this);
  }

  onGivingUp(): void {
    this.die();
  }

  onTurnedAway(failure: Failure): void {
    this.dead = this.tried = true;
    this.connected = false;
    this.withdraw();
    this.host.turnedAway(failure);
  }

  onRefusal(xid: number, status: number): boolean {
    if (status === CLOSING && !this.dead) {
      this.dead = true;
      this.host.seatChanged(this);
    }
    const call = this.caller.find(xid);
    // A call with references must first take those back, which its own route does.
    if ((status !== CLOSING && status !== MISROUTED) || call === undefined) return false;
    if (!isMovable(call) || call.flags & Flag.HAS_REFERENCES) return false;
    call.flags |= Flag.NOT_RUN;
    this.sendBack(call);
    return true;
  }

  /** Sends back to the lobby what is safe to run elsewhere. The rest stays, for retransmission to this server. */
  withdraw(wanted: (call: OutgoingCall) => boolean = () => true): void {
    for (const call of this.caller.withdrawable().filter(wanted)) {
      if (call.flags & Flag.HAS_REFERENCES)
        this.caller.abandon(call, 'UNAVAILABLE', 'the server cannot be reached');
      else this.sendBack(call);
    }
  }

  close(): Promise<void> {
    this.link.watcher = undefined;
    this.patience.clear();
    return this.link.close();
  }

  private sendBack(call: OutgoingCall): void {
    this.host.returning(call);
    this.caller.handOver(call, this.host.lobby);
  }

  private die(): void {
    this.dead = true;
    this.withdraw();
    this.host.seatChanged(this);
  }
}
