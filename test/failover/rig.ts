import { connectCluster, joinCluster } from '../../lib/cluster.js';
import { createServer } from '../../lib/index.js';
import { hashKey } from '../../lib/contract/key.js';
import { newCluster } from '../cluster/etcd.js';
import { until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { Signal, Tally } from './tally.js';

export const slotOf = (key) => hashKey(key) & 1;

/** A key in each of the two slots. The first member keeps slot 0 when a second joins. */
export const [KEPT, MOVED] = [0, 1].map((slot) => keyIn(slot));

export function keyIn(slot, prefix = 'key') {
  for (let at = 0; ; at++) if (slotOf(`${prefix}-${at}`) === slot) return `${prefix}-${at}`;
}

/** A cluster of two slots in this process, on a store of its own. */
export async function newRig(test, database) {
  const { etcd, options } = await newCluster();
  const schema = database.newSchema();
  const [servers, clients] = [[], []];
  test.after(async () => {
    await Promise.all(clients.map((client) => client.close()));
    await Promise.all(servers.map((server) => server.close({ timeoutMs: 2000 })));
  });
  return {
    etcd,
    options,
    schema,
    /** `prepare` may mount and bind in place of the tally, or beside it with `mountTally`. */
    async join(name, { server: serverOptions, join, address = '127.0.0.1:0', prepare } = {}) {
      const log = [];
      const write = (_fields, message) => log.push(message);
      const logger = { debug() {}, info: write, warn: write, error: write };
      const server = createServer({
        shards: 2,
        logger,
        store: database.newStore({ schema }),
        ...serverOptions,
      });
      const signals = new Int32Array(new SharedArrayBuffer(16));
      const mountTally = () =>
        server.mount(Tally, new URL('./tally.ts', import.meta.url), { data: { name, signals } });
      servers.push(server);
      if (prepare === undefined) mountTally();
      else prepare(server, mountTally);
      const member = await joinCluster(server, address, { ...options, slots: 2, ...join });
      return {
        server,
        member,
        log,
        has: (count) => until(() => member.slots.length === count),
        runs: () => Atomics.load(signals, Signal.RUNS),
        deaths: () => Atomics.load(signals, Signal.DEATHS),
        hold: (isHeld) => Atomics.store(signals, Signal.HOLD, Number(isHeld)),
        isWaiting: (count = 1) => until(() => Atomics.load(signals, Signal.WAITING) === count),
      };
    },
    /** A relay to the database, and the store that is reached through it. */
    async storeBehindRelay() {
      const relay = await startRelay(test, `127.0.0.1:${database.port}`);
      const connectionString = database.url.replace(relay.target, relay.address);
      return { relay, store: database.newStore({ schema, connectionString }) };
    },
    /** Two members with a slot each. */
    async joinTwo(settings) {
      const one = await this.join('one', settings);
      await one.has(2);
      const two = await this.join('two', settings);
      await two.has(1);
      return [one, two];
    },
    async connect(more) {
      const client = await connectCluster({ ...options, timeoutMs: 30_000, ...more });
      clients.push(client);
      return client;
    },
  };
}
