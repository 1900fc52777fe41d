import { Journal } from '../crash/journal.js';
import { spawnServer } from '../crash/server-process.js';
import { recordingLogger } from '../operations/support.js';
import { newClient, newServer } from '../support/harness.js';

/** A journal's server in this process, which does not listen yet. */
export function journalServer(test, store) {
  const logger = recordingLogger();
  const server = newServer(test, { store, shards: 1, logger });
  server.mount(Journal, new URL('../crash/journal-handlers.ts', import.meta.url));
  return Object.assign(server, { logger });
}

/** One in a process of its own, which is killed when the test ends. */
export function journalProcess(test, settings, options) {
  const server = spawnServer(settings, options);
  test.after(() => server.kill());
  return server;
}

/** A client, whose `append` numbers its entries and `serials` lists those that a key has. */
export async function journalAt(test, address) {
  const client = await newClient(test, address);
  const stub = client.get(Journal);
  return {
    client,
    stub,
    append: (key, serial) => stub.append(key, { client: 0, serial }, { to: 'receiver', isRejected: false }),
    serials: async (key) => (await stub.entries(key, 0)).map(({ serial }) => serial),
  };
}

/** A journal's server that listens, with a client. `logged` counts the errors in its log that match. */
export async function serveJournal(test, store) {
  const server = journalServer(test, store);
  const journal = await journalAt(test, (await server.listen(0)).address);
  const logged = (pattern) => server.logger.errors.filter((message) => pattern.test(message)).length;
  return { ...journal, server, logged };
}
