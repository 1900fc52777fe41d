/** How a client keeps a server busy, and checks every reply. */
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { OwnApi } from './api.js';

export interface Run {
  readonly calls: number;
  readonly seconds: number;
  /** Of the calls that were timed. */
  readonly latenciesMs: number[];
}

export interface Load {
  readonly connections: number;
  run(apis: readonly OwnApi[], durationMs: number): Promise<Run>;
}

export interface Calls<Reply> {
  /** Makes call number `n`. */
  make(api: OwnApi, n: number): Promise<Reply>;
  isRight(reply: Reply, n: number): boolean;
  /** Reading the clock costs a good part of a fast call. A prime, to hit every lane. */
  readonly timedEvery: number;
}

const wrong = (n: number): Error => new Error(`Call ${n} got a wrong reply`);

/** Each lane makes its next call when the last has been answered. */
export function closedLoop<Reply>(calls: Calls<Reply>, inFlight: number, connections = 1): Load {
  const { timedEvery } = calls;
  async function run(apis: readonly OwnApi[], durationMs: number): Promise<Run> {
    const latenciesMs: number[] = [];
    const began = performance.now();
    let made = 0;
    let over = false;
    setTimeout(() => (over = true), durationMs);
    async function lane(api: OwnApi): Promise<void> {
      while (!over) {
        const n = made++;
        const start = n % timedEvery === 0 ? performance.now() : 0;
        if (!calls.isRight(await calls.make(api, n), n)) throw wrong(n);
        if (start !== 0) latenciesMs.push(performance.now() - start);
      }
    }
    await Promise.all(
      Array.from({ length: inFlight * connections }, (_, at) => lane(apis[at % connections])),
    );
    return { calls: made, seconds: (performance.now() - began) / 1000, latenciesMs };
  }
  return { connections, run };
}

export const idle: Load = {
  connections: 1,
  async run(_apis, durationMs) {
    const began = performance.now();
    await sleep(durationMs);
    return { calls: 0, seconds: (performance.now() - began) / 1000, latenciesMs: [] };
  },
};
