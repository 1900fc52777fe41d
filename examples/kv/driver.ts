import type { Stub } from 'shardrpc';
import type { Store } from './contract.js';

export const IN_FLIGHT = 256;
const KEYS = Array.from({ length: 1000 }, (_, n) => `key-${n}`);
// Reading the clock is a good part of a call, so only some are timed.
const TIMED_EVERY = 31;

export interface Load {
  readonly writes: number;
  readonly seconds: number;
  /** Sorted. */
  readonly latenciesMs: number[];
}

/** Appends each write's own number to one of the keys, until it is `done`. */
export async function drive(store: Stub<typeof Store>, done: (seconds: number) => boolean): Promise<Load> {
  const latenciesMs: number[] = [];
  const began = performance.now();
  let writes = 0;
  let over = false;
  async function lane(): Promise<void> {
    while (!over) {
      const n = writes++;
      const start = n % TIMED_EVERY === 0 ? performance.now() : undefined;
      await store.append(KEYS[n % KEYS.length], `${n} `);
      if (start === undefined) continue;
      latenciesMs.push(performance.now() - start);
      over ||= done((start - began) / 1000);
    }
  }
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
  return {
    writes,
    seconds: (performance.now() - began) / 1000,
    latenciesMs: latenciesMs.sort((a, b) => a - b),
  };
}

/** Reads every key back, and counts how often each write is there. */
export async function audit(
  store: Stub<typeof Store>,
  writes: number,
): Promise<{ lost: number; twice: number }> {
  const times = new Uint32Array(writes);
  for (const value of await Promise.all(KEYS.map((key) => store.get(key)))) {
    for (const n of value?.match(/\d+/g) ?? []) times[Number(n)]++;
  }
  return {
    lost: times.filter((count) => count === 0).length,
    twice: times.filter((count) => count > 1).length,
  };
}
