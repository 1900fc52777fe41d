/** The server's process. It does what `measure.ts` asks. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { createServer } from 'shardrpc';
import { answerParent } from '../child.js';
import { Bound, MIB, Mounted } from './contract.js';
import { boundHandlers } from './handlers.js';

const STATS_MS = 100;

/** Since the last reading. */
export interface Reading {
  readonly peakResidentBytes: number;
  /** By the server's own account. */
  readonly peakUsedBytes: number;
  /** Runs of the handlers that misbehaving clients call. */
  readonly runs: number;
}

const sharedCounter = (): Int32Array => new Int32Array(new SharedArrayBuffer(4));
const [peakKib, runs] = [sharedCounter(), sharedCounter()];
let peakUsedBytes = 0;
let usedBytes = (): number => 0;

const commands = {
  /** Resolves to the address that each of `addresses` became. */
  serve: async (addresses: string[], budgetMib: number, abortMib: number): Promise<string[]> => {
    const watchdog = { workerData: { peakKib, abortMib }, execArgv: [] };
    await once(new Worker(new URL('./watchdog.js', import.meta.url), watchdog), 'online');
    // Each shard adds to the idle memory, so their number must not depend on the machine.
    const server = createServer({ shards: 1, limits: { maxMemoryBytes: budgetMib * MIB } });
    server.mount(Mounted, new URL('./handlers.ts', import.meta.url), { data: runs });
    server.bind(Bound, boundHandlers(runs));
    usedBytes = () => server.stats().memory.usedBytes;
    setInterval(() => (peakUsedBytes = Math.max(peakUsedBytes, usedBytes())), STATS_MS);
    const listening: string[] = [];
    for (const address of addresses) listening.push((await server.listen(address)).address);
    return listening;
  },

  residentBytes: (): number => process.memoryUsage.rss(),

  read: (): Reading => {
    const reading = {
      peakResidentBytes: Math.max(Atomics.exchange(peakKib, 0, 0) * 1024, process.memoryUsage.rss()),
      peakUsedBytes: Math.max(peakUsedBytes, usedBytes()),
      runs: Atomics.exchange(runs, 0, 0),
    };
    peakUsedBytes = 0;
    return reading;
  },
};

export type ServerCommands = typeof commands;

answerParent(commands);
