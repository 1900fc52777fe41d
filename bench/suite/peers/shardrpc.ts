import { connect, createServer } from 'shardrpc';
import type { Peer } from '../api.js';
import handlers, { Bench } from './shardrpc-handlers.js';

export const HANDLERS = new URL('./shardrpc-handlers.ts', import.meta.url);

export interface Setup {
  readonly bind?: boolean;
  readonly shards?: number;
  readonly dialect?: 'classic';
  readonly webSocket?: boolean;
}

/** With every other default, so at-most-once is on. */
export function shardrpc({ bind, shards, dialect, webSocket }: Setup): Peer {
  const addressOf = (port: number): string => `${webSocket ? 'ws://' : ''}127.0.0.1:${port}`;
  return {
    async serve() {
      const server = createServer({ shards });
      if (bind) server.bind(Bench, handlers);
      else server.mount(Bench, HANDLERS);
      const { address } = await server.listen(addressOf(0), { dialect });
      return parseInt(address.split(':').at(-1)!);
    },
    connect: async (port) => (await connect(addressOf(port), { dialect })).get(Bench),
  };
}
