import type { Clock } from '../session/clock.js';

/** The upper bounds of a latency histogram's buckets. One more holds the rest. */
export const LATENCY_BOUNDS_MS: readonly number[] = Object.freeze([
  0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000,
]);

/** The answered calls of one method. */
export class Meter {
  calls = 0;
  errors = 0;
  sumMs = 0;
  counts: Float64Array | undefined = undefined;
  /** The calls that were answered in this turn and arrived in one read. They are timed as one. */
  runLength = 0;
  runArrivedAt = 0.5;

  closeRun(now: number): void {
    const latencyMs = now - this.runArrivedAt;
    let bucket = 0;
    while (bucket < LATENCY_BOUNDS_MS.length && latencyMs > LATENCY_BOUNDS_MS[bucket]) bucket++;
    (this.counts ??= new Float64Array(LATENCY_BOUNDS_MS.length + 1))[bucket] += this.runLength;
    this.sumMs += latencyMs * this.runLength;
    this.calls += this.runLength;
    this.runLength = 0;
  }
}

/** Times calls from when they were read to the end of the turn that answers them, at one reading of the clock per turn. */
export class Meters {
  private readonly open: Meter[] = [];

  /** @param wake Has `endTurn` called. */
  constructor(
    private readonly clock: Clock,
    private readonly wake: () => void,
  ) {}

  answered(meter: Meter, arrivedAt: number): void {
    if (meter.runLength === 0) {
      if (this.open.push(meter) === 1) this.wake();
    } else if (meter.runArrivedAt !== arrivedAt) {
      meter.closeRun(this.clock.now());
    }
    meter.runArrivedAt = arrivedAt;
    meter.runLength++;
  }

  endTurn(): void {
    if (this.open.length === 0) return;
    const now = this.clock.now();
    for (let meter; (meter = this.open.pop()) !== undefined;) meter.closeRun(now);
  }
}
