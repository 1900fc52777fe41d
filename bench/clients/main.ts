/** A server's memory and CPU time with 100, 1,000 and 10,000 clients, beside those of a bare echo server. */
import { type ChildProcess, execSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { table, whole } from '../table.js';
import type { Commands } from './process.js';

const COUNTS = [100, 1000, 10_000];
const CLIENT_PROCESSES = 2;
const LANES_PER_PROCESS = 10;
const WARM_UP_MS = 1000;
const IDLE_MS = 1000;
const CALL_MS = 2000;
const TARGET_BYTES = 20_000;
const DESCRIPTORS = Math.max(...COUNTS) + 200;

class Child {
  private readonly process: ChildProcess;
  private readonly ready: Promise<unknown>;

  constructor(subject: string) {
    const execArgv = [...process.execArgv, '--expose-gc'];
    this.process = fork(new URL('./process.ts', import.meta.url), [subject], { execArgv });
    this.process.on('exit', (code, signal) => {
      if (!this.process.killed) throw new Error(`A process of ${subject} ended with ${signal ?? code}`);
    });
    this.ready = once(this.process, 'message');
  }

  async ask<Name extends keyof Commands>(
    name: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<Awaited<ReturnType<Commands[Name]>>> {
    await this.ready;
    this.process.send([name, ...args]);
    const [{ result }] = (await once(this.process, 'message')) as [
      { result: Awaited<ReturnType<Commands[Name]>> },
    ];
    return result;
  }

  async stop(): Promise<void> {
    this.process.kill();
    await once(this.process, 'exit');
  }
}

interface Measurement {
  readonly count: number;
  readonly calling: number;
  readonly bytesPerClient: number;
  readonly callsPerSecond: number;
  readonly userUs: number;
  readonly systemUs: number;
}

async function measure(subject: string): Promise<Measurement[]> {
  const server = new Child(subject);
  const crowds = Array.from({ length: CLIENT_PROCESSES }, () => new Child(subject));
  const port = await server.ask('serve');
  const growTo = (count: number) =>
    Promise.all(crowds.map((crowd) => crowd.ask('growTo', port, count / CLIENT_PROCESSES)));
  const callFor = async (calling: number, durationMs: number) => {
    const calls = await Promise.all(
      crowds.map((crowd) => crowd.ask('call', LANES_PER_PROCESS, calling / CLIENT_PROCESSES, durationMs)),
    );
    return calls.reduce((sum, each) => sum + each);
  };
  const idleBytes = () => sleep(IDLE_MS).then(() => server.ask('residentBytes'));

  // The first clients pay for compiled code and shared buffers, which are no cost of a client.
  const firstClients = CLIENT_PROCESSES * LANES_PER_PROCESS;
  await growTo(firstClients);
  await callFor(firstClients, WARM_UP_MS);
  const baseBytes = await idleBytes();

  const measurements: Measurement[] = [];
  for (const count of COUNTS) {
    await growTo(count);
    const bytesPerClient = ((await idleBytes()) - baseBytes) / (count - firstClients);
    // With few of them calling, what is left is the cost of the others being there, and no cache is cold.
    for (const calling of new Set([COUNTS[0], count])) {
      // A forced collection throws optimised code away.
      await callFor(calling, WARM_UP_MS);
      const [before, began] = [await server.ask('cpu'), performance.now()];
      const calls = await callFor(calling, CALL_MS);
      const [after, ended] = [await server.ask('cpu'), performance.now()];
      measurements.push({
        count,
        calling,
        bytesPerClient,
        callsPerSecond: (calls * 1000) / (ended - began),
        userUs: (after.user - before.user) / calls,
        systemUs: (after.system - before.system) / calls,
      });
    }
  }
  await Promise.all(crowds.map((crowd) => crowd.stop()));
  await server.stop();
  return measurements;
}

function rowsOf(name: string, measurements: readonly Measurement[]): string[][] {
  const [first] = measurements;
  return measurements.map(({ count, calling, bytesPerClient, callsPerSecond, userUs, systemUs }) => [
    name,
    whole(count),
    whole(calling),
    (bytesPerClient / 1000).toFixed(1),
    whole(callsPerSecond),
    ...[userUs, systemUs, userUs - first.userUs, systemUs - first.systemUs].map((us) => us.toFixed(1)),
  ]);
}

/** Node has raised its soft limit as far as it may, and the shell inherits that. */
function descriptorLimit(): number {
  if (process.platform === 'win32') return Infinity;
  return Number(execSync('ulimit -n', { encoding: 'utf8' })) || Infinity;
}

const { bind } = parseArgs({ options: { bind: { type: 'boolean' } } }).values;
const limit = descriptorLimit();
if (limit < DESCRIPTORS) {
  console.error(
    `The server needs ${DESCRIPTORS} file descriptors, and the limit is ${limit}. Raise it: ulimit -n ${DESCRIPTORS}`,
  );
  process.exit(1);
}

const place = bind ? 'bind' : 'mount';
const ours = await measure(place);
const bare = await measure('echo');
console.log(
  table([
    [
      'server',
      'clients',
      'calling',
      'KB/client',
      'calls/s',
      'user µs',
      'system µs',
      'user growth',
      'system growth',
    ],
    ...rowsOf(`shardrpc, ${place}`, ours),
    ...rowsOf('node:net echo', bare),
  ]),
);
const { count, bytesPerClient } = ours.at(-1)!;
const met = bytesPerClient <= TARGET_BYTES;
console.log(`
KB/client is the growth of resident memory after forced collections, over idle clients that have each made a call.
With few clients it is mostly noise. CPU time is the server's, per call, of all threads, with ${CLIENT_PROCESSES * LANES_PER_PROCESS} calls in flight
that go round the calling clients. Growth is in µs, from ${COUNTS[0]} clients. --bind serves without a shard.

All ${whole(count)} clients were answered. The target of ${TARGET_BYTES / 1000} KB for each is ${met ? 'met' : 'MISSED'}.`);
if (!met) process.exitCode = 1;
