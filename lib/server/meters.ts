import type { Clock } from '../session/clock.js';
import { channels } from '../transport/diagnostics.js';

/** The upper bounds of a latency histogram's buckets. One more holds the rest. */
export const LATENCY_BOUNDS_MS: readonly number[] = Object.freeze([
  0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000,
]);

/** Durations, counted by `LATENCY_BOUNDS_MS`. */
export class Histogram {
  readonly counts = new Float64Array(LATENCY_BOUNDS_MS.length + 1);
  sumMs = 0;
  /** The calls of one read share their times, and so their bucket. */
  private lastMs = NaN;
  private lastBucket = 0;

  add(durationMs: number, count: number): void {
    if (durationMs <= 0) return void (this.counts[0] += count);
    if (durationMs !== this.lastMs) this.findBucket(durationMs);
    this.counts[this.lastBucket] += count;
    this.sumMs += durationMs * count;
  }

  private findBucket(durationMs: number): void {
    let bucket = 0;
    while (bucket < LATENCY_BOUNDS_MS.length && durationMs > LATENCY_BOUNDS_MS[bucket]) bucket++;
    this.lastMs = durationMs;
    this.lastBucket = bucket;
  }
}

/** The calls of one method. Only `CallMeters` writes it. */
export class Meter {
  accepted = 0;
  /** Those that were answered. */
  calls = 0;
  errors = 0;
  latency: Histogram | undefined = undefined;
  /** The calls that were answered in this turn and arrived in one read. They are timed as one. */
  runLength = 0;
  runArrivedAt = 0.5;

  closeRun(now: number): void {
    (this.latency ??= new Histogram()).add(now - this.runArrivedAt, this.runLength);
    this.calls += this.runLength;
    this.runLength = 0;
  }
}

export interface MeteredCall {
  readonly endpoint: { readonly objectName: string; readonly label: string; readonly meter: Meter };
  readonly sessionId: number;
  readonly xid: number;
  readonly arrivedAt: number;
}

/**
 * Counts a server's calls, and publishes them on the diagnostics channels. It times each from when it was read to the
 * end of the turn that answers it, at one reading of the clock per turn.
 */
export class CallMeters {
  /** From reading a request to starting its handler. */
  readonly queueTime = new Histogram();
  private total = 0;
  /** Those with a run of calls that has yet to be timed. */
  private readonly open: Meter[] = [];
  private untilReport: number;

  /**
   * @param scheduleEndTurn Has `endTurn` called.
   * @param report Called after each `reportEvery` calls, unless that is 0.
   */
  constructor(
    private readonly clock: Clock,
    private readonly scheduleEndTurn: () => void,
    private readonly reportEvery: number,
    private readonly report: () => void,
  ) {
    this.untilReport = reportEvery;
  }

  get answeredCalls(): number {
    return this.total;
  }

  accepted(call: MeteredCall): void {
    call.endpoint.meter.accepted++;
    if (channels.callStart.hasSubscribers) channels.callStart.publish(eventOf(call));
    if (this.untilReport === 0 || --this.untilReport > 0) return;
    this.untilReport = this.reportEvery;
    this.report();
  }

  answered(call: MeteredCall, failed: boolean): void {
    const { arrivedAt } = call;
    const { meter } = call.endpoint;
    this.total++;
    if (failed) meter.errors++;
    if (meter.runLength === 0) {
      if (this.open.push(meter) === 1) this.scheduleEndTurn();
    } else if (meter.runArrivedAt !== arrivedAt) {
      meter.closeRun(this.clock.now());
    }
    meter.runArrivedAt = arrivedAt;
    meter.runLength++;
    if (channels.callEnd.hasSubscribers)
      channels.callEnd.publish({ ...eventOf(call), failed, durationMs: this.clock.now() - arrivedAt });
  }

  endTurn(): void {
    if (this.open.length === 0) return;
    const now = this.clock.now();
    for (let meter; (meter = this.open.pop()) !== undefined;) meter.closeRun(now);
  }
}

function eventOf({ endpoint, sessionId, xid }: MeteredCall): object {
  return { object: endpoint.objectName, method: endpoint.label, session: sessionId, xid: xid >>> 0 };
}
