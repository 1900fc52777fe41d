import { after, before } from 'node:test';
import handlers from '../fixtures/zoo-park-handlers.js';
import { Park } from '../fixtures/zoo-park.js';
import { newClient, newServer, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';

const MODULE = new URL('../fixtures/zoo-park-handlers.ts', import.meta.url);

export const PLACES = ['bind', 'mount'];

/** Waits until these servers and clients have no references, in either direction. */
export function emptied(...sides) {
  return until(() => sides.every((side) => Object.values(side.stats().references).every((n) => n === 0)));
}

export async function startPark(test, place, options = {}) {
  const server = newServer(test, options);
  const cells = new Int32Array(new SharedArrayBuffer(8));
  if (place === 'bind') {
    server.bind(Park, handlers());
  } else {
    server.mount(Park, MODULE, { data: cells });
    server.mount(Park, MODULE, { name: 'small park', shards: 1 });
  }
  return { server, cells, ...(await server.listen(0)) };
}

/** Connects through a relay. `done` waits for empty tables, with the client still connected. */
export async function visit(test, { server, address, cells }, options = {}) {
  const relay = await startRelay(test, address);
  const client = await newClient(test, relay.address, options);
  return {
    server,
    address,
    cells,
    relay,
    client,
    park: client.get(Park),
    done: () => emptied(server, client),
  };
}

/** One server for the tests of a suite. Returns a function that gives a test its own client. */
export function sharedPark(place, options = {}) {
  const cleanups = [];
  let started;
  before(async () => {
    started = await startPark({ after: (cleanup) => cleanups.push(cleanup) }, place, options);
  });
  after(() => Promise.all(cleanups.map((cleanup) => cleanup())));
  return (test, clientOptions) => visit(test, started, { lossy: options.lossy, ...clientOptions });
}

/** A key for each of the two shards. */
export async function keysByShard(park, prefix) {
  const keys = [];
  for (let n = 0; keys[0] === undefined || keys[1] === undefined; n++)
    keys[await park.shardOf(`${prefix} ${n}`)] = `${prefix} ${n}`;
  return keys;
}
