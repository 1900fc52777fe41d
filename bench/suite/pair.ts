import { Child } from '../child.js';
import { type Entrant, type PeerName, PEERS } from './peers.js';
import type { Commands } from './process.js';
import type { Sample } from './results.js';
import type { Calibration, WorkloadName } from './workloads.js';

/** One peer's server and client. */
export class Pair {
  private constructor(
    private readonly server: Child<Commands>,
    private readonly client: Child<Commands>,
    private readonly port: number,
  ) {}

  static async start(peer: PeerName): Promise<Pair> {
    const { env }: Entrant = PEERS[peer];
    const start = (): Promise<Child<Commands>> =>
      Child.start(new URL('./process.ts', import.meta.url), peer, env);
    const [server, client] = await Promise.all([start(), start()]);
    return new Pair(server, client, await server.ask('serve'));
  }

  async measure(
    workload: WorkloadName,
    label: string,
    calibration: Calibration,
    durationMs: number,
  ): Promise<Sample> {
    await this.server.ask('startMeter');
    const client = await this.client.ask('run', this.port, workload, label, calibration, durationMs);
    const server = await this.server.ask('readMeter');
    const { calls, seconds, p50Us, p99Us } = client;
    return {
      callsPerSecond: calls / seconds,
      p50Us,
      p99Us,
      serverCpuUs: server.cpuUs / calls,
      serverMainCpuUs: server.mainCpuUs / calls,
      clientCpuUs: client.cpuUs / calls,
      serverBytes: server.heapBytes / calls,
      clientBytes: client.heapBytes / calls,
      serverPercent: server.cpuUs / seconds / 10_000,
    };
  }

  stop(): void {
    this.client.stop();
    this.server.stop();
  }
}
