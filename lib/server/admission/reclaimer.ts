import type { MemoryBudget } from './budget.js';
import type { Holding } from './holding.js';

/** A peer that has taken nothing for this long has stopped. It is longer than a collection or a few lost packets. */
export const STALL_MS = 5000;
// The budget is running out when less than this part of it is free.
const LOW_SHARE = 1 / 16;
// A pass sorts all holdings, so the pause after it grows with their number.
const HOLDINGS_PER_MS = 500;

/** Takes memory back when the budget runs out, always from the largest holder first. */
export class Reclaimer {
  private readonly holdings = new Set<Holding>();
  /** The most that any holds, as far as is known between two passes. */
  private largest: Holding | undefined = undefined;
  private nextPassAt = -Infinity;

  constructor(private readonly budget: MemoryBudget) {}

  /** Whether `reclaim` has something to do. */
  get isNeeded(): boolean {
    const { budget } = this;
    return (
      budget.usedBytes > budget.limitBytes &&
      (budget.requestRoom < 0 || budget.usedBytes >= budget.evictBytes)
    );
  }

  add(holding: Holding): void {
    this.holdings.add(holding);
  }

  remove(holding: Holding): void {
    this.holdings.delete(holding);
    if (this.largest === holding) this.largest = undefined;
  }

  /** Whether a reply of `bytes` to this holder must be dropped. */
  refusesReply(holding: Holding, bytes: number): boolean {
    const { usedBytes, dropBytes, ceilingBytes, littleBytes } = this.budget;
    this.noteSize(holding);
    if (usedBytes < dropBytes || holding.bytes + bytes <= littleBytes) return false;
    return usedBytes >= ceilingBytes || 2 * holding.bytes >= this.largest!.bytes;
  }

  /** Makes up for what the holders of little, and the handlers that had started, have taken beyond the budget. */
  reclaim(now: number): void {
    const { budget } = this;
    if (budget.usedBytes >= budget.evictBytes)
      this.evictWhile(
        () => budget.usedBytes >= budget.dropBytes - budget.limitBytes * LOW_SHARE,
        [...this.holdings],
      );
    if (budget.requestRoom >= 0 || now < this.nextPassAt) return;
    this.nextPassAt = now + this.holdings.size / HOLDINGS_PER_MS;
    const holders = [...this.holdings].filter(({ requestBytes }) => requestBytes > 0);
    for (const holding of holders.sort((one, other) => other.requestBytes - one.requestBytes)) {
      if (budget.requestRoom >= budget.limitBytes * LOW_SHARE) return;
      holding.refuseRequests();
    }
  }

  /** Finds the holders that have stalled, and evicts them while the budget is running out. */
  tick(elapsedMs: number): void {
    const { budget } = this;
    const stalled: Holding[] = [];
    for (const holding of this.holdings) {
      const hasMoved = holding.checkProgress();
      holding.quietMs = hasMoved ? 0 : holding.quietMs + elapsedMs;
      holding.stalledMs = hasMoved || !holding.isOwing ? 0 : holding.stalledMs + elapsedMs;
      if (holding.stalledMs >= STALL_MS) stalled.push(holding);
      this.noteSize(holding);
    }
    const lowBytes = budget.limitBytes * LOW_SHARE;
    this.evictWhile(
      () => budget.replyRoom < lowBytes || budget.requestRoom < Math.max(lowBytes, budget.wantedBytes),
      stalled,
    );
    budget.wantedBytes = 0;
  }

  /** Among the holders of little, size says nothing, so those that have been quiet for longest go first. */
  private evictWhile(isNeeded: () => boolean, candidates: Holding[]): void {
    if (!isNeeded()) return;
    const rank = ({ bytes }: Holding): number => Math.max(bytes, this.budget.littleBytes);
    const order = candidates
      .filter(({ bytes }) => bytes > 0)
      .sort(
        (one, other) => rank(other) - rank(one) || other.quietMs - one.quietMs || other.bytes - one.bytes,
      );
    for (const holding of order) {
      if (!isNeeded()) return this.noteSize(holding);
      holding.evict();
      holding.stalledMs = 0;
    }
  }

  private noteSize(holding: Holding): void {
    if (holding.bytes >= (this.largest?.bytes ?? 0)) this.largest = holding;
  }
}
