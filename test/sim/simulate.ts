import { withOptions } from '../../lib/index.js';
import { Lossy } from '../../lib/transport/lossy.js';
import { check, History } from './checker.js';
import { cancelSoon, openClient, PATIENT_MS, recordEnding, settle } from './client.js';
import { leftoversOf } from './leftovers.js';
import { Network } from './network.js';
import { LEASE_MS, SimServer } from './server.js';
import { CONTRACTS } from './service.js';
import { World } from './world.js';

const STORM_MS = 3000;
// With a cut for each, a back-off that is never reset would grow to its limit.
const FEED_CALLBACKS = 12;
// Each is a few calls short of a wrap, or in the classic dialect of a new generation.
const FIRST_XIDS = { native: [1, -20, 2 ** 31 - 20, 2 ** 30 - 20], classic: [2, 2, 2 ** 30 - 20] };

class Simulation {
  history = new History();

  constructor(seed) {
    const world = (this.world = new World(seed));
    this.network = new Network(world, this.history);
    this.server = new SimServer(world, this.network, this.history);
    this.clients = Array.from({ length: 2 + world.below(3) }, (_, number) => this.#newClient(number));
  }

  #newClient(number) {
    const { world, network } = this;
    const dialect = world.chance(0.35) ? 'classic' : 'native';
    const retransmit = world.chance(0.9);
    return openClient(network, number, {
      dialect,
      retransmit,
      firstXid: world.pick(FIRST_XIDS[dialect]),
      // It sends old requests again, and leaves it to the network to lose bytes.
      lossy: world.chance(0.4)
        ? Object.assign(new Lossy(10, world.below(2 ** 31)), {
            wrap: (connection) => connection,
            share: () => 1,
          })
        : undefined,
    });
  }

  #call({ number, dialect, retransmit, client }, calm = false) {
    const { world, history } = this;
    const place = world.chance(0.7) ? 'mounted' : 'bound';
    const method = world.pick([
      'write',
      'write',
      'write',
      'set',
      'anywhere',
      dialect === 'native' ? 'callBack' : 'write',
    ]);
    const [id, key, mayTimeOut] = [history.calls.length, world.below(3), !calm && world.chance(0.1)];
    const call = {
      ...{ id, client: number, dialect, retransmit, place, method, mayTimeOut, madeAt: world.now },
      idempotent: method === 'set',
      throws: !calm && method !== 'callBack' && world.chance(0.05),
      timeoutMs: mayTimeOut ? 1 + world.below(200) : PATIENT_MS,
      // A bound object keeps one order for all its keys, except when a call is run anew.
      lane:
        method === 'anywhere'
          ? place === 'bound'
            ? `${number} keyless`
            : undefined
          : `${number} ${place} ${key}`,
    };
    history.calls.push(call);
    const signal = !calm && world.chance(0.07) ? cancelSoon(world, call, 30) : undefined;
    const padding = new Uint8Array(world.pick([0, 0, 5, 300, 1500])).fill(128 + (id & 127));
    const args = [`<${id}>`, key, world.pick([0, 0, 0, 1, 40, 400]), call.throws, padding];
    if (method === 'callBack') args.push((text) => (history.callbackRuns.push(id), text));
    const stub = withOptions(client.get(CONTRACTS[place]), { timeoutMs: call.timeoutMs, signal });
    const isRight = (result) => result.tag === args[0] && Buffer.compare(result.padding, padding) === 0;
    recordEnding(world, call, stub[method](...args), isRight);
    return call;
  }

  #restart(gracefully) {
    const { world, network, history, server } = this;
    if (network.accept === undefined) return;
    const start = () =>
      world.after(world.between(0, 300), () => (this.server = new SimServer(world, network, history)));
    if (gracefully) return server.shutDown(world.pick([0, 50, 1000]), start);
    server.kill(world.chance(0.3));
    start();
  }

  /** Each seed has its own mix, so that some kinds of fault meet often, and some runs have the network's alone. */
  #plan() {
    const { world, network, history, clients } = this;
    const faults = [
      [12, ({ number }) => network.cut(number)],
      [4, ({ number }) => network.delay(number)],
      [5, ({ number }) => network.straggle(number)],
      [3, ({ number }) => network.halfOpen(number)],
      [1, ({ number }) => network.partition(number, world.between(0, 2.5 * LEASE_MS))],
      [6, () => this.server.killShard()],
      [1.5, () => this.#restart(world.chance(0.4))],
      [
        0.7,
        ({ number, client }) => {
          for (const call of history.calls) if (call.client === number) call.cancelledAt ??= world.now;
          client.cancelAll();
        },
      ],
    ].filter(() => world.chance(0.65));
    for (let bursts = 10 + world.below(30); bursts > 0; bursts--) {
      const [client, at] = [world.pick(clients), world.between(0, STORM_MS)];
      world.after(at, () => {
        for (let calls = 1 + world.below(world.pick([2, 6, 25])); calls > 0; calls--) this.#call(client);
      });
      // A fault matters most while calls are on their way.
      const nearby = () => Math.max(0, at + world.between(-1, 3) * world.pick([network.latencyMs, 50]));
      for (const [weight, fault] of faults)
        if (world.chance(weight / 25)) world.after(nearby(), () => fault(client));
    }
  }

  /** One call, whose handler calls back again and again. Each callback cuts the connection, and no reply comes meanwhile. */
  async #feed({ number, client }) {
    const { world, network, history } = this;
    const feed = { client: number, count: FEED_CALLBACKS, latencyMs: network.latencyMs, runs: [] };
    history.feeds.push(feed);
    const onItem = (item) => (feed.runs.push({ item, time: world.now }), network.cutNow(number));
    client
      .get(world.pick(Object.values(CONTRACTS)))
      .feed(feed.count, onItem)
      .then(
        () => (feed.ending = 'succeeded'),
        (error) => (feed.ending = error.message),
      );
    await world.run(PATIENT_MS, () => feed.ending !== undefined);
  }

  async run() {
    const { world, network, history, clients } = this;
    this.#plan();
    await world.run(STORM_MS + 2000);
    await settle(world, history);

    // In the calm that follows, every client must work, and nothing may be left behind.
    network.heal();
    for (const thread of this.server.threads) thread.doom = undefined;
    for (const { link } of clients) if (link.settings.lossy) link.settings.lossy.percent = 0;
    await world.run(3 * LEASE_MS);
    for (const round of ['first', 'second']) {
      const calls = clients.map((client) => this.#call(client, true));
      await settle(world, history);
      for (const { client, succeeded, error } of round === 'second' ? calls : []) {
        if (!succeeded)
          history.faults.push(`progress: client ${client} has not recovered: ${error?.message}`);
      }
    }
    const listener = clients.find(({ dialect, retransmit }) => dialect === 'native' && retransmit);
    if (listener !== undefined) await this.#feed(listener);
    await world.run(2 * LEASE_MS);
    history.faults.push(...(await leftoversOf(world, this.server, clients)));
    this.duplicates = this.server.manager.sessions.counts.duplicates;
    this.server.kill(false);
  }
}

/** Runs one seed. `violations` is empty if every guarantee held. */
export async function simulate(seed) {
  const simulation = new Simulation(seed);
  const { history } = simulation;
  await simulation.run().catch((error) => history.faults.push(`it threw: ${error.stack}`));
  // The ports of its channels close, and what weak references held is let go, only between turns.
  await new Promise(setImmediate);
  return { history, duplicates: simulation.duplicates, violations: check(history, LEASE_MS) };
}

export function describeFailure(seed, violations) {
  return `Seed ${seed} broke a guarantee. To replay it: npm run sim -- --from ${seed} --seeds 1\n  ${violations.slice(0, 5).join('\n  ')}`;
}
