import { setTimeout as sleep } from 'node:timers/promises';
import { implement, type ShardSetup } from 'shardrpc';
import { MIB, Mounted } from './contract.js';

const UPLOAD_HOLD_MS = 3;
const DOWNLOAD_WAIT_MS = 50;
// Every reply is made from this, so that the memory which is measured is the library's and not a handler's.
const BLOCK = new Uint8Array(MIB).fill(1);

interface Handlers<Download> {
  echo(bytes: Uint8Array): Uint8Array;
  upload(): void;
  download(): Download;
}

/** `runs[0]` counts uploads and downloads, on all threads. */
function synchronous(runs: Int32Array): Handlers<Uint8Array> {
  return {
    echo: (bytes) => bytes,
    upload() {
      Atomics.add(runs, 0, 1);
      for (const until = performance.now() + UPLOAD_HOLD_MS; performance.now() < until;);
    },
    download() {
      Atomics.add(runs, 0, 1);
      return BLOCK;
    },
  };
}

export function boundHandlers(runs: Int32Array): Handlers<Promise<Uint8Array>> {
  const handlers = synchronous(runs);
  return { ...handlers, download: () => sleep(DOWNLOAD_WAIT_MS, handlers.download()) };
}

export default implement(Mounted, ({ data }: ShardSetup<Int32Array>) => synchronous(data));
