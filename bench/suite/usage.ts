import { GCProfiler, getHeapStatistics } from 'node:v8';

export interface Usage {
  /** Of all threads. */
  readonly cpuUs: number;
  /** Of the main thread. Before Node 23.9 it is `NaN`. */
  readonly mainCpuUs: number;
  /** Allocated on the main thread's JavaScript heap. */
  readonly heapBytes: number;
}

function mainThreadUs(): number {
  const usage = (process as { threadCpuUsage?(): NodeJS.CpuUsage }).threadCpuUsage?.();
  return usage === undefined ? NaN : usage.user + usage.system;
}

/** Returns a function that tells what this process has used since. */
export function meter(): () => Usage {
  const collections = new GCProfiler();
  collections.start();
  const cpu = process.cpuUsage();
  const mainAtStart = mainThreadUs();
  const heapAtStart = getHeapStatistics().used_heap_size;
  return () => {
    let heapBytes = getHeapStatistics().used_heap_size - heapAtStart;
    const { user, system } = process.cpuUsage(cpu);
    const mainCpuUs = mainThreadUs() - mainAtStart;
    for (const { beforeGC, afterGC } of collections.stop().statistics)
      heapBytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
    return { cpuUs: user + system, mainCpuUs, heapBytes };
  };
}
