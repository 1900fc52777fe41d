import { Backoff } from '../session/backoff.js';
import type { Attempts } from './attempts.js';
import type { Backend } from './backend.js';
import type { BackendSet } from './backend-set.js';
import type { BalancedCall } from './balanced-call.js';
import { isResendable } from './cluster-resends.js';
import type { WaitingCalls } from './waiting-calls.js';

// A server answers at once for a slot that it no longer has, unless it hangs or the handler is slow.
const DRAIN_TIMEOUT_MS = 2000;
const DRAIN_CHECK_MS = 2;
const FIRST_PAUSE_MS = 2;
const MAX_PAUSE_MS = 250;
// After this long, the calls that a slot last sent were evidently taken, and its back-off starts again.
const QUIET_MS = 2 * DRAIN_TIMEOUT_MS;

/** A call to a stateful service may yet come back, and could not be sent again behind a later one for its key. */
function precedesAny(inFlight: readonly BalancedCall[], waiting: readonly BalancedCall[]): boolean {
  const keyOf = ({ request }: BalancedCall): string => `${request.method.objectHash} ${request.hash}`;
  const keys = new Set(inFlight.filter(isResendable).map(keyOf));
  return keys.size > 0 && waiting.some((call) => keys.has(keyOf(call)));
}

/** When a slot's waiting calls may next be sent. */
class SlotTiming {
  /** Since when the slot has waited for its calls in flight. */
  drainingSince = Infinity;
  private sentAt = -Infinity;
  private pauseMs = 0;
  /** A server may refuse the calls again and again, until the placement catches up. */
  private readonly backoff = new Backoff(FIRST_PAUSE_MS, MAX_PAUSE_MS);

  get sendableAt(): number {
    return this.sentAt + this.pauseMs;
  }

  sent(now: number): void {
    if (now - this.sentAt > QUIET_MS) this.backoff.reset();
    this.drainingSince = Infinity;
    this.sentAt = now;
    this.pauseMs = this.backoff.nextMs();
  }

  shortenPause(): void {
    this.pauseMs = Math.min(this.pauseMs, FIRST_PAUSE_MS);
    this.backoff.reset();
  }
}

/**
 * Sends keyed calls to the backends of their slots, in order. While a slot's backend is in doubt, its calls wait until
 * those in flight for it have settled or come back, and then go on together, oldest first.
 */
export class SlotRouter {
  /** By slot, the backend that its calls go straight to. The length is a power of two. */
  private routes: (Backend | undefined)[] = [];
  /** For each slot that has had a call. */
  private readonly timings = new Map<number, SlotTiming>();

  constructor(
    slots: number,
    private readonly backends: BackendSet,
    private readonly waiting: WaitingCalls,
    private readonly attempts: Attempts,
  ) {
    this.update(slots);
  }

  /** The slots may have other owners now. */
  update(slots: number): void {
    if (slots !== this.routes.length) this.routes = new Array<Backend | undefined>(slots).fill(undefined);
    for (const [slot, backend] of this.routes.entries()) {
      if (backend !== undefined && (backend.dead || backend.address !== this.backends.ownerOf(slot)))
        this.routes[slot] = undefined;
    }
    for (const timing of this.timings.values()) timing.shortenPause();
  }

  /** Takes back the calls to stateful services from servers that have lost their slots, and may never say so. */
  followSlots(silent: ReadonlySet<Backend>): void {
    this.attempts.withdrawResendable(
      (call) =>
        silent.has(call.backend!) && call.backend!.address !== this.backends.ownerOf(this.slotOf(call)),
    );
  }

  /** Sends a new call, unless it has to wait. Returns whether it did. */
  trySend(call: BalancedCall): boolean {
    const slot = this.slotOf(call);
    const known = this.routes[slot];
    const backend = known ?? this.routeFirstCall(slot);
    if (backend !== undefined) this.attempts.start(call, backend, known === undefined);
    return backend !== undefined;
  }

  /** A call has come back from its backend, so later calls in its slot must wait behind it. */
  suspend(call: BalancedCall): void {
    this.routes[this.slotOf(call)] = undefined;
  }

  /** Sends what it can of the keyed calls that wait. Returns when to try again. */
  sendWaiting(now: number): number {
    let inFlightBySlot: Map<number, BalancedCall[]> | undefined;
    let nextAt = Infinity;
    for (const [slot, calls] of this.bySlot(this.waiting.all)) {
      const timing = this.timingOf(slot);
      const backend = this.backends.backendFor(slot);
      if (backend === undefined) continue;
      if (now < timing.sendableAt) {
        nextAt = Math.min(nextAt, timing.sendableAt);
        continue;
      }
      const inFlight = (inFlightBySlot ??= this.bySlot(this.attempts.movableCalls)).get(slot) ?? [];
      if (!this.drain(inFlight, timing, backend, now) || precedesAny(inFlight, calls)) {
        nextAt = Math.min(nextAt, now + DRAIN_CHECK_MS);
        continue;
      }
      for (const call of inFlight) if (!isResendable(call)) this.attempts.supersede(call);
      timing.sent(now);
      this.routes[slot] = backend;
      for (const [at, call] of calls.sort((a, b) => a.order - b.order).entries())
        if (this.waiting.remove(call)) this.attempts.start(call, backend, at === 0);
    }
    return nextAt;
  }

  /** A slot's very first call has nothing to wait for. */
  private routeFirstCall(slot: number): Backend | undefined {
    if (this.waiting.size > 0 || this.timings.has(slot)) return undefined;
    this.timingOf(slot);
    return (this.routes[slot] = this.backends.backendFor(slot));
  }

  /**
   * Returns true once a slot need not wait for its calls in flight. If they take too long, it withdraws those that can
   * go to `next`, and stops waiting for the rest.
   */
  private drain(inFlight: readonly BalancedCall[], timing: SlotTiming, next: Backend, now: number): boolean {
    const answering = new Set(inFlight.flatMap(({ backend }) => (backend?.lost === false ? backend : [])));
    if (answering.size === 0 && !inFlight.some(isResendable)) return true;
    timing.drainingSince = Math.min(timing.drainingSince, now);
    if (now - timing.drainingSince < DRAIN_TIMEOUT_MS) return false;
    answering.delete(next);
    const wanted = new Set(inFlight);
    for (const backend of answering) this.attempts.withdraw(backend, (call) => wanted.has(call));
    if (inFlight.some((call) => call.backend !== next && isResendable(call)))
      this.attempts.withdrawResendable((call) => wanted.has(call) && call.backend !== next);
    // A call that has come back must go first, so the slot waits for one more check.
    return inFlight.every(({ backend }) => backend !== undefined);
  }

  private slotOf({ request }: BalancedCall): number {
    return request.hash & (this.routes.length - 1);
  }

  private timingOf(slot: number): SlotTiming {
    let timing = this.timings.get(slot);
    if (timing === undefined) this.timings.set(slot, (timing = new SlotTiming()));
    return timing;
  }

  /** Leaves out the keyless calls. */
  private bySlot(calls: readonly BalancedCall[]): Map<number, BalancedCall[]> {
    const groups = new Map<number, BalancedCall[]>();
    for (const call of calls) {
      if (!call.keyed) continue;
      const slot = this.slotOf(call);
      if (groups.get(slot)?.push(call) === undefined) groups.set(slot, [call]);
    }
    return groups;
  }
}
