/** The process of the shardrpc server. It does what `shardrpc.ts` asks. */
import { createServer, type Server } from 'shardrpc';
import { postgres, type PostgresOptions, sqlite } from 'shardrpc/state';
import { answerParent } from '../child.js';
import { Counter } from './contract.js';

let server: Server;

const commands = {
  /** Resolves to its address. A string is the path of a SQLite file. */
  serve: async (place: string | PostgresOptions, maxStateCacheBytes?: number): Promise<string> => {
    const limits = maxStateCacheBytes === undefined ? {} : { maxStateCacheBytes };
    const store = typeof place === 'string' ? sqlite(place) : postgres(place);
    server = createServer({ shards: 1, store, limits });
    server.mount(Counter, new URL('./handlers.ts', import.meta.url));
    return (await server.listen('127.0.0.1:0')).address;
  },
  stats: () => server.stats().store!,
  residentBytes: (): number => process.memoryUsage.rss(),
  close: (): Promise<void> => server.close(),
};

export type ServerCommands = typeof commands;

answerParent(commands);
