import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { Child } from './child.js';
import { measureCodec } from './micro.js';
import { PEERS } from './peer.js';
import { report, type Results, type Sample } from './report.js';
import { WORKLOADS } from './workloads.js';

const { values: options } = parseArgs({
  options: {
    peer: { type: 'string' },
    workload: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '1' },
  },
});

function select(names: string[], flag: 'peer' | 'workload'): string[] {
  const chosen = names.filter((name) => new RegExp(options[flag] ?? '').test(name));
  if (chosen.length === 0) throw new Error(`--${flag} matches none of: ${names.join('; ')}`);
  return chosen;
}

function positive(flag: 'rounds' | 'seconds'): number {
  const value = Number(options[flag]);
  if (!(value > 0)) throw new Error(`--${flag} must be a positive number, but it is ${options[flag]}`);
  return value;
}

interface Pair {
  readonly peer: string;
  readonly server: Child;
  readonly client: Child;
}

async function startPair(peer: string): Promise<Pair> {
  const [server, client] = await Promise.all([Child.start(peer), Child.start(peer)]);
  await client.ask('connect', await server.ask('serve'));
  return { peer, server, client };
}

async function measure({ server, client }: Pair, workload: string, durationMs: number): Promise<Sample> {
  const [serverBefore, clientBefore] = [await server.ask('cpuUs'), await client.ask('cpuUs')];
  const { calls, seconds, p50Us, p99Us } = await client.ask('run', workload, durationMs);
  const serverCpuUs = ((await server.ask('cpuUs')) - serverBefore) / calls;
  const clientCpuUs = ((await client.ask('cpuUs')) - clientBefore) / calls;
  return { callsPerSecond: calls / seconds, p50Us, p99Us, serverCpuUs, clientCpuUs };
}

const [peers, workloads] = [select(Object.keys(PEERS), 'peer'), select(Object.keys(WORKLOADS), 'workload')];
const [rounds, durationMs] = [positive('rounds'), positive('seconds') * 1000];
const results: Results = new Map();
const pairs: Pair[] = [];
console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}\n`);
try {
  for (const peer of peers) pairs.push(await startPair(peer));
  // One call at a time is too few calls for the compiler to finish its work.
  for (const pair of pairs) await measure(pair, 'inc, 256', durationMs);
  for (const workload of workloads) {
    const samples = new Map(peers.map((peer) => [peer, [] as Sample[]]));
    results.set(workload, samples);
    for (const pair of pairs) await measure(pair, workload, durationMs / 2);
    // Peers take turns, in an order that rotates, so that a slow spell of the machine falls on all of them.
    for (let round = 0; round < rounds; round++) {
      console.error(`${workload}: round ${round + 1} of ${rounds}`);
      for (let turn = 0; turn < pairs.length; turn++) {
        const pair = pairs[(turn + round) % pairs.length];
        samples.get(pair.peer)!.push(await measure(pair, workload, durationMs));
      }
    }
  }
} finally {
  for (const { server, client } of pairs) for (const child of [client, server]) child.stop();
}
console.log(`\n${report(results)}`);
if (options.peer === undefined && options.workload === undefined) console.log(`\n${await measureCodec()}`);
