/** One round: fresh servers, one for each number of clients, which take turns at being called. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Child } from './child.js';
import type { Subject } from './subjects.js';

// With few of many calling, no cache is cold, and what is left is the cost of the others being there.
export const LOADS = [
  { count: 100, calling: 100 },
  { count: 1000, calling: 1000 },
  { count: 10_000, calling: 100 },
  { count: 10_000, calling: 10_000 },
];
const CLIENT_PROCESSES = 2;
const LANES_PER_PROCESS = 10;
export const IN_FLIGHT = CLIENT_PROCESSES * LANES_PER_PROCESS;
const IDLE_MS = 1000;
const FIRST_CALLS_MS = 3000;
// A shared machine changes its speed within seconds. Turns this short give every server the same mix.
export const TURN_MS = 100;
// The first calls of a turn find the caches full of another server's data.
const LEAD_IN_MS = 10;
const WARM_UP_TURNS = 10;
const TURNS = 70;

export interface Measurement {
  readonly bytesPerClient: number;
  /** These three are the server's, per call. `io` counts its reads and writes. */
  readonly userUs: number;
  readonly systemUs: number;
  readonly io: number;
}

/** A server and its clients. */
class Rig {
  bytesPerClient = 0;
  readonly server: Child;
  private readonly crowds: Child[];

  constructor(
    subject: Subject,
    private readonly count: number,
  ) {
    this.server = new Child(subject);
    this.crowds = Array.from({ length: CLIENT_PROCESSES }, () => new Child(subject));
  }

  async start(): Promise<void> {
    const port = await this.server.ask('serve');
    const idleBytesWith = async (count: number, callMs: number): Promise<number> => {
      await Promise.all(this.crowds.map((crowd) => crowd.ask('growTo', port, count / CLIENT_PROCESSES)));
      await this.callFor(count, callMs);
      await sleep(IDLE_MS);
      return this.server.ask('residentBytes');
    };
    // The first clients pay for compiled code and shared buffers, which are no cost of a client.
    const baseBytes = await idleBytesWith(IN_FLIGHT, FIRST_CALLS_MS);
    this.bytesPerClient = ((await idleBytesWith(this.count, 0)) - baseBytes) / (this.count - IN_FLIGHT);
  }

  async callFor(calling: number, durationMs: number): Promise<number> {
    const calls = await Promise.all(
      this.crowds.map((crowd) =>
        crowd.ask('call', LANES_PER_PROCESS, calling / CLIENT_PROCESSES, durationMs),
      ),
    );
    return calls.reduce((sum, each) => sum + each);
  }

  async stop(): Promise<void> {
    await Promise.all(this.crowds.map((crowd) => crowd.stop()));
    await this.server.stop();
  }
}

/** The turns of one rig under one load. */
class Series {
  private readonly spent = { calls: 0, user: 0, system: 0, io: 0 };

  constructor(
    private readonly rig: Rig,
    private readonly calling: number,
  ) {}

  get measurement(): Measurement {
    const { calls, user, system, io } = this.spent;
    const { bytesPerClient } = this.rig;
    return { bytesPerClient, userUs: user / calls, systemUs: system / calls, io: io / calls };
  }

  async takeTurn(counted: boolean): Promise<void> {
    const { rig, calling, spent } = this;
    await rig.callFor(calling, LEAD_IN_MS);
    const before = await rig.server.ask('usage');
    const calls = await rig.callFor(calling, TURN_MS);
    const after = await rig.server.ask('usage');
    if (!counted) return;
    spent.calls += calls;
    for (const key of ['user', 'system', 'io'] as const) spent[key] += after[key] - before[key];
  }
}

/** A measurement for each of `LOADS`. */
export async function measure(subject: Subject): Promise<Measurement[]> {
  const rigs: Rig[] = [];
  const series = LOADS.map(({ count, calling }, at) => {
    if (count !== LOADS[at - 1]?.count) rigs.push(new Rig(subject, count));
    return new Series(rigs.at(-1)!, calling);
  });
  await Promise.all(rigs.map((rig) => rig.start()));
  for (let turn = -WARM_UP_TURNS; turn < TURNS; turn++) {
    // In a fixed order, a server's turns could fall in step with its clients' pings.
    for (const waiting = [...series]; waiting.length > 0;) {
      const [next] = waiting.splice(Math.floor(Math.random() * waiting.length), 1);
      await next.takeTurn(turn >= 0);
    }
  }
  await Promise.all(rigs.map((rig) => rig.stop()));
  return series.map(({ measurement }) => measurement);
}
