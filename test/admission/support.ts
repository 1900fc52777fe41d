import assert from 'node:assert/strict';
import { newLogger, range } from '../classic/support.js';
import { newCells, openGate } from '../fixtures/lab.js';
import { startProxy } from '../known-faults/proxy.js';
import { newClient, newServer, until } from '../support/harness.js';
import { call, declare, greetRaw, table } from '../support/raw-native.js';
import { WAYS } from '../transport/ways.js';
import handlers, { MADE, Work } from './work.js';

export { range };
export const KIBIBYTE = 1024;
export const MEBIBYTE = 1024 * KIBIBYTE;
export const DIALECTS = ['native', 'classic'];

const [I32, BYTES, VOID] = ['i32', 'bytes', 'void'].map((kind) => ({ kind }));
const SIGNATURES = {
  zeros: { types: [I32, BYTES], args: [0], result: 1 },
  zerosLater: { types: [I32, BYTES], args: [0], result: 1 },
  size: { types: [I32, BYTES], args: [0, 1], result: 0 },
  open: { types: [VOID], args: [], result: 0 },
};

/** A CALL of a method that `raw` of `startWork` has declared. */
export const rawCall = (xid, name, ...args) =>
  call(xid, table(...args), { methodId: Object.keys(SIGNATURES).indexOf(name) });

/** A server of `Work` in both dialects. The options are those of `createServer`, with `mount`. */
export async function startWork(test, { mount = false, ...options } = {}) {
  const [cells, logger] = [newCells(), newLogger()];
  test.after(() => openGate(cells));
  const server = newServer(test, { shards: 1, logger, ...options });
  if (mount) server.mount(Work, new URL('./work.ts', import.meta.url), { data: cells });
  else server.bind(Work, handlers({ data: cells }));
  const addresses = {};
  for (const dialect of DIALECTS) addresses[dialect] = (await server.listen(0, { dialect })).address;
  const memory = () => server.stats().memory;
  const clients = [];
  async function connect(address, more) {
    const client = await newClient(test, address, more);
    clients.push(client);
    return client;
  }

  return {
    server,
    cells,
    logger,
    addresses,
    memory,
    connect,
    join: async (dialect = 'native', more = {}) =>
      (await connect(addresses[dialect], { dialect, ...more })).get(Work),

    /** A native client on a bare socket, which acknowledges nothing. */
    async raw(hello) {
      const peer = await greetRaw(test, addresses.native, hello);
      peer.send(...Object.entries(SIGNATURES).map(([name, each], id) => declare(id, Work.name, name, each)));
      return peer;
    },

    /** A client behind a proxy. `valve.far` is the proxy's newest socket to the server: to pause it stops the replies. */
    async joinThroughValve(way = 'tcp', more = {}) {
      const { address, options } =
        way === 'classic'
          ? { address: addresses.classic, options: { dialect: way } }
          : await WAYS[way](test, server);
      const [host] = /127\.0\.0\.1:\d+/.exec(address);
      const valve = { far: undefined, cut: () => {}, onReplies: () => {} };
      const proxy = await startProxy(test, host, (near, far) => {
        valve.far = far;
        valve.cut = () => (near.destroy(), far.destroy());
        near.on('data', (bytes) => far.write(bytes));
        far.on('data', (bytes) => (near.write(bytes), valve.onReplies(bytes)));
        for (const socket of [near, far]) socket.on('close', () => (near.destroy(), far.destroy()));
      });
      const patient = way === 'classic' ? {} : { pingIntervalMs: 30_000 };
      const client = await connect(address.replace(host, proxy.address), {
        ...options,
        ...patient,
        ...more,
      });
      return { valve, client, work: client.get(Work) };
    },

    /** Blocks the shard of this key until the gate opens. */
    async block(work, key) {
      work.block(key).catch(() => {});
      await until(() => cells[key] === 1);
    },

    /** Starts `count` handlers that each return `size` bytes once the gate opens. Resolves to their `endingOf`. */
    async startLarge(work, count, size = MEBIBYTE) {
      const goal = cells[MADE] + count;
      const endings = range(count, () => endingOf(work.zerosLater(size).then(({ length }) => length)));
      await until(() => cells[MADE] === goal);
      return endings;
    },

    /** Waits until every charge has been returned. A last small reply may be kept until its client leaves. */
    async returned() {
      await until(() => server.stats().callsInFlight === 0 && memory().requestBytes === 0);
      await until(() => memory().replyBytes <= 256 * KIBIBYTE);
      await Promise.all(clients.map((client) => client.close()));
      await until(() => memory().usedBytes === 0);
      assert.deepEqual([memory().requestBytes, memory().replyBytes, server.stats().queue.waiting], [0, 0, 0]);
    },
  };
}

/** The call's result, or its failure as text such as `OVERLOADED not-executed`. */
export const endingOf = (call) => call.catch(({ code, outcome }) => `${code} ${outcome}`);

/** How often each ending came. */
export async function tally(endings) {
  const counts = {};
  for (const ending of await Promise.all(endings)) counts[ending] = (counts[ending] ?? 0) + 1;
  return counts;
}

/** A key of each shard, which is also a cell. */
export async function keysByShard(work) {
  const keys = [];
  for (let key = 1; key < 20; key++) keys[await work.where(key)] ??= key;
  return keys;
}

/** The next REPLY. The server also sends a PONG now and then while a frame arrives. */
export async function nextReply(peer) {
  let next;
  do next = await peer.next();
  while (next?.kind === 'PONG');
  assert.equal(next?.kind, 'REPLY', next?.detail);
  return next;
}
