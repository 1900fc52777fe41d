/** The server or the client of one peer. It does what `pair.ts` asks, one request at a time. */
import { answerParent } from '../child.js';
import { percentile } from '../percentile.js';
import type { OwnApi } from './api.js';
import { type PeerName, PEERS } from './peers.js';
import { meter, type Usage } from './usage.js';
import { type Calibration, type WorkloadName, WORKLOADS } from './workloads.js';

export interface Outcome extends Usage {
  readonly calls: number;
  readonly seconds: number;
  readonly p50Us: number;
  readonly p99Us: number;
}

const peer = await PEERS[process.argv[2] as PeerName].load();
const apis: OwnApi[] = [];
let usage: () => Usage;

const commands = {
  serve: (): Promise<number> => peer.serve(),
  startMeter: (): void => void (usage = meter()),
  readMeter: (): Usage => usage(),
  run: async (
    port: number,
    workload: WorkloadName,
    label: string,
    calibration: Calibration,
    durationMs: number,
  ): Promise<Outcome> => {
    const load = WORKLOADS[workload].rows.find((row) => row.label === label)!.load(calibration, port);
    while (apis.length < load.connections) apis.push((await peer.connect(port)) as OwnApi);
    const used = meter();
    const { calls, seconds, latenciesMs } = await load.run(apis, durationMs);
    const result = { ...used(), calls, seconds };
    const [p50Us, p99Us] = [0.5, 0.99].map((share) => percentile(latenciesMs, share) * 1000);
    return { ...result, p50Us, p99Us };
  },
};

export type Commands = typeof commands;

answerParent(commands);
