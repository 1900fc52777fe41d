import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { method, service, t } from '../../lib/index.js';
import { gate, newClient, newServer, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';

/** Each method notes its last argument, an id, and returns the name of its server. */
export const Desk = service('test.Desk', {
  any: method([t.i32], t.string, { proc: 10 }),
  keyed: method([t.i32, t.i32], t.string, { shardBy: 0, proc: 11 }),
  keyedAgain: method([t.i32, t.i32], t.string, { shardBy: 0, idempotent: true, proc: 12 }),
  /** Answers when `fleet.gate` opens. */
  hold: method([t.i32], t.string, { proc: 13 }),
  holdKeyed: method([t.i32, t.i32], t.string, { shardBy: 0, proc: 14 }),
  holdAgain: method([t.i32], t.string, { idempotent: true, proc: 15 }),
});

/** The id of calls whose runs do not matter. */
export const PROBE = -1;

export const range = (length, item = (at) => at) => Array.from({ length }, (_, at) => item(at));

/** Servers that keep one record of what has run, in the order in which it started. */
export function newFleet(test) {
  const runs = new Map();
  const fleet = {
    gate: gate(),
    servers: {},
    /** The servers that have run the call with this id, once for each run. */
    ran: (id) => runs.get(id) ?? [],
    idsByKey: new Map(),
    async start(name, { address = 0, listen, ...options } = {}) {
      const note = (id) => {
        if (id !== PROBE) runs.set(id, [...fleet.ran(id), name]);
        return name;
      };
      const keyed = (key, id) => {
        if (!fleet.idsByKey.has(key)) fleet.idsByKey.set(key, []);
        if (id !== PROBE) fleet.idsByKey.get(key).push(id);
        return note(id);
      };
      const held = (answer) => fleet.gate.then(() => answer);
      const server = (fleet.servers[name] = newServer(test, options));
      server.bind(Desk, {
        any: note,
        keyed,
        keyedAgain: keyed,
        hold: (id) => held(note(id)),
        holdKeyed: (key, id) => held(keyed(key, id)),
        holdAgain: (id) => held(note(id)),
      });
      return (await server.listen(address, listen)).address;
    },
  };
  test.after(() => fleet.gate.open());
  return fleet;
}

/** A server for each letter of `names`, each behind a relay, and a client that is connected to them all. */
export async function startPool(test, names, options = {}) {
  const fleet = newFleet(test);
  const relays = {};
  for (const name of names) {
    relays[name] = await startRelay(test, await fleet.start(name, options.server));
    options.prepare?.(fleet.servers[name], name);
  }
  const addresses = Object.values(relays).map(({ address }) => address);
  const client = await newClient(test, addresses, options.client);
  const desk = client.get(Desk);
  await reaches(desk, names);
  return { fleet, relays, addresses, client, desk };
}

/** Waits until each of these servers has answered a keyless call. */
export async function reaches(desk, names) {
  const seen = new Set();
  await until(async () => {
    seen.add(await desk.any(PROBE));
    return [...names].every((name) => seen.has(name));
  });
}

export async function keyOn(desk, name) {
  for (let key = 0; key < 1000; key++) if ((await desk.keyed(key, PROBE)) === name) return key;
  assert.fail(`no key leads to ${name}`);
}

/** To the client, the server behind this relay is dead until `refusing` is cleared. */
export function sever(relay) {
  relay.refusing = true;
  relay.cut();
}

/** An address that refuses connections. Its port is held on 127.0.0.1, so that no other test is given it. */
export async function vacantAddress(test) {
  const holder = createServer((socket) => socket.destroy());
  await once(holder.listen(0, '127.0.0.1'), 'listening');
  test.after(() => holder.close());
  return `127.0.0.2:${holder.address().port}`;
}

/** For calls whose ids count from 0, and whose key is the id modulo `keys`. */
export function assertOnceAndInOrder(fleet, calls, keys) {
  for (let key = 0; key < keys; key++) {
    const made = range(Math.ceil((calls - key) / keys), (at) => key + at * keys);
    assert.deepEqual(fleet.idsByKey.get(key), made);
  }
}
