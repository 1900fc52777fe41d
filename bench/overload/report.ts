import { decimal, table, whole } from '../table.js';
import type { Curve } from './measure.js';
import { SUBJECTS } from './subject.js';

/** At each of these loads, at least this share of capacity is to succeed. */
const AIM = { loads: [2, 10], share: 0.8 };

export const LEGEND = `Times count from when a call was due. Goodput, p50 and p99 are of the calls that succeeded within the deadline.
Refused is OVERLOADED with the outcome 'not-executed', or gRPC's RESOURCE_EXHAUSTED. Other is every other call:
a timeout, an unknown outcome or a late success. Lag is how late the load process sent its calls.`;

const percent = (share: number): string => `${(share * 100).toFixed(1)}%`;

export function report({ subject, capacity, points }: Curve): string {
  const rows = points.map((point) => [
    `${point.load}x`,
    whole(point.offeredPerSecond),
    whole(point.goodputPerSecond),
    percent(point.goodputPerSecond / capacity),
    decimal(point.p50Ms),
    decimal(point.p99Ms),
    percent(point.refusedShare),
    decimal(point.refusalP99Ms),
    percent(point.otherShare),
    decimal(point.lagP99Ms),
  ]);
  const successes = ['goodput/s', 'of capacity', 'p50 ms', 'p99 ms'];
  const header = ['load', 'offered/s', ...successes, 'refused', 'refusal p99 ms', 'other', 'lag p99 ms'];
  return `${SUBJECTS[subject].label}: capacity ${whole(capacity)} calls/s\n${table([header, ...rows])}`;
}

export function verdict({ subject, capacity, points }: Curve): string {
  const judged = points.filter(({ load }) => AIM.loads.includes(load));
  const missed = judged.some(({ goodputPerSecond }) => goodputPerSecond < AIM.share * capacity);
  const unmissed = judged.length === AIM.loads.length ? 'met' : 'NOT JUDGED, because it needs both loads';
  const aim = `${AIM.share * 100}% of capacity at ${AIM.loads.map((load) => `${load}x`).join(' and ')}`;
  return `${SUBJECTS[subject].label}: the aim of ${aim} is ${missed ? 'MISSED' : unmissed}.`;
}
