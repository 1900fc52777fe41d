/** The server or the client of one peer. It does what `main.ts` asks, one request at a time. */
import { performance } from 'node:perf_hooks';
import { type Api, PEERS } from './peer.js';
import { type Workload, WORKLOADS } from './workloads.js';

export interface Run {
  readonly calls: number;
  readonly seconds: number;
  readonly p50Us: number;
  readonly p99Us: number;
}

// Reading the clock costs a good part of a fast call, so only some calls are timed. A prime, to hit every lane.
const TIMED_EVERY = 61;

async function run(api: Api, workload: Workload, durationMs: number): Promise<Run> {
  const latencies: number[] = [];
  const began = performance.now();
  let calls = 0;
  let over = false;
  async function lane(): Promise<void> {
    while (!over) {
      const n = calls++;
      const start = n % TIMED_EVERY === 0 ? performance.now() : 0;
      const reply = await workload.call(api, n);
      if (reply !== workload.expected(n)) throw new Error(`Call ${n} got a wrong reply`);
      if (start === 0) continue;
      const now = performance.now();
      latencies.push(now - start);
      over ||= now - began >= durationMs;
    }
  }
  await Promise.all(Array.from({ length: workload.inFlight }, lane));
  const seconds = (performance.now() - began) / 1000;
  latencies.sort((a, b) => a - b);
  const percentile = (share: number): number => latencies[Math.floor(share * (latencies.length - 1))] * 1000;
  return { calls, seconds, p50Us: percentile(0.5), p99Us: percentile(0.99) };
}

const peer = await PEERS[process.argv[2]]();
let api: Api;

const commands = {
  serve: (): Promise<number> => peer.serve(),
  connect: async (port: number): Promise<void> => void (api = await peer.connect(port)),
  run: (workload: string, durationMs: number): Promise<Run> => run(api, WORKLOADS[workload], durationMs),
  /** Of all its threads. */
  cpuUs: (): number => process.cpuUsage().user + process.cpuUsage().system,
};

export type Commands = typeof commands;

process.on('message', ([name, ...args]: [keyof Commands, ...never[]]) => {
  const command = commands[name] as (...args: never[]) => unknown;
  void Promise.resolve(command(...args)).then((result) => process.send!({ result }));
});
process.on('disconnect', () => process.exit());
process.send!({});
