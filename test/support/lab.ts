import handlers from '../fixtures/lab-handlers.js';
import { Lab, newCells } from '../fixtures/lab.js';
import { newClient, newServer } from './harness.js';
import { startRelay } from './relay.js';

export const LAB_MODULE = new URL('../fixtures/lab-handlers.ts', import.meta.url);
export const PLACES = ['bind', 'mount'];

export async function startLabServer(test, place, options = {}, cells = newCells()) {
  const server = newServer(test, { shards: 1, ...options });
  if (place === 'mount') server.mount(Lab, LAB_MODULE, { data: cells });
  else server.bind(Lab, handlers({ data: cells }));
  return { server, cells, ...(await server.listen(0)) };
}

/** The lab on a server, and a client, with a relay between them if `options.relay` is set. */
export async function startLab(test, place, options = {}) {
  const { server, cells, address } = await startLabServer(test, place, options.server);
  const relay = options.relay ? await startRelay(test, address) : undefined;
  const client = await newClient(test, relay?.address ?? address, options.client);
  return { server, cells, address, relay, client, lab: client.get(Lab) };
}
