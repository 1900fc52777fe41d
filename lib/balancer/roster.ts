import { type Failure, refusal, toRpcError } from '../contract/errors.js';
import { Alarm } from '../session/clock.js';
import { nodeClock } from '../transport/node-clock.js';
import type { ClientSettings } from '../client/options.js';
import { StateWatch } from '../client/state.js';
import type { Placement } from './placement.js';
import { Seat, type SeatHost } from './seat.js';

export interface RosterHost extends Omit<SeatHost, 'seatChanged'> {
  /** A slot or a keyless call may have another server now. */
  changed(): void;
}

// Keyless calls are spread over this many servers. The others are dialled when a key leads to them.
const WARM_SEATS = 16;
// How long `open` waits for the other servers once one has answered.
const STRAGGLER_MS = 250;
const RETIRE_CHECK_MS = 250;

/** The servers that a pool has links to. It follows the placement, and knows which of them are alive. */
export class Roster implements SeatHost {
  readonly seats = new Map<string, Seat>();
  readonly state = new StateWatch();
  readonly lobby: SeatHost['lobby'];
  readonly returning: SeatHost['returning'];
  /** Prepares each new link. */
  onSeat: ((seat: Seat) => void) | undefined;
  private ready: Seat[] = [];
  private turn = 0;
  private objection: Failure | undefined;
  private onChanged: (() => void) | undefined;
  private readonly closings = new Set<Promise<void>>();
  private readonly retirement = new Alarm(nodeClock, () => this.retire());

  constructor(
    private readonly host: RosterHost,
    private readonly placement: Placement,
    private readonly settings: ClientSettings,
  ) {
    this.lobby = host.lobby;
    this.returning = (call) => host.returning(call);
  }

  get trouble(): Error | undefined {
    for (const { link, lost } of this.seats.values())
      if (lost && link.trouble !== undefined)
        return new Error(`${link.address}: ${link.trouble.message}`, { cause: link.trouble });
    return (
      this.placement.trouble ??
      (this.placement.addresses.length === 0 ? new Error('it has no servers') : undefined)
    );
  }

  get allLost(): boolean {
    return [...this.seats.values()].every((seat) => seat.lost);
  }

  /** Resolves when a client session is ready, and the other servers have had a moment. */
  open(): Promise<void> {
    const { connectTimeoutMs, patient } = this.settings;
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        this.onChanged = undefined;
        timer.cancel();
        stragglers.clear();
        if (this.ready.length > 0) return resolve();
        const { trouble } = this;
        const detail = `no server answered (${trouble?.message ?? `within ${connectTimeoutMs} ms`})`;
        reject(
          toRpcError(
            `Cannot connect to ${this.placement.label}`,
            this.objection ?? refusal('UNAVAILABLE', detail, trouble),
          ),
        );
      };
      const timer = nodeClock.after(connectTimeoutMs, finish);
      const stragglers = new Alarm(nodeClock, () => this.ready.length > 0 && finish());
      timer.hold(true);
      this.onChanged = () => {
        const allTried = [...this.seats.values()].every((seat) => seat.tried);
        const hopeless = this.allLost && (!patient || this.objection !== undefined);
        if (allTried && (this.ready.length > 0 || hopeless)) finish();
        else if (this.ready.length > 0) stragglers.fireWithin(STRAGGLER_MS);
      };
      this.placement.watch(() => this.review());
      this.review();
    });
  }

  /** The less busy of two, which come round in turn. A server that hangs soon gets no more. */
  leastBusy(): Seat | undefined {
    const { ready } = this;
    if (ready.length < 2) return ready.at(0);
    const first = ready[(this.turn = (this.turn + 1) % ready.length)];
    const second = ready[(this.turn + 1) % ready.length];
    return second.caller.outstanding < first.caller.outstanding ? second : first;
  }

  ownerOf(slot: number): string | undefined {
    return this.placement.ownerOf(slot, this.isAlive);
  }

  seatAt(address: string): Seat {
    let seat = this.seats.get(address);
    if (seat !== undefined) return seat;
    seat = new Seat(this, address, this.placement.settingsFor?.(address) ?? this.settings);
    this.seats.set(address, seat);
    this.onSeat?.(seat);
    return seat;
  }

  /** Calls are waiting, so if no server is there, a long back-off is cut short. */
  hurry(): void {
    if (this.ready.length === 0) for (const { link } of this.seats.values()) link.redialer.hurry();
  }

  seatChanged(seat: Seat): void {
    if (seat.lost) this.placement.suspect?.();
    this.review();
  }

  turnedAway(failure: Failure): void {
    this.objection = failure;
    if (this.allLost) this.host.turnedAway(failure);
  }

  async close(): Promise<void> {
    this.state.set('closed');
    this.placement.close();
    this.retirement.clear();
    this.ready = [];
    await Promise.all([...this.closings, ...[...this.seats.values()].map((seat) => seat.close())]);
  }

  private readonly isAlive = (address: string): boolean => this.seats.get(address)?.dead !== true;

  private review(): void {
    if (this.state.current === 'closed') return;
    const { addresses } = this.placement;
    const unknown = addresses.filter((address) => !this.seats.has(address));
    let warm = addresses.filter(this.isAlive).length - unknown.length;
    for (; warm < WARM_SEATS && unknown.length > 0; warm++)
      this.seatAt(unknown.splice(Math.floor(nodeClock.random() * unknown.length), 1)[0]);
    this.ready = addresses
      .flatMap((address) => this.seats.get(address) ?? [])
      .filter((seat) => seat.connected && !seat.dead);
    if (this.ready.length > 0) this.state.set('connected');
    else if (this.state.current === 'connected') this.state.set('reconnecting', this.trouble);
    this.host.changed();
    this.retire();
    this.onChanged?.();
  }

  /** A server that is no longer listed keeps its link while that is in use and works. */
  private retire(): void {
    for (const [address, seat] of this.seats) {
      if (this.placement.lists(address)) continue;
      if (seat.inUse && !seat.lost) {
        this.retirement.fireWithin(RETIRE_CHECK_MS);
        continue;
      }
      this.seats.delete(address);
      seat.withdraw();
      seat.caller.abandonAll('UNAVAILABLE', `the server is no longer part of ${this.placement.label}`);
      const closing = seat.close().then(() => void this.closings.delete(closing));
      this.closings.add(closing);
    }
  }
}
