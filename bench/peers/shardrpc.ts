import { connect, createServer, method, service, t } from 'shardrpc';
import type { Peer } from '../peer.js';
import handlers from './shardrpc-handlers.js';

const Bench = service('bench.Bench', {
  inc: method([t.i32], t.i32, { proc: 23 }),
  echo: method([t.string], t.string, { proc: 22 }),
});

/** With every default, so at-most-once is on. */
export function shardrpc(where: 'mount' | 'bind', dialect?: 'classic'): Peer {
  return {
    async serve() {
      const server = createServer();
      if (where === 'bind') server.bind(Bench, handlers);
      else server.mount(Bench, new URL('./shardrpc-handlers.ts', import.meta.url));
      const { address } = await server.listen(0, { dialect });
      return Number(address.split(':')[1]);
    },
    connect: async (port) => (await connect(port, { dialect })).get(Bench),
  };
}
