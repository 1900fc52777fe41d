// A forecast reaches at most this many times as far ahead as the pace has been watched.
const MOST_REACH = 16;
// The pace wavers, and a call that is kept too long is lost with all that it has waited.
const HEADROOM = 1.125;
// Older observations fade once there are this many, over this long.
const MEMORY_STARTS = 16;
const MEMORY_MS = 500;

/**
 * How fast an executor works through its present backlog. It knows nothing of earlier ones, and leaves out the longest
 * gap between two starts, so that a few slow calls do not condemn a burst of quick ones.
 */
export class Pace {
  /** The starts since the last `observe`. */
  starts = 0;
  private lastStartAt = Infinity;
  private longestGapMs = 0;
  private longestGapStarts = 0;
  private seenMs = 0;
  private seenStarts = 0;
  private recentMs = 0;
  private recentStarts = 0;

  /** How long it is expected to take for this many calls. It is 0 while nothing is known. */
  forecastMs(calls: number): number {
    if (this.recentStarts === 0) return 0;
    const reachMs = this.seenMs * Math.min(this.seenStarts, MOST_REACH);
    return Math.min(reachMs, (calls * HEADROOM * this.recentMs) / this.recentStarts);
  }

  observe(now: number): void {
    let { starts } = this;
    let gapMs = now - this.lastStartAt;
    if (starts === 0 && gapMs >= 0) return;
    this.starts = 0;
    this.lastStartAt = now;
    if (gapMs < 0) return;
    if (gapMs > this.longestGapMs) {
      [gapMs, this.longestGapMs] = [this.longestGapMs, gapMs];
      [starts, this.longestGapStarts] = [this.longestGapStarts, starts];
    }
    const weight = this.recentStarts > MEMORY_STARTS && this.recentMs > MEMORY_MS ? 0.5 : 1;
    this.seenMs += gapMs;
    this.seenStarts += starts;
    this.recentMs = this.recentMs * weight + gapMs;
    this.recentStarts = this.recentStarts * weight + starts;
  }
}
