import { memory } from '../../lib/state.js';
import { newClient, newServer, until } from '../support/harness.js';
import { Workshop } from './workshop.js';

export const times = (length, make) => Array.from({ length }, (_, at) => make(at));

/** Serves `Workshop`, also under the name `other`. `prepare` may mount more. */
export async function startWorkshop(test, options = {}, prepare = undefined) {
  // Handlers count in these and wait for them. The first counts disposals.
  const cells = new Int32Array(new SharedArrayBuffer(1024));
  let lastCell = 0;
  const logged = [];
  const log = (...parts) => void logged.push(parts.find((part) => typeof part === 'string'));
  const server = newServer(test, {
    store: memory(),
    shards: 1,
    logger: { debug() {}, info() {}, warn: log, error: log },
    authenticate: ({ credentials }) => credentials,
    ...options,
  });
  for (const name of [Workshop.name, 'other'])
    server.mount(Workshop, new URL('./workshop-handlers.ts', import.meta.url), { name, data: cells });
  prepare?.(server);
  const { address } = await server.listen(0);
  const connectAs = (credentials) => newClient(test, address, { credentials });
  const client = await connectAs({ user: 'ann' });
  const shop = client.get(Workshop);
  const notesOf = async (key, stub = shop) => (await stub.read(key, [['notes']]))[0];
  return {
    server,
    client,
    shop,
    cells,
    logged,
    connectAs,
    notesOf,
    newCell: () => ++lastCell,
    /** Resolves to the notes of a key once it has this many. */
    async awaitNotes(key, count, stub = shop) {
      await until(async () => (await notesOf(key, stub)).length >= count);
      return notesOf(key, stub);
    },
  };
}
