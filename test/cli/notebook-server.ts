import { newClient, newServer } from '../support/harness.js';
import { Notebook } from './notebook.js';

const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

export async function serveNotebook(test, store) {
  const authenticate = () => ({ user: 'ada' });
  const server = newServer(test, { store, shards: 1, logger: SILENT, authenticate });
  server.mount(Notebook, new URL('./notebook.ts', import.meta.url));
  const { address } = await server.listen(0);
  return { server, book: (await newClient(test, address)).get(Notebook) };
}
