import { memory } from '../../lib/state.js';
import { Notebook } from '../cli/notebook.js';
import { newClient, newServer, until } from '../support/harness.js';

/** A server with a store, which has not begun to listen. */
export function newStoringServer(test) {
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const server = newServer(test, {
    store: memory(),
    shards: 1,
    logger,
    limits: { maxStateCacheBytes: 2 ** 24 },
  });
  server.mount(Notebook, new URL('../cli/notebook.ts', import.meta.url));
  return server;
}

/** Starts it, and leaves it with two timers and one dead letter. */
export async function fillStore(test, server) {
  const book = (await newClient(test, (await server.listen(0)).address)).get(Notebook);
  await Promise.all(
    [3_600_000, 3_600_000, undefined].map((delayMs) => book.post('a', 'b', 'hello', delayMs)),
  );
  await until(() => server.stats().store.deadLetters === 1);
  return book;
}
