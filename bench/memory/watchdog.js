// Samples resident memory on a thread of its own, because memory grows fastest while the server's is too busy to look.
// It is JavaScript so that the thread needs no loader, whose memory would be measured too.
import { writeSync } from 'node:fs';
import { workerData } from 'node:worker_threads';

const SAMPLE_MS = 20;

/** @type {unknown} */
const data = workerData;
const { peakKib, abortMib } = /** @type {{ peakKib: Int32Array, abortMib: number }} */ (data);

setInterval(() => {
  const kib = process.memoryUsage.rss() / 1024;
  if (kib > Atomics.load(peakKib, 0)) Atomics.store(peakKib, 0, kib);
  if (kib <= abortMib * 1024) return;
  // A worker's `console` goes through the main thread.
  writeSync(2, `The server's resident memory passed ${abortMib} MiB, so the scenario is aborted.\n`);
  process.kill(process.pid, 'SIGKILL');
}, SAMPLE_MS);
