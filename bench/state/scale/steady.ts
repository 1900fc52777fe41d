/** The size of a store's file and of its write-ahead log, under load on a fixed set of keys. */
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { decimal, table, whole } from '../../table.js';
import { keyOf, MIB } from '../contract.js';
import { callFor } from '../load.js';
import { type CounterServer, startServer } from '../shardrpc.js';
import { checkTotal } from '../totals.js';
import type { Options } from './options.js';

export interface Sample {
  readonly seconds: number;
  readonly perSecond: number;
  readonly pendingMessages: number;
  readonly fileBytes: number;
  readonly logBytes: number;
}

const IN_FLIGHT = 256;
const SAMPLES = 20;
const AIM_MINUTES = 10;
const MAX_GROWTH = 0.02;
const STALL_MS = 30_000;

const bytesOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.size ?? 0;

/** Waits until the server has committed so many calls and messages, or has stopped committing. */
async function drain({ child }: CounterServer, expected: number): Promise<void> {
  for (let committed = 0, since = performance.now(); performance.now() - since < STALL_MS; await sleep(100)) {
    const { committedCalls } = await child.ask('stats');
    if (committedCalls >= expected) return;
    if (committedCalls > committed) [committed, since] = [committedCalls, performance.now()];
  }
}

export async function measureSteady(file: string, options: Options): Promise<Sample[]> {
  const { keys, minutes, maxPerSecond } = options;
  const server = await startServer(file, options.cacheBytes);
  const samples: Sample[] = [];
  const began = performance.now();
  let made = 0;
  const call = (): Promise<number> => server.counter.addWithMessage(keyOf(made % keys), keyOf(++made % keys));
  while (samples.length < SAMPLES) {
    const { calls, seconds } = await callFor((minutes * 60_000) / SAMPLES, IN_FLIGHT, call, { maxPerSecond });
    const { pendingMessages } = await server.child.ask('stats');
    const [fileBytes, logBytes] = [bytesOf(file), bytesOf(`${file}-wal`)];
    const elapsed = (performance.now() - began) / 1000;
    samples.push({ seconds: elapsed, perSecond: calls / seconds, pendingMessages, fileBytes, logBytes });
    console.error(
      `${whole(elapsed)} s: ${decimal((fileBytes + logBytes) / MIB)} MiB, ${whole(pendingMessages)} pending messages`,
    );
  }
  // Each call adds to its own key, and its message to another.
  await drain(server, 2 * made);
  await checkTotal('shardrpc', (key) => server.counter.read(key), keys, 2 * made);
  await server.stop();
  return samples;
}

/** Compares the end of the run with the most that its first three quarters saw. */
export function steadyVerdict(samples: readonly Sample[], minutes: number): string {
  const totals = samples.map(({ fileBytes, logBytes }) => fileBytes + logBytes);
  const growth = Math.max(...totals) / Math.max(...totals.slice(0, Math.floor(0.75 * totals.length))) - 1;
  const verdict = growth <= MAX_GROWTH ? 'met' : 'MISSED';
  const caveat =
    minutes < AIM_MINUTES ? ` The aim is for a run of ${AIM_MINUTES} minutes, and this was shorter.` : '';
  return `The aim that the file stops growing is ${verdict}: with its log, it grew by ${decimal(100 * growth)}% in the last quarter of the run, where ${100 * MAX_GROWTH}% is allowed.${caveat}`;
}

export function reportSteady(samples: readonly Sample[], minutes: number): string {
  const rows = table([
    ['seconds', 'calls/s', 'pending messages', 'file MiB', 'log MiB'],
    ...samples.map(({ seconds, perSecond, pendingMessages, fileBytes, logBytes }) => [
      decimal(seconds),
      ...[perSecond, pendingMessages].map(whole),
      ...[fileBytes, logBytes].map((bytes) => decimal(bytes / MIB)),
    ]),
  ]);
  return `${rows}\n\nThe counters added up to the calls and their messages.\n\n${steadyVerdict(samples, minutes)}`;
}
