/** Memory and the time to start, as one store grows. */
import { statSync } from 'node:fs';
import { median } from '../../median.js';
import { decimal, table, whole } from '../../table.js';
import { keyOf, MIB } from '../contract.js';
import { callEach } from '../load.js';
import { startServer } from '../shardrpc.js';
import type { Options } from './options.js';

export interface Size {
  readonly keys: number;
  readonly timers: number;
  readonly fileBytes: number;
  readonly startMs: number;
  readonly residentBytes: number;
  readonly heapBytes: number;
  readonly cache: { readonly limitBytes: number; readonly bytes: number; readonly keys: number };
}

const IN_FLIGHT = 256;
const MAX_START_GROWTH = 2.2;
const MAX_MEMORY_GROWTH = 1.25;

const LEGEND = `start: the median time from createServer, in a new process, to the first answer. The file is in the system's cache.
Memory is that of a new server that has read every key. heap: the shard's, with its buffers, after a collection.`;

async function fill(file: string, from: number, to: number, cacheBytes: number): Promise<void> {
  const server = await startServer(file, cacheBytes);
  await callEach(from, to, IN_FLIGHT, (n) => {
    if (n % 100_000 === 0) console.error(`Filling: ${whole(n)} of ${whole(to)} keys`);
    return server.counter.addWithTimer(keyOf(n));
  });
  await server.stop();
}

async function timeStart(file: string, cacheBytes: number): Promise<number> {
  const server = await startServer(file, cacheBytes);
  await server.counter.read(keyOf(0));
  const startMs = performance.now() - server.began;
  await server.stop();
  return startMs;
}

async function measureSize(file: string, keys: number, { starts, cacheBytes }: Options): Promise<Size> {
  const startsMs: number[] = [];
  while (startsMs.length < starts) startsMs.push(await timeStart(file, cacheBytes));
  console.error(`Reading ${whole(keys)} keys`);
  const server = await startServer(file, cacheBytes);
  await callEach(0, keys, IN_FLIGHT, async (n) => {
    const count = await server.counter.read(keyOf(n));
    if (count !== 1) throw new Error(`The counter of ${keyOf(n)} is ${count}, and not 1`);
  });
  const residentBytes = await server.child.ask('residentBytes');
  const { cache, pendingTimers: timers } = await server.child.ask('stats');
  const heapBytes = await server.counter.heapBytes(keyOf(0));
  await server.stop();
  const fileBytes = statSync(file).size;
  return { keys, timers, fileBytes, startMs: median(startsMs), residentBytes, heapBytes, cache };
}

export async function measureSizes(file: string, options: Options): Promise<Size[]> {
  const sizes: Size[] = [];
  for (const keys of options.sizes) {
    await fill(file, sizes.at(-1)?.keys ?? 0, keys, options.cacheBytes);
    sizes.push(await measureSize(file, keys, options));
  }
  return sizes;
}

/** The largest size against the smallest. */
export function sizeVerdicts(sizes: readonly Size[]): string[] {
  if (sizes.length < 2)
    return ['The aims for memory and the time to start are NOT JUDGED: they need two sizes.'];
  const growth = (name: 'startMs' | 'residentBytes' | 'heapBytes'): number =>
    sizes.at(-1)![name] / sizes[0][name];
  const [start, resident, heap] = [growth('startMs'), growth('residentBytes'), growth('heapBytes')];
  const fullest = Math.max(...sizes.map(({ cache }) => cache.bytes / cache.limitBytes));
  const isBounded = fullest <= 1 && Math.max(resident, heap) <= MAX_MEMORY_GROWTH;
  return [
    `The aim that memory stays at the cache's limit is ${isBounded ? 'met' : 'MISSED'}: the cache is at ${whole(100 * fullest)}% of it, ` +
      `resident memory is ${decimal(resident)}x and the heap ${decimal(heap)}x, where ${MAX_MEMORY_GROWTH}x is allowed.`,
    `The aim that the time to start at most about doubles is ${start <= MAX_START_GROWTH ? 'met' : 'MISSED'}: ` +
      `${decimal(start)}x, where ${MAX_START_GROWTH}x is allowed.`,
  ];
}

export function reportSizes(sizes: readonly Size[]): string {
  const rows = table([
    ['keys', 'timers', 'start ms', 'file MiB', 'resident MiB', 'heap MiB', 'cache MiB', 'cached keys'],
    ...sizes.map(({ keys, timers, startMs, fileBytes, residentBytes, heapBytes, cache }) => [
      ...[keys, timers, startMs].map(whole),
      ...[fileBytes, residentBytes, heapBytes, cache.bytes].map((bytes) => decimal(bytes / MIB)),
      whole(cache.keys),
    ]),
  ]);
  return [rows, '', LEGEND, '', ...sizeVerdicts(sizes)].join('\n');
}
