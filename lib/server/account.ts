/** What admission keeps for each source of calls, for each call and for each method. */
import { CallQueue, type Linked } from '../shard/call-queue.js';

const MIN_ESTIMATE_BYTES = 2048;

/** How large the next reply of one method is likely to be. Until it has answered, that is taken to be large. */
export class ReplyEstimate {
  private likelyBytes = 64 * 1024;

  get bytes(): number {
    return this.likelyBytes;
  }

  observe(replyBytes: number): void {
    const faded = this.likelyBytes - (this.likelyBytes >> 3);
    this.likelyBytes = Math.max(replyBytes, faded, MIN_ESTIMATE_BYTES);
  }

  halve(): void {
    this.likelyBytes = Math.max(this.likelyBytes >> 1, MIN_ESTIMATE_BYTES);
  }
}

/** A call, as admission sees it. Only its `Account` writes these numbers. */
export interface Charged<Call> extends Linked<Call> {
  /** What its request counts for. */
  cost: number;
  /** What its reply is counted for in advance. */
  expectedBytes: number;
  /** The account's period in which it started. */
  period: number;
  readonly replyEstimate: ReplyEstimate;
}

export interface AccountHolder {
  /** The memory that its replies take now. */
  readonly replyBytes: number;
  /** Its held calls may be able to start, which is looked at as this turn ends. */
  scheduleEndTurn(): void;
}

/** What one source of calls has outstanding. A call goes through `charge`, `expect`, `start` and `refund`. */
export class Account<Call extends Charged<Call>> {
  /** Of its unanswered calls, and of those among them that have not started. */
  private totalCost = 0;
  private unstartedCost = 0;
  /** The replies expected from calls that are on their way to a handler, and from those started in this period. */
  private expectedOfQueued = 0;
  private expectedOfStarted = 0;
  private period = 0;
  /** The calls that wait until the holder has taken more of its replies. Few accounts ever have any. */
  private held: CallQueue<Call> | undefined = undefined;
  private wakesOnStart = false;

  constructor(private readonly holder: AccountHolder) {}

  get cost(): number {
    return this.totalCost;
  }

  get unstartedBytes(): number {
    return this.unstartedCost;
  }

  get isHolding(): boolean {
    return this.held !== undefined && this.held.size > 0;
  }

  /** The memory that its replies take now, or soon will. */
  get replyPressure(): number {
    return this.holder.replyBytes + this.expectedOfQueued + this.expectedOfStarted;
  }

  /** While true, the holder is woken whenever `unstartedBytes` falls. */
  watchQueue(watching: boolean): void {
    this.wakesOnStart = watching;
  }

  charge(call: Call, cost: number): void {
    call.cost = cost;
    call.expectedBytes = 0;
    this.totalCost += cost;
    this.unstartedCost += cost;
  }

  hold(call: Call): void {
    (this.held ??= new CallQueue()).push(call);
  }

  /** Takes this call, or else the oldest, from those that are held. */
  takeHeld(call = this.held?.first): Call | undefined {
    if (call !== undefined) this.held!.remove(call);
    return call;
  }

  /** The call is on its way to its handler. */
  expect(call: Call): void {
    call.expectedBytes = call.replyEstimate.bytes;
    this.expectedOfQueued += call.expectedBytes;
  }

  start(call: Call): void {
    call.period = this.period;
    this.unstartedCost -= call.cost;
    this.expectedOfQueued -= call.expectedBytes;
    this.expectedOfStarted += call.expectedBytes;
    if (this.wakesOnStart) this.holder.scheduleEndTurn();
  }

  refund(call: Call): void {
    if (call.period === this.period) this.expectedOfStarted -= call.expectedBytes;
    this.totalCost -= call.cost;
    if (this.isHolding) this.holder.scheduleEndTurn();
  }

  /** The handlers that have started are taken to be waiting for a held call, so their replies no longer count. */
  stopExpecting(): void {
    if (this.expectedOfStarted === 0) return;
    this.expectedOfStarted = 0;
    this.period++;
    // Otherwise a crowd of waiters on a method that has yet to answer would get in a few at a time.
    this.held?.first?.replyEstimate.halve();
    this.holder.scheduleEndTurn();
  }
}
