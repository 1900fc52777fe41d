/** How much work an executor takes at a time. The rest waits in admission, where clients take turns. */
export const WORK_MS = 4;

const FIRST_CALLS = 64;
// A few milliseconds of the quickest calls.
const MOST_CALLS = 4096;

/** How many calls an executor does in `WORK_MS`. It changes by at most a factor of two at a time, so a pause costs little. */
export class Allowance {
  calls = FIRST_CALLS;

  /** The executor has done `done` calls in `elapsedMs`. Over less than `WORK_MS`, that can only show it to be quick. */
  adapt(done: number, elapsedMs: number): void {
    const { calls } = this;
    const least = elapsedMs < WORK_MS ? calls : Math.ceil(calls / 2);
    const measured = Math.floor((done * WORK_MS) / Math.max(elapsedMs, Number.EPSILON));
    this.calls = Math.max(least, Math.min(measured, 2 * calls, MOST_CALLS));
  }
}

/** A shard's allowance, from what the poll manager sees whenever it looks at the ring. */
export class RingAllowance extends Allowance {
  /** The calls in the ring that have not started. */
  private queued = 0;
  private started = 0;
  /** Since when the ring has not been seen empty. */
  private since = Infinity;
  private wasFull = false;

  hasRoom(): boolean {
    if (this.queued < this.calls) return true;
    this.wasFull = true;
    return false;
  }

  put(): void {
    this.queued++;
  }

  start(): void {
    this.queued--;
    this.started++;
  }

  look(now: number): void {
    if (this.queued === 0) {
      // The shard has run dry while calls waited, however long this thread took to see that.
      if (this.wasFull) this.adapt(this.calls, 0);
      return this.clear();
    }
    if (now - this.since >= WORK_MS) this.adapt(this.started, now - this.since);
    else if (this.since !== Infinity) return;
    this.since = now;
    this.started = 0;
  }

  /** The ring is empty. */
  clear(): void {
    this.queued = 0;
    this.since = Infinity;
    this.wasFull = false;
  }
}
