/** The obvious way to put handlers on threads: a task and a write for each call. */
import { availableParallelism } from 'node:os';
import { Piscina } from 'piscina';
import type { Api, Peer } from '../api.js';
import { packedChannel } from './packed.js';
import { dial, listen } from './sockets.js';

export const piscina: Peer = {
  serve() {
    const threads = Math.max(1, availableParallelism() - 1);
    const pool = new Piscina({
      filename: new URL('../handlers.js', import.meta.url).href,
      minThreads: threads,
      maxThreads: threads,
      concurrentTasksPerWorker: 256,
      recordTiming: false,
    });
    return listen((socket) => {
      const send = packedChannel<[number, string, unknown]>(socket, false, ([id, name, value]) => {
        void pool.run(value, { name }).then((result: unknown) => send([id, result]));
      });
    });
  },

  async connect(port) {
    const pending = new Map<number, (result: never) => void>();
    const send = packedChannel<[number, never]>(await dial(port), false, ([id, result]) => {
      pending.get(id)!(result);
      pending.delete(id);
    });
    let lastId = 0;
    const method = (name: keyof Api) => (value: unknown) =>
      new Promise<never>((resolve) => {
        pending.set(++lastId, resolve);
        send([lastId, name, value]);
      });
    return { inc: method('inc'), echo: method('echo'), order: method('order'), bytes: method('bytes') };
  },
};
