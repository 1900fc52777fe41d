import type { Failure } from '../../contract/errors.js';
import { CALL_OVERHEAD_BYTES } from '../../session/credit.js';
import { Intake } from '../../session/messages.js';
import { Account, type AccountHolder, type AccountTerms } from './account.js';
import { Backlog, Lane, type Waiting } from './backlog.js';
import { type BudgetLimits, MemoryBudget } from './budget.js';
import { Reclaimer } from './reclaimer.js';
import { Verdicts } from './verdicts.js';

export interface AdmissionLimits extends BudgetLimits {
  readonly maxQueuedBytes: number;
  readonly maxKeptReplyBytes: number;
  /** What a client that has stopped reading may leave unread. */
  readonly maxUnreadBytes: number;
}

/** An executor, as admission sees it. */
export interface Destination {
  /** Small, and unique on its server. */
  readonly index: number;
  /** About how many calls it does in a few milliseconds. */
  readonly allowance: number;
  /** Whether it would start another call within a few milliseconds. */
  hasRoom(): boolean;
}

/** A call, as admission sees it. Admission writes `cost`, `lane` and `finishBy`. */
export interface Admitted<Call extends Admitted<Call>> extends Waiting<Call> {
  readonly account: Account<Call>;
  readonly arrivedAt: number;
  readonly deadline: number;
  /** What its request counts for. */
  cost: number;
  /** Set while it waits there, or is in its executor's queue. */
  lane: Lane<Call> | undefined;
}

export interface AdmissionListener<Call> {
  /** A call that has waited goes to its executor now. */
  handOver(call: Call): void;
  /** A call that waits must fail, and be withdrawn. */
  refuse(call: Call, failure: Failure): void;
  /** Has `review` called at the end of this turn. */
  scheduleEndTurn(): void;
}

// The part of a call's time that is left for the trips of its request and its reply.
const TRAVEL_SHARE = 1 / 32;

/**
 * Decides whether a call starts now, waits or is refused. It has no sockets, threads or clocks, and looks at sizes and
 * times alone. A call goes through `admit`, `enter`, `dequeued` and `discharge`, and is charged from the first to the
 * last. Once it has started, it holds nothing that another call waits for.
 */
export class Admission<Call extends Admitted<Call>> {
  readonly budget: MemoryBudget;
  readonly reclaimer: Reclaimer;
  readonly verdicts: Verdicts;
  private isDraining = false;
  /** Of all the calls that are admitted and not answered. */
  private cost = 0;
  /** By executor. */
  private readonly backlogs: (Backlog<Call> | undefined)[] = [];
  private readonly terms: AccountTerms<Call>;

  constructor(
    private readonly limits: AdmissionLimits,
    private readonly listener: AdmissionListener<Call>,
  ) {
    const budget = (this.budget = new MemoryBudget(limits));
    const verdicts = (this.verdicts = new Verdicts(limits));
    this.reclaimer = new Reclaimer(budget);
    this.terms = { ...limits, budget, verdicts, refuse: (call, failure) => listener.refuse(call, failure) };
  }

  get draining(): boolean {
    return this.isDraining;
  }

  /** What counts against `maxQueuedBytes`. */
  get unansweredBytes(): number {
    return this.cost;
  }

  get waitingCalls(): number {
    return this.backlogs.reduce((sum, backlog) => sum + (backlog?.size ?? 0), 0);
  }

  /** Whether `review` has anything to do. */
  get needsReview(): boolean {
    const { backlogs } = this;
    for (let at = 0; at < backlogs.length; at++) if (backlogs[at]?.isActive) return true;
    return this.reclaimer.isNeeded;
  }

  waitingFor({ index }: Pick<Destination, 'index'>): number {
    return this.backlogs[index]?.size ?? 0;
  }

  /** Whether `serve` has any calls for it. */
  hasTurnsFor({ index }: Destination): boolean {
    return this.backlogs[index]?.hasTurns === true;
  }

  openAccount(holder: AccountHolder): Account<Call> {
    const account = new Account(this.terms, holder);
    this.reclaimer.add(account);
    return account;
  }

  /** Its source has ended, and freed its replies. Its calls return their charges as they end. */
  closeAccount(account: Account<Call>): void {
    account.recount();
    this.reclaimer.remove(account);
  }

  /**
   * The refusal of a new call, if the server is shutting down or has not kept its request.
   * @param outlastsDrain Whether a server that is shutting down still takes the call.
   */
  checkOpen(outlastsDrain: boolean, intake: Intake): Failure | undefined {
    if (this.isDraining && !outlastsDrain) return this.verdicts.refuse('shutdown');
    return intake === Intake.DISCARDED ? this.verdicts.refuse('maxMemoryBytes') : undefined;
  }

  /** Charges a call that has passed `checkOpen` to its account, or says why it is refused. */
  admit(call: Call, payloadBytes: number, intake: Intake): Failure | undefined {
    const { account } = call;
    const cost = payloadBytes + CALL_OVERHEAD_BYTES;
    // A source's total may not exceed what is still free, so it gets at most half, and some is left for the next.
    if (account.cost + cost > this.limits.maxQueuedBytes - this.cost)
      return this.verdicts.refuse('maxQueuedBytes');
    if (intake === Intake.PLAIN && !this.budget.admitsRequest(account.requestBytes, cost))
      return this.verdicts.refuse('maxMemoryBytes');
    this.cost += call.cost = cost;
    account.charge(cost);
    return undefined;
  }

  /** Returns true if an admitted call goes to its executor now. If not, it waits until the listener hears of it. */
  enter(call: Call, executor: Destination): boolean {
    const { account } = call;
    const lane = (call.lane = account.lanes[executor.index] ?? this.openLane(account, executor));
    const { backlog } = lane;
    if (backlog.isClear(lane) && account.hasRoom() && executor.hasRoom()) {
      backlog.handOver(lane);
      return true;
    }
    const { deadline, arrivedAt } = call;
    call.finishBy = deadline === Infinity ? deadline : deadline - (deadline - arrivedAt) * TRAVEL_SHARE;
    backlog.add(lane, call);
    this.listener.scheduleEndTurn();
    return false;
  }

  /** A call that waits is about to fail. */
  withdraw(call: Call): void {
    const lane = call.lane!;
    lane.backlog.remove(lane, call);
    call.lane = undefined;
  }

  /** The call has started, or never will, and its request takes no more memory. */
  dequeued(call: Call, ran: boolean): void {
    const { lane } = call;
    call.account.start(call.cost);
    if (lane === undefined) return;
    call.lane = undefined;
    lane.backlog.dequeued(lane, ran);
    if (lane.backlog.isActive) this.listener.scheduleEndTurn();
  }

  /** The call has been answered, one way or another. */
  discharge(call: Call): void {
    this.cost -= call.cost;
    call.account.refund(call.cost);
  }

  /** The failure to send in place of a large reply, if that is to be dropped. */
  checkReply(account: Account<Call>, bytes: number): Failure | undefined {
    const { verdicts } = this;
    account.recount();
    if (!account.isAtKeptLimit && !this.reclaimer.refusesReply(account, bytes)) return undefined;
    verdicts.droppedReplies++;
    return account.isAtKeptLimit ? verdicts.pastKeptLimit : verdicts.pastBudget;
  }

  /** Called when memory was taken in a turn that may have no other work. */
  reviewIfShort(): void {
    if (this.reclaimer.isNeeded) this.listener.scheduleEndTurn();
  }

  /** Takes back memory, and sheds the calls that would be late. Returns when it must be called again at the latest. */
  review(now: number): number {
    let dueAt = Infinity;
    if (this.reclaimer.isNeeded) this.reclaimer.reclaim(now);
    for (const backlog of this.backlogs) {
      if (!backlog?.isActive) continue;
      // Whoever hears of one refusal may cancel another of these calls.
      for (const call of backlog.findLate(now))
        if (call.lane !== undefined) this.listener.refuse(call, this.verdicts.refuse('deadline'));
      dueAt = Math.min(dueAt, backlog.dueAt);
    }
    return dueAt;
  }

  /** Hands an executor as many of its waiting calls as it has room for, each source's in its turn. */
  serve(executor: Destination): void {
    const backlog = this.backlogs[executor.index];
    while (backlog?.hasTurns && executor.hasRoom()) {
      const lane = backlog.nextLane(executor.allowance);
      if (lane === undefined) return;
      const call = lane.first!;
      if (!call.account.hasRoom()) {
        call.account.hold(lane);
        continue;
      }
      backlog.remove(lane, call);
      backlog.handOver(lane);
      this.listener.handOver(call);
    }
  }

  /** From now on the server is draining, and refuses new calls. */
  beginShutdown(): void {
    this.isDraining = true;
  }

  private openLane(account: Account<Call>, { index }: Destination): Lane<Call> {
    return (account.lanes[index] = new Lane((this.backlogs[index] ??= new Backlog())));
  }
}
