import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Peer } from '../api.js';
import handlers from '../handlers.js';
import { contractWith } from './shardrpc-contract.js';

// Without `implement`, which the first release lacks.
export const HANDLERS = new URL('../handlers.js', import.meta.url);

export interface Setup {
  readonly bind?: boolean;
  readonly shards?: number;
  readonly busyPollUs?: 0;
  readonly dialect?: 'classic';
  readonly webSocket?: boolean;
}

/**
 * With every other default, so at-most-once is on.
 * @param folder That of another build, in place of this one.
 */
export async function shardrpc(
  { bind, shards, busyPollUs, dialect, webSocket }: Setup,
  folder?: string,
): Promise<Peer> {
  const entry = folder === undefined ? 'shardrpc' : pathToFileURL(join(folder, 'dist/lib/index.js')).href;
  const library = (await import(entry)) as typeof import('shardrpc');
  const Bench = contractWith(library);
  const addressOf = (port: number): string => `${webSocket ? 'ws://' : ''}127.0.0.1:${port}`;
  return {
    async serve() {
      const server = library.createServer({ shards, busyPollUs });
      if (bind) server.bind(Bench, handlers);
      else server.mount(Bench, HANDLERS);
      const { address } = await server.listen(addressOf(0), { dialect });
      return parseInt(address.split(':').at(-1)!);
    },
    connect: async (port) => (await library.connect(addressOf(port), { dialect, busyPollUs })).get(Bench),
  };
}
