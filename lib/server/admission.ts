import { type Failure, refusal } from '../contract/errors.js';
import { Alarm, type Clock } from '../session/clock.js';
import { CALL_OVERHEAD_BYTES } from '../session/credit.js';
import type { Account, Charged } from './account.js';

export interface AdmissionLimits {
  readonly maxQueuedBytes: number;
  /** How much may be kept or expected in replies to one source before its next call must wait. */
  readonly replyBudgetBytes: number;
}

export const SHUTTING_DOWN: Failure = {
  ...refusal('UNAVAILABLE', 'the server is shutting down'),
  closing: true,
};

// A handler that has run this long may be waiting for a call that is held, so its reply stops being expected.
const STUCK_MS = 50;

/**
 * Decides whether a call starts now, waits or is refused. It looks at sizes alone: a request counts against the
 * server's `maxQueuedBytes` until it is answered, and a call waits while its source has too much in replies.
 */
export class Admission<Call extends Charged<Call>> {
  private isDraining = false;
  private refusals = 0;
  /** Of all the calls that are admitted and not answered. */
  private cost = 0;
  /** The accounts that have held calls. */
  private readonly holding = new Set<Account<Call>>();
  private readonly stuck: Alarm;

  constructor(
    private readonly limits: AdmissionLimits,
    clock: Clock,
  ) {
    this.stuck = new Alarm(clock, () => this.stopExpecting());
  }

  get draining(): boolean {
    return this.isDraining;
  }

  get refusedCalls(): number {
    return this.refusals;
  }

  /**
   * The refusal of a new call, if the server is shutting down.
   * @param outlastsDrain Whether such a server still takes the call.
   */
  checkDraining(outlastsDrain: boolean): Failure | undefined {
    return this.isDraining && !outlastsDrain ? this.refuse(SHUTTING_DOWN) : undefined;
  }

  /** Charges a call to its account until `discharge`, or says why it is refused. */
  admit(
    account: Account<Call>,
    call: Call,
    payloadBytes: number,
    outlastsDrain: boolean,
  ): Failure | undefined {
    const { maxQueuedBytes } = this.limits;
    const cost = payloadBytes + CALL_OVERHEAD_BYTES;
    const closed = this.checkDraining(outlastsDrain);
    if (closed !== undefined) return closed;
    // A source's total may not exceed what is still free, so it gets at most half, and some is left for the next.
    if (account.cost + cost > maxQueuedBytes - this.cost) {
      const limit = `the server's limit maxQueuedBytes (${maxQueuedBytes})`;
      return this.refuse(refusal('OVERLOADED', `this client has its share of ${limit}`));
    }
    this.cost += cost;
    account.charge(call, cost);
    return undefined;
  }

  /** Returns true if a call that was just admitted must wait. It is then held until `nextToStart` returns it. */
  holdIfNoRoom(account: Account<Call>, call: Call): boolean {
    if (!account.isHolding && this.hasRoom(account)) return false;
    account.hold(call);
    this.holding.add(account);
    this.stuck.fireWithin(STUCK_MS);
    return true;
  }

  /** The oldest held call of this account, if its replies now leave room for it. */
  nextToStart(account: Account<Call>): Call | undefined {
    return this.canStartHeld(account) ? account.takeHeld() : undefined;
  }

  canStartHeld(account: Account<Call>): boolean {
    return account.isHolding && this.hasRoom(account);
  }

  /** The call has been answered, one way or another. */
  discharge(account: Account<Call>, call: Call): void {
    this.cost -= call.cost;
    account.refund(call);
  }

  /** From now on the server is draining, and refuses new calls. */
  beginShutdown(): void {
    this.isDraining = true;
  }

  stop(): void {
    this.stuck.clear();
  }

  private hasRoom(account: Account<Call>): boolean {
    return account.replyPressure < this.limits.replyBudgetBytes;
  }

  private refuse(failure: Failure): Failure {
    this.refusals++;
    return failure;
  }

  private stopExpecting(): void {
    for (const account of this.holding) {
      if (account.isHolding) account.stopExpecting();
      else this.holding.delete(account);
    }
    if (this.holding.size > 0) this.stuck.fireWithin(STUCK_MS);
  }
}
