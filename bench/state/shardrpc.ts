import { join } from 'node:path';
import { connect, type Stub } from 'shardrpc';
import { Child } from '../child.js';
import { Counter } from './contract.js';
import type { ServerCommands } from './server.js';
import type { Subject } from './subject.js';

export interface CounterServer {
  readonly child: Child<ServerCommands>;
  readonly counter: Stub<typeof Counter>;
  /** When the process had loaded its modules and was told to serve, by `performance.now()`. */
  readonly began: number;
  stop(): Promise<void>;
}

/** A server with one shard in a process of its own, and a client of it. */
export async function startServer(file: string, cacheBytes?: number): Promise<CounterServer> {
  const child = await Child.start<ServerCommands>(new URL('./server.js', import.meta.url), 'shardrpc');
  const began = performance.now();
  const client = await connect(await child.ask('serve', file, cacheBytes));
  async function stop(): Promise<void> {
    await client.close();
    await child.ask('close');
    await child.kill();
  }
  return { child, counter: client.get(Counter), began, stop };
}

export const shardrpc: Subject = {
  label: 'shardrpc',
  missing: () => undefined,
  async start(folder) {
    const server = await startServer(join(folder, 'counters.db'));
    const { child, counter } = server;
    return {
      description: 'sqlite() and one shard, over loopback TCP',
      poolSizes: [1],
      connect: () => ({ add: (key) => counter.add(key), read: (key) => counter.read(key), close() {} }),
      commits: () => child.ask('stats'),
      stop: () => server.stop(),
    };
  },
};
