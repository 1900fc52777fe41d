/** Calls go out when they are due, whatever has been answered, and are timed from then. */
import { setTimeout as sleep } from 'node:timers/promises';
import { percentile } from '../percentile.js';
import { arrivals } from './arrivals.js';

export interface Schedule {
  readonly perSecond: number;
  readonly warmUpMs: number;
  readonly windowMs: number;
  readonly deadlineMs: number;
}

export type Ending = 'success' | 'refused' | 'other';

/** Of the calls that were due in the window. A percentile of no calls is `NaN`. */
export interface Tally {
  readonly offeredPerSecond: number;
  readonly goodputPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly refusedShare: number;
  readonly refusalP99Ms: number;
  readonly otherShare: number;
  /** How long after it was due a call was sent. It shows when the load process cannot keep up. */
  readonly lagP99Ms: number;
}

/** `call` makes call number `n`, and never rejects. */
export async function openLoop(call: (n: number) => Promise<Ending>, schedule: Schedule): Promise<Tally> {
  const { perSecond, warmUpMs, windowMs, deadlineMs } = schedule;
  const timesMs: Record<Ending, number[]> = { success: [], refused: [], other: [] };
  const lagsMs: number[] = [];
  // The load goes on for a deadline after the window, or the window's last calls would meet an emptying server.
  const dueTimesMs = arrivals(perSecond, [warmUpMs, windowMs, deadlineMs]);
  const began = performance.now();
  const since = (dueMs: number): number => performance.now() - began - dueMs;

  async function timedCall(n: number, dueMs: number): Promise<void> {
    lagsMs.push(since(dueMs));
    const ending = await call(n);
    const tookMs = since(dueMs);
    timesMs[ending === 'success' && tookMs > deadlineMs ? 'other' : ending].push(tookMs);
  }

  const timed: Promise<void>[] = [];
  for (const [n, dueMs] of dueTimesMs.entries()) {
    while (since(dueMs) < 0) await sleep(Math.ceil(-since(dueMs)));
    if (dueMs >= warmUpMs && dueMs < warmUpMs + windowMs) timed.push(timedCall(n, dueMs));
    else void call(n);
  }
  await Promise.all(timed);

  const { success, refused, other } = timesMs;
  return {
    offeredPerSecond: (timed.length * 1000) / windowMs,
    goodputPerSecond: (success.length * 1000) / windowMs,
    p50Ms: percentile(success, 0.5),
    p99Ms: percentile(success, 0.99),
    refusedShare: refused.length / timed.length,
    refusalP99Ms: percentile(refused, 0.99),
    otherShare: other.length / timed.length,
    lagP99Ms: percentile(lagsMs, 0.99),
  };
}
