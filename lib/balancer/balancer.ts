import type { PayloadFormat } from '../codec/format.js';
import { type Failure, refusal } from '../contract/errors.js';
import type { CallPort } from '../dispatch/remote-method.js';
import type { CallIds } from '../session/call-id.js';
import { Alarm, nextScan } from '../session/clock.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import { nodeClock } from '../transport/node-clock.js';
import type { PlainClientFactory } from '../client/plain-client.js';
import type { ClientLimits, ClientSettings } from '../client/options.js';
import { Attempts } from './attempts.js';
import type { Backend } from './backend.js';
import { BackendSet, type BackendSetListener } from './backend-set.js';
import type { BalancedCall } from './balanced-call.js';
import { ClusterResends } from './cluster-resends.js';
import type { Placement } from './placement.js';
import { SlotRouter } from './slot-router.js';
import { WaitingCalls } from './waiting-calls.js';

/**
 * Owns the calls of a client of several servers. A call gets an attempt on a backend as soon as one can take it: its
 * slot's if it has a key, and otherwise one that is not busy. Until then, and between attempts, it waits here.
 */
export class Balancer implements CallPort, BackendSetListener {
  readonly clock = nodeClock;
  readonly format: PayloadFormat;
  readonly limits: ClientLimits;
  readonly callIds: CallIds;
  readonly address: string;
  readonly backends: BackendSet;
  private readonly waiting = new WaitingCalls();
  private readonly resends: ClusterResends;
  private readonly attempts: Attempts;
  private readonly slots: SlotRouter;
  private readonly nextCheck = new Alarm(nodeClock, () => this.checkSoon());
  /** Held while calls wait, to keep the process alive. */
  private readonly keepAlive = nodeClock.after(Infinity, () => {});
  private callsMade = 0;
  private checkIsDue = false;
  private closed = false;

  constructor(
    private readonly placement: Placement,
    readonly settings: ClientSettings,
    factory: PlainClientFactory,
  ) {
    this.format = factory.format;
    this.limits = settings.limits;
    this.address = placement.label;
    this.backends = new BackendSet(placement, settings, factory, this);
    this.callIds = this.backends.callIds;
    this.resends = new ClusterResends(this.callIds, {
      backends: () => this.backends.all,
      unsettled: () => [...this.attempts.movableCalls, ...this.waiting.all],
    });
    this.attempts = new Attempts(this.resends, (call) => this.onReturn(call));
    this.slots = new SlotRouter(placement.slots, this.backends, this.waiting, this.attempts);
  }

  /** The calls that have no attempt. */
  get callsWaiting(): number {
    return this.waiting.size;
  }

  /** Takes a call of a `BalancedMethod`, which has copied the payload already. */
  send(request: OutgoingCall<BalancedCall>): void {
    const call = request.attachment!;
    if (this.closed) return call.fail(refusal('CANCELLED', 'the client is closed'));
    call.order = ++this.callsMade;
    if (call.keyed ? this.slots.trySend(call) : this.trySendKeyless(call)) return;
    const { maxQueuedBytes } = this.limits;
    if (this.waiting.bytes + call.payload.length > maxQueuedBytes) {
      const detail = `the calls that have not settled would exceed the limit maxQueuedBytes (${maxQueuedBytes})`;
      return call.fail(refusal('OVERLOADED', detail));
    }
    this.waiting.add(call);
    this.checkSoon();
  }

  cancel(request: OutgoingCall<BalancedCall>, reason: unknown): void {
    const call = request.attachment!;
    const detail = 'its signal was aborted';
    if (call.backend !== undefined)
      return call.backend.client.abandon(call.attempt!, 'CANCELLED', detail, reason);
    this.waiting.fail(call, refusal('CANCELLED', detail, reason));
    this.checkSoon();
  }

  cancelAll(): void {
    for (const { client } of this.backends.all) client.cancelAll();
    this.failWaiting(refusal('CANCELLED', 'cancelAll() was called'));
  }

  close(): Promise<void> {
    this.closed = true;
    this.waiting.failAll(refusal('CANCELLED', 'the client was closed'));
    this.resends.close();
    this.nextCheck.clear();
    this.keepAlive.cancel();
    return this.backends.close();
  }

  onChange(): void {
    this.slots.update(this.placement.slots);
    const silent = this.backends.all.filter(
      ({ lost, address, client }) => client.store !== undefined && (lost || !this.placement.lists(address)),
    );
    if (silent.length > 0) this.slots.followSlots(new Set(silent));
    this.checkSoon();
  }

  onWelcome(backend: Backend): void {
    this.resends.welcomed(backend);
    this.attempts.welcomed(backend);
  }

  /** Those that it would send in its next client session must not pass those that have come back. */
  onSessionEnded(backend: Backend): void {
    this.attempts.withdrawResendable((call) => call.backend === backend);
  }

  onUnusable(backend: Backend): void {
    this.attempts.withdraw(backend);
  }

  onRejected({ code, detail, cause }: Failure): void {
    this.failWaiting(refusal(code, detail, cause));
  }

  private trySendKeyless(call: BalancedCall): boolean {
    const backend = call.pinnedTo ?? this.backends.leastBusy();
    if (backend === undefined) return false;
    this.waiting.remove(call);
    this.attempts.start(call, backend);
    return true;
  }

  /** The call was admitted when it was made, so `maxQueuedBytes` does not refuse it here. */
  private onReturn(call: BalancedCall): void {
    if (call.keyed) this.slots.suspend(call);
    this.waiting.add(call);
    this.checkSoon();
  }

  private failWaiting(failure: Failure): void {
    this.waiting.failAll(failure);
    this.checkSoon();
  }

  private checkSoon(): void {
    if (this.checkIsDue) return;
    this.checkIsDue = true;
    this.clock.defer(() => this.checkWaiting());
  }

  /** Fails the waiting calls whose time is up, and sends those that a backend can take. */
  private checkWaiting(): void {
    if (this.closed) return;
    this.checkIsDue = false;
    const { waiting } = this;
    const now = this.clock.now();
    const nextDeadline = waiting.expire(now, () => this.whyWaiting());
    for (const call of waiting.all) if (!call.keyed && !this.trySendKeyless(call)) break;
    const nextAt = Math.min(nextDeadline, this.slots.sendWaiting(now), this.applyReconnectTimeout(now));
    this.keepAlive.hold(waiting.size > 0);
    if (waiting.size === 0) return this.nextCheck.clear();
    this.nextCheck.fireBy(nextScan(nextAt, now, waiting.size));
    this.backends.reconnectSoon();
  }

  /** Fails the calls that have waited for `reconnectTimeoutMs` with every server lost or closing. Returns when the next will have. */
  private applyReconnectTimeout(now: number): number {
    const { reconnectTimeoutMs } = this.settings;
    if (reconnectTimeoutMs === Infinity || !this.backends.all.every(({ dead }) => dead)) return Infinity;
    const cause = this.whyWaiting();
    const failure = refusal('UNAVAILABLE', `there is no connection (${cause.message})`, cause);
    return this.waiting.failMadeBy(now - reconnectTimeoutMs, failure) + reconnectTimeoutMs;
  }

  private whyWaiting(): Error {
    return this.backends.trouble ?? new Error('no server that can be reached is serving it');
  }
}
