import { GCProfiler, getHeapStatistics } from 'node:v8';

export interface Usage {
  /** Of all threads. */
  readonly cpuUs: number;
  /** Allocated on the main thread's JavaScript heap. */
  readonly heapBytes: number;
}

/** Returns a function that tells what this process has used since. */
export function meter(): () => Usage {
  const collections = new GCProfiler();
  collections.start();
  const cpu = process.cpuUsage();
  const heapAtStart = getHeapStatistics().used_heap_size;
  return () => {
    let heapBytes = getHeapStatistics().used_heap_size - heapAtStart;
    const { user, system } = process.cpuUsage(cpu);
    for (const { beforeGC, afterGC } of collections.stop().statistics)
      heapBytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
    return { cpuUs: user + system, heapBytes };
  };
}
