import { median } from '../median.js';
import { percentile } from '../percentile.js';
import type { Run } from '../suite/loads.js';
import { keyOf } from './contract.js';
import { callEach, callFor } from './load.js';
import type { Pool, Running } from './subject.js';
import type { SubjectName } from './subjects.js';
import { checkTotal } from './totals.js';

export interface Shape {
  readonly keys: number;
  readonly inFlight: number;
}

/** Each figure is the median of the rounds. */
export interface Result extends Shape {
  readonly subject: SubjectName;
  readonly connections: number;
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** `NaN` for a subject that does not tell. */
  readonly batch: number;
}

type Round = Pick<Result, 'perSecond' | 'p50Ms' | 'p99Ms' | 'batch'>;

// A trial of a pool, and a warm-up, as a share of a round.
const TRIAL_SHARE = 0.25;
// A prime, to hit every lane.
const TIMED_EVERY = 7;

/** A running subject, with the count of all calls that it has answered. */
export class Contestant {
  private calls = 0;
  private readonly keys: readonly string[];

  constructor(
    readonly subject: SubjectName,
    private readonly running: Running,
    keys: number,
  ) {
    this.keys = Array.from({ length: keys }, (_, n) => keyOf(n));
  }

  /** The first write of a key may create a row or a file, which no round should pay for. */
  async createKeys(): Promise<void> {
    const [size] = this.running.poolSizes;
    await this.withPool(size, (pool) => callEach(0, this.keys.length, 16, (n) => pool.add(this.keys[n])));
    this.calls += this.keys.length;
  }

  /** The size of pool that is fastest in a short trial. */
  async bestPoolSize(shape: Shape, roundMs: number): Promise<number> {
    const sizes = [...new Set(this.running.poolSizes.map((size) => Math.min(size, shape.inFlight)))];
    if (sizes.length === 1) return sizes[0];
    const rates: number[] = [];
    for (const size of sizes) {
      const { calls, seconds } = await this.withPool(size, async (pool) => {
        await this.open(pool, size);
        return this.load(pool, shape, roundMs * TRIAL_SHARE);
      });
      rates.push(calls / seconds);
    }
    return sizes[rates.indexOf(Math.max(...rates))];
  }

  round(shape: Shape, poolSize: number, roundMs: number): Promise<Round> {
    return this.withPool(poolSize, async (pool) => {
      await this.open(pool, poolSize);
      await this.load(pool, shape, roundMs * TRIAL_SHARE);
      const before = await this.running.commits?.();
      const { calls, seconds, latenciesMs } = await this.load(pool, shape, roundMs);
      const after = await this.running.commits?.();
      await checkTotal(this.subject, (key) => pool.read(key), this.keys.length, this.calls);
      return {
        perSecond: calls / seconds,
        p50Ms: percentile(latenciesMs, 0.5),
        p99Ms: percentile(latenciesMs, 0.99),
        batch:
          before && after
            ? (after.committedCalls - before.committedCalls) / (after.commits - before.commits)
            : NaN,
      };
    });
  }

  /** A pool makes its connections on demand. */
  private open(pool: Pool, size: number): Promise<void> {
    return callEach(0, size, size, () => pool.read(this.keys[0]));
  }

  private async load(pool: Pool, { keys, inFlight }: Shape, durationMs: number): Promise<Run> {
    const add = (n: number): Promise<number> => pool.add(this.keys[n % keys]);
    const run = await callFor(durationMs, inFlight, add, { timedEvery: inFlight > 1 ? TIMED_EVERY : 1 });
    this.calls += run.calls;
    return run;
  }

  private async withPool<T>(size: number, use: (pool: Pool) => Promise<T>): Promise<T> {
    const pool = this.running.connect(size);
    const result = await use(pool);
    await pool.close();
    return result;
  }
}

/** The subjects take turns, so that a slow spell of the machine falls on all of them. */
export async function measure(
  contestants: readonly Contestant[],
  shape: Shape,
  rounds: number,
  roundMs: number,
): Promise<Result[]> {
  const entries: { contestant: Contestant; connections: number; done: Round[] }[] = [];
  for (const contestant of contestants)
    entries.push({ contestant, connections: await contestant.bestPoolSize(shape, roundMs), done: [] });
  for (let round = 0; round < rounds; round++)
    for (const { contestant, connections, done } of entries)
      done.push(await contestant.round(shape, connections, roundMs));
  return entries.map(({ contestant: { subject }, connections, done }) => {
    const [perSecond, p50Ms, p99Ms, batch] = (['perSecond', 'p50Ms', 'p99Ms', 'batch'] as const).map((name) =>
      median(done.map((round) => round[name])),
    );
    return { ...shape, subject, connections, perSecond, p50Ms, p99Ms, batch };
  });
}
