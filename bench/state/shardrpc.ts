import { join } from 'node:path';
import { connect, type Stub } from 'shardrpc';
import type { PostgresOptions } from 'shardrpc/state';
import { Child } from '../child.js';
import { Counter } from './contract.js';
import { missingPostgres, startDatabase } from './postgres.js';
import type { ServerCommands } from './server.js';
import type { Running, Subject } from './subject.js';

export interface CounterServer {
  readonly child: Child<ServerCommands>;
  readonly counter: Stub<typeof Counter>;
  /** When the process had loaded its modules and was told to serve, by `performance.now()`. */
  readonly began: number;
  stop(): Promise<void>;
}

/** A server with one shard in a process of its own, and a client of it. */
export async function startServer(
  place: string | PostgresOptions,
  cacheBytes?: number,
): Promise<CounterServer> {
  const child = await Child.start<ServerCommands>(new URL('./server.js', import.meta.url), 'shardrpc');
  const began = performance.now();
  const client = await connect(await child.ask('serve', place, cacheBytes));
  async function stop(): Promise<void> {
    await client.close();
    await child.ask('close');
    await child.kill();
  }
  return { child, counter: client.get(Counter), began, stop };
}

async function start(place: string | PostgresOptions, description: string): Promise<Running> {
  const server = await startServer(place);
  const { child, counter } = server;
  return {
    description,
    poolSizes: [1],
    connect: () => ({ add: (key) => counter.add(key), read: (key) => counter.read(key), close() {} }),
    commits: () => child.ask('stats'),
    stop: () => server.stop(),
  };
}

export const shardrpc: Subject = {
  label: 'shardrpc',
  missing: () => undefined,
  start: (folder) => start(join(folder, 'counters.db'), 'sqlite() and one shard, over loopback TCP'),
};

export const shardrpcOnPostgres: Subject = {
  label: 'shardrpc on PostgreSQL',
  missing: missingPostgres,
  async start(folder) {
    const { database, target } = await startDatabase(folder);
    const description = 'one shard, over loopback TCP, with postgres() on a server set up as for the upsert';
    const running = await start(target, description);
    return { ...running, stop: () => running.stop().then(() => database.stop()) };
  },
};
