import { type Failure, refusal } from '../../contract/errors.js';
import type { AnyType } from '../../contract/shape.js';
import type { Context } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { closeStreams } from '../../dispatch/stream-hold.js';
import { isThenable } from '../../dispatch/handler.js';
import type { Invocation } from '../../dispatch/hook.js';
import type { Clock } from '../../session/clock.js';
import type { IncomingCall } from '../../session/messages.js';
import { Flag } from '../../session/outgoing-call.js';
import { StatefulCalls } from './stateful-calls.js';

const NOT_OWNER = refusal('NOT_OWNER', 'this server does not serve the slot of its key');
const OUTLIVED_OWNERSHIP: Failure = {
  code: 'NOT_OWNER',
  outcome: 'executed',
  detail:
    'the server gave up the slot of its key while the handler ran, so its changes may not have been saved',
};

/** One server's turn at owning one slot, as one thread sees it. */
export interface SlotOwnership {
  readonly slot: number;
  readonly fence: number;
  /** The tickets of the handlers that have yet to finish. One that is taken out has outlived the ownership. */
  readonly running: Set<number>;
  stage: 'serving' | 'saving' | 'dropped';
}

type Ownerships = (SlotOwnership | undefined)[];
type Sender = Pick<IncomingCall, 'flags' | 'sessionId'>;

/** What every thread of a server in a cluster is given. */
export interface ClusterTerms {
  /** A power of two. */
  readonly slots: number;
  readonly handoverMs: number;
  /** In shared memory: until when the lease is certain to last, on the poll manager's clock. */
  readonly leaseEnd: Float64Array;
}

/** Lets a keyed call start on this thread only while the server has its slot, and the lease cannot have lapsed. */
export class SlotGate {
  /** Turns the hash of a key into its slot. */
  readonly mask: number;
  readonly stateful: StatefulCalls;
  /** By slot, those that are open. */
  private readonly owned: Ownerships;
  /** The same from before their hooks have loaded, for which a stateful service has no need to wait. */
  private readonly held: Ownerships;
  /**
   * By client session, a bit for each slot in which it has had a call refused. Its later calls there are refused
   * too, until it says that it has gone back to the first. Otherwise they could start ahead of that one.
   */
  private readonly refusedSlots = new Map<number, Int32Array>();

  /**
   * @param clockSkew What to add to a time on the poll manager's clock to get it on `clock`.
   * @param hasRefusedAll Calls may have been refused in every slot, as by a thread that this one replaces.
   */
  constructor(
    private readonly terms: ClusterTerms,
    private readonly clock: Clock,
    private readonly clockSkew: number,
    private hasRefusedAll: boolean,
  ) {
    this.mask = terms.slots - 1;
    this.owned = new Array<SlotOwnership | undefined>(terms.slots).fill(undefined);
    this.held = [...this.owned];
    this.stateful = new StatefulCalls(hasRefusedAll);
  }

  /** The clock is read for each call, because the process may have been stopped since the last. */
  get leaseHolds(): boolean {
    return this.clock.now() < this.terms.leaseEnd[0] + this.clockSkew;
  }

  /** See `DispatchHook`. */
  around(invocation: Invocation): unknown {
    const { call, handler, args, context } = invocation;
    if (handler.keyHasher === undefined) return invocation.proceed();
    const hash = handler.isShardedByKey ? call.hash : handler.keyHasher(args);
    if (handler.isStateful) return this.runStateful(invocation, hash);
    const ownership = this.enter(call, hash, this.owned, context);
    const { ticket } = call;
    const result = invocation.proceed(
      invocation.mayWait ? (run) => (this.recheck(ownership), run()) : undefined,
    );
    return isThenable(result) ? whileOwned(ownership, ticket, result, handler.method.result) : result;
  }

  hold(ownership: SlotOwnership): void {
    this.held[ownership.slot] = ownership;
  }

  open(ownership: SlotOwnership): void {
    this.owned[ownership.slot] = ownership;
  }

  close(slot: number): void {
    this.owned[slot] = this.held[slot] = undefined;
  }

  /** Calls in any slot are about to be refused, so each client session must say where it resumes. */
  refuseAll(): void {
    this.hasRefusedAll = true;
    this.refusedSlots.clear();
  }

  sessionEnded(sessionId: number): void {
    this.refusedSlots.delete(sessionId);
  }

  private runStateful(invocation: Invocation, hash: number): unknown {
    const { call, context } = invocation;
    const { sessionId, flags } = call;
    return this.stateful.run(invocation, () => {
      const ownership = this.enter({ sessionId, flags }, hash, this.held, context);
      return {
        tickets: ownership.running,
        recheck: () => this.recheck(ownership),
        isExclusive: () => ownership.stage !== 'dropped' && this.leaseHolds,
        onRefused: () => {
          if (flags & Flag.ROUTED && context!.peer.state !== 'closed')
            this.refusedSlotsOf(sessionId)[ownership.slot >> 5] |= 1 << ownership.slot;
        },
      };
    });
  }

  /** Throws `FailureError` unless the call may start. */
  private enter(call: Sender, hash: number, among: Ownerships, context: Context | undefined): SlotOwnership {
    const ownership = this.admit(call, hash & this.mask, among);
    if (ownership === undefined) throw new FailureError(NOT_OWNER);
    if (context !== undefined) {
      context.slot = ownership.slot;
      context.fence = ownership.fence;
    }
    return ownership;
  }

  /** An interceptor or a schema may have waited for as long as it took to lose the slot. */
  private recheck({ stage }: SlotOwnership): void {
    if (stage !== 'serving' || !this.leaseHolds) throw new FailureError(NOT_OWNER);
  }

  private admit({ flags, sessionId }: Sender, slot: number, among: Ownerships): SlotOwnership | undefined {
    const ownership = this.leaseHolds ? among[slot] : undefined;
    if ((flags & Flag.ROUTED) === 0) return ownership;
    if (ownership !== undefined && this.refusedSlots.size === 0 && !this.hasRefusedAll) return ownership;
    const refused = this.refusedSlotsOf(sessionId);
    const bit = 1 << slot;
    if (ownership === undefined) refused[slot >> 5] |= bit;
    else if (flags & Flag.RESUMES) refused[slot >> 5] &= ~bit;
    return refused[slot >> 5] & bit ? undefined : ownership;
  }

  private refusedSlotsOf(sessionId: number): Int32Array {
    let refused = this.refusedSlots.get(sessionId);
    if (refused === undefined) {
      refused = new Int32Array(Math.ceil(this.terms.slots / 32)).fill(this.hasRefusedAll ? -1 : 0);
      this.refusedSlots.set(sessionId, refused);
    }
    return refused;
  }
}

/** The caller must not take for done what a handler did to its slot's state after that was saved. */
async function whileOwned(
  { running }: SlotOwnership,
  ticket: number,
  result: PromiseLike<unknown>,
  type: AnyType,
): Promise<unknown> {
  running.add(ticket);
  try {
    const value = await result;
    if (running.has(ticket)) return value;
    closeStreams([type], [value]);
    throw new FailureError(OUTLIVED_OWNERSHIP);
  } finally {
    running.delete(ticket);
  }
}
