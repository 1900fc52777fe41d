import { appendFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';

const kept = [];

export default function rig({ data: folder }) {
  if (existsSync(join(folder, 'broken'))) throw new Error('the module is broken');
  const note = (id) => (appendFileSync(join(folder, 'journal'), `${id}\n`), id);
  return {
    note,
    async wait(id, { signal }) {
      note(id);
      while (!existsSync(join(folder, 'open'))) {
        if (signal.aborted) return note(`${id} ${signal.reason.code}`);
        await sleep(5);
      }
      return id;
    },
    exit(id) {
      note(id);
      process.exit(3);
    },
    throwLater(id) {
      note(id);
      setTimeout(() => {
        throw new Error('thrown from a timer');
      });
      return new Promise(() => {});
    },
    spin(id) {
      note(id);
      for (;;);
    },
    compute(ms) {
      for (const end = performance.now() + ms; performance.now() < end;);
    },
    allocate(kind, keep) {
      kept.push(kind === 'buffers' ? Buffer.alloc(4 << 20, 1) : new Array(1 << 19).fill(0.5));
      // Garbage that lived for a while is the kind that only a full collection frees.
      if (!keep && kept.length > 2) kept.shift();
    },
    thread: (exit) => (exit ? process.exit(3) : threadId),
  };
}
