/** Closed loops: each lane makes its next call when its last has been answered. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Run } from '../suite/loads.js';

type Call = (n: number) => Promise<unknown>;

async function inLanes(lanes: number, lane: () => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: lanes }, lane));
}

/** Makes the calls numbered from `from` to below `to`. */
export function callEach(from: number, to: number, inFlight: number, call: Call): Promise<void> {
  let next = from;
  return inLanes(inFlight, async () => {
    while (next < to) await call(next++);
  });
}

/** Times one call in `timedEvery`, because reading the clock costs a good part of a fast call. */
export async function callFor(
  durationMs: number,
  inFlight: number,
  call: Call,
  { timedEvery = Infinity, maxPerSecond = Infinity } = {},
): Promise<Run> {
  const latenciesMs: number[] = [];
  const began = performance.now();
  let calls = 0;
  let over = false;
  setTimeout(() => (over = true), durationMs);
  await inLanes(inFlight, async () => {
    while (!over) {
      if (maxPerSecond < Infinity) {
        const [dueMs, nowMs] = [(calls * 1000) / maxPerSecond, performance.now() - began];
        if (dueMs > nowMs) {
          await sleep(dueMs - nowMs);
          continue;
        }
      }
      const n = calls++;
      const start = n % timedEvery === 0 ? performance.now() : 0;
      await call(n);
      if (start !== 0) latenciesMs.push(performance.now() - start);
    }
  });
  return { calls, seconds: (performance.now() - began) / 1000, latenciesMs };
}
