import type { Failure } from '../contract/errors.js';
import { mayRunAgain } from '../session/later-calls.js';
import { Flag, OutgoingCall } from '../session/outgoing-call.js';
import { OTHER_STORE } from '../session/resends.js';
import { nodeClock } from '../transport/node-clock.js';
import type { Backend } from './backend.js';
import type { BalancedCall } from './balanced-call.js';
import { CallSet } from './call-set.js';
import { type ClusterResends, isLost, isResendable, mayGoTo } from './cluster-resends.js';

/** Makes attempts on backends, and decides when one ends whether that settles its call or the call goes elsewhere. */
export class Attempts {
  /** The calls in flight that may yet go to another backend: all but the pinned and the superseded. */
  private readonly movable = new CallSet();

  /** @param onReturn Takes a call whose attempt has ended without settling it. */
  constructor(
    private readonly resends: ClusterResends,
    private readonly onReturn: (call: BalancedCall) => void,
  ) {}

  get movableCalls(): BalancedCall[] {
    return this.movable.all;
  }

  /** @param resumesSlot No earlier call in its slot is going to be sent again. */
  start(call: BalancedCall, backend: Backend, resumesSlot = false): void {
    if (backend.connected && !mayGoTo(backend, call)) return call.fail(OTHER_STORE);
    const { request } = call;
    const method = call.methodOn(backend);
    const hasWaited = call.madeAt !== Infinity;
    const timeoutMs = hasWaited ? Math.max(1, Math.ceil(call.deadline - nodeClock.now())) : request.timeoutMs;
    const attempt: OutgoingCall = new OutgoingCall(
      method,
      timeoutMs,
      (value) => this.onResult(call, value),
      (error, failure) => this.onError(call, attempt, error, failure),
    );
    attempt.flags = request.flags & Flag.IDEMPOTENCY_KEY;
    if (call.keyed) attempt.flags = request.flags | Flag.ROUTED | (resumesSlot ? Flag.RESUMES : 0);
    if (call.storeId !== undefined) attempt.flags |= Flag.RESENT;
    if (hasWaited) attempt.flags |= Flag.ADMITTED;
    attempt.callNumber = request.callNumber;
    attempt.mayHaveRun = request.mayHaveRun;
    attempt.asyncContext = request.asyncContext;
    call.backend = backend;
    call.attempt = attempt;
    if (call.pinnedTo === undefined) this.movable.add(call);
    call.start(attempt, method);
  }

  /**
   * Takes back from a backend the calls that may run elsewhere. The rest stay, for retransmission to its server, and so
   * do those to stateful services, which can only follow their slots.
   */
  withdraw(backend: Backend, wanted: (call: BalancedCall) => boolean = () => true): void {
    const repeatable = new Set(backend.client.repeatableAttempts());
    if (repeatable.size > 0)
      this.takeBack(
        this.movable.all.filter(
          (call) => repeatable.has(call.attempt!) && !isResendable(call) && wanted(call),
        ),
      );
  }

  /** Takes back calls to stateful services, whether they have run or not. */
  withdrawResendable(wanted: (call: BalancedCall) => boolean): void {
    this.takeBack(this.movable.all.filter((call) => isResendable(call) && wanted(call)));
  }

  /** Fails the resends that have waited for a backend, if its server cannot look them up. */
  welcomed(backend: Backend): void {
    for (const call of this.movable.all)
      if (call.backend === backend && !mayGoTo(backend, call) && this.movable.delete(call))
        backend.client.abandon(call.attempt!, OTHER_STORE.code, OTHER_STORE.detail);
  }

  /** Later calls in its slot are going ahead of this one, so its attempt is its last, and must not start late. */
  supersede(call: BalancedCall): void {
    if (this.movable.delete(call)) call.backend!.client.supersede(call.attempt!);
  }

  private takeBack(calls: BalancedCall[]): void {
    for (const call of calls.sort((a, b) => a.order - b.order)) {
      call.withdrawn = true;
      call.backend!.client.abandon(call.attempt!, 'UNAVAILABLE', 'the server cannot be reached');
    }
  }

  private onResult(call: BalancedCall, value: unknown): void {
    this.movable.delete(call);
    this.resends.attempted(call);
    call.resolve(value);
  }

  /** @param failure Unset for an error that the handler threw. */
  private onError(call: BalancedCall, attempt: OutgoingCall, error: unknown, failure?: Failure): void {
    // An abandoned attempt with references fails once more when its client session ends.
    if (call.attempt !== attempt) return;
    const storeId = isResendable(call) ? call.backend!.client.store!.id : undefined;
    const moves =
      this.movable.delete(call) &&
      call.intact &&
      failure !== undefined &&
      (call.withdrawn ||
        (storeId !== undefined && isLost(failure)) ||
        belongsElsewhere(attempt, failure, call.backend!));
    call.backend = call.attempt = undefined;
    this.resends.attempted(call);
    if (!moves) return call.reject(error);
    if (failure.outcome !== 'not-executed' && !attempt.method.readonly) call.storeId ??= storeId;
    call.withdrawn = false;
    call.madeAt = Math.min(call.madeAt, attempt.madeAt);
    call.request.mayHaveRun = attempt.mayHaveRun || failure.outcome !== 'not-executed';
    this.onReturn(call);
  }
}

/** Whether the server refused an attempt that another may take: it lacks the key's slot, or is shutting down. */
function belongsElsewhere(attempt: OutgoingCall, { code, outcome }: Failure, backend: Backend): boolean {
  // Only the backend's client knew what had run behind the attempt, so assume that something has.
  const overtaken = true;
  return (
    (code === 'NOT_OWNER' || (code === 'UNAVAILABLE' && backend.dead)) &&
    mayRunAgain(attempt, outcome !== 'not-executed', overtaken)
  );
}
