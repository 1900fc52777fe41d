import { withOptions } from '../../../lib/index.js';
import { cancelSoon, openClient, PATIENT_MS, recordEnding, settle } from '../client.js';
import { leftoversOf } from '../leftovers.js';
import { Network } from '../network.js';
import { LEASE_MS } from '../server.js';
import { World } from '../world.js';
import { checkState } from './checker.js';
import { StateHistory } from './history.js';
import { StateServer } from './server.js';
import { Ledger, mark, markIn, MAX_KEY_HOLD_MS } from './service.js';
import { COMMIT_STEPS, Disk, WRITE_FAULTS } from './store.js';
import { Workload } from './workload.js';

export const VICTIMS = ['a shard', "the store's thread", 'the server', 'the machine'];

const STORM_MS = 1500;
const DAY_MS = 24 * 60 * 60 * 1000;
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

class StateSimulation {
  history = new StateHistory();

  constructor(seed) {
    const world = (this.world = new World(seed));
    this.network = new Network(world, this.history);
    this.disk = new Disk(world, this.history);
    const maxPendingMessages = (this.history.maxPendingMessages = world.pick([2, 1000, 1000, 1000]));
    this.workload = new Workload(world, this.history);
    // Room for no key, for about two, or for all.
    this.limits = {
      maxKeyHoldMs: MAX_KEY_HOLD_MS,
      maxPendingMessages,
      maxStateCacheBytes: world.pick([1, 1000, 1 << 20]),
    };
    this.#startServer();
    this.clients = Array.from({ length: 2 + world.below(2) }, (_, number) =>
      openClient(this.network, number, {
        dialect: world.chance(0.2) ? 'classic' : 'native',
        retransmit: true,
      }),
    );
  }

  #startServer() {
    const { world, network, history, disk, limits } = this;
    const options = { shards: 1 + world.below(3), limits, store: disk, logger: SILENT };
    const server = (this.server = new StateServer(world, network, history, options));
    server.started.catch((error) => {
      if (!/refused|doubtful|thread has died|store has failed/.test(error.message))
        history.faults.push(`progress: the server did not start: ${error.stack}`);
      if (server.alive) this.#kill('the server');
    });
  }

  #restartSoon() {
    this.world.after(this.world.between(0, 300), () => this.#startServer());
  }

  #kill(victim) {
    const { world, network, disk, server } = this;
    if (!server.alive) return;
    if (victim === "the store's thread") return server.connection.killThread();
    if (victim === 'a shard') return network.accept && world.pick(server.threads).die();
    server.kill(victim === 'the machine' && world.chance(0.5));
    disk.recover(victim === 'the machine');
    this.#restartSoon();
  }

  #doom() {
    const { world, history, disk } = this;
    const [step, victim] = [world.pick(COMMIT_STEPS), world.pick(VICTIMS)];
    const strike = () => (
      history.situations.add(`${victim} died once a commit was ${step}`),
      this.#kill(victim)
    );
    disk.doom = { step, strike, passes: world.below(3) };
  }

  #failWrites() {
    const { world, disk } = this;
    for (let count = world.pick([1, 1, 1, 3]); count > 0; count--)
      disk.writeFaults.push(world.pick(WRITE_FAULTS));
  }

  #shutDown() {
    const { world, network, disk, server } = this;
    if (network.accept === undefined) return;
    server.shutDown(world.pick([0, 50, 1000]), () => (disk.recover(false), this.#restartSoon()));
  }

  #call({ number, dialect, client }, plan, isCalm = false) {
    const { world, history } = this;
    const mayTimeOut = !isCalm && world.chance(0.07);
    const timeoutMs = mayTimeOut ? 1 + world.below(100) : PATIENT_MS;
    const call = {
      id: history.calls.length,
      client: number,
      dialect,
      plan,
      madeAt: world.now,
      mayTimeOut,
      timeoutMs,
    };
    history.calls.push(call);
    plan.calls.push(call);
    const signal = !isCalm && world.chance(0.07) ? cancelSoon(world, call, 30) : undefined;
    const stub = withOptions(client.get(Ledger), { timeoutMs, signal, idempotencyKey: plan.idempotencyKey });
    const ending = stub[plan.isRead ? 'read' : 'write'](plan.key, mark(plan.id), 0);
    recordEnding(world, call, ending, (result) => (call.result = result));
    return call;
  }

  /** Some calls have an idempotency key, and are made again by any native client, at once or later. */
  #burst(client) {
    const { world, workload } = this;
    const spreadMs = world.pick([0, 2 * this.disk.syncMs]);
    const natives = this.clients.filter(({ dialect }) => dialect === 'native');
    for (let calls = 1 + world.below(world.pick([2, 5, 10])); calls > 0; calls--) {
      const plan = workload.forCall();
      if (client.dialect === 'native' && !plan.isRead && world.chance(0.12)) {
        plan.idempotencyKey = `order ${plan.id}`;
        world.after(world.between(0, world.pick([1, 30, 600])), () => this.#call(world.pick(natives), plan));
      }
      world.after(world.between(0, spreadMs), () => this.#call(client, plan));
    }
  }

  /** Each seed has its own mix, so that some kinds of fault meet often. */
  #plan() {
    const { world, network, disk, clients } = this;
    const faults = [
      [5, ({ number }) => network.cut(number)],
      [2, ({ number }) => network.delay(number)],
      [2, ({ number }) => network.straggle(number)],
      [1, ({ number }) => network.halfOpen(number)],
      [1, ({ number }) => network.partition(number, world.between(0, 2 * LEASE_MS))],
      [4, () => network.accept && this.server.killShard()],
      [10, () => this.#doom()],
      [2, () => this.#kill(world.pick(VICTIMS))],
      [2, () => this.#kill("the store's thread")],
      [1, () => (disk.unreachableUntil = world.now + world.between(0, 2500))],
      [5, () => this.#failWrites()],
      [1, () => (disk.readFaults += 1 + world.below(3))],
      [1, () => this.#shutDown()],
    ].filter(() => world.chance(0.6));
    const moments = Array.from({ length: 3 + world.below(5) }, () => world.between(100, STORM_MS));
    for (let bursts = 6 + world.below(10); bursts > 0; bursts--) {
      // Bursts come close together, so that a batch runs while the one before it syncs.
      const [client, at] = [world.pick(clients), world.pick(moments) + world.between(0, 2 * disk.syncMs)];
      world.after(at, () => this.#burst(client));
      const nearby = () => at + world.between(-1, 3) * world.pick([network.latencyMs, disk.syncMs, 30]);
      for (const [weight, fault] of faults)
        if (world.chance(weight / 25)) world.after(nearby(), () => fault(client));
    }
  }

  /** Once the faults have ended, every client must work. */
  async #calm() {
    const { world, network, history, disk, clients, workload } = this;
    disk.heal();
    network.heal();
    for (const thread of this.server.threads) thread.doom = undefined;
    const pending = () => disk.data.mail.messages.size + disk.data.mail.timers.items.length;
    await world.run(LEASE_MS);
    await settle(world, history);
    await world.run(PATIENT_MS, () => network.accept !== undefined && pending() === 0);
    if (pending() > 0) history.faults.push(`bounded: ${pending()} messages and timers are left`);
    for (const round of ['first', 'second']) {
      const calls = clients.map((client) => this.#call(client, workload.plain(), true));
      await settle(world, history);
      for (const { client, succeeded, error } of round === 'second' ? calls : [])
        if (!succeeded)
          history.faults.push(`progress: client ${client} has not recovered: ${error?.message}`);
    }
  }

  /** Only a restart or a fault of the store may leave records of classic clients behind, and those expire. */
  async #checkBounds() {
    const { world, history, disk, clients, server, limits } = this;
    const { faults, restarts, storeFaults } = history;
    await world.run(2 * LEASE_MS);
    const mayLeaveRecords =
      restarts.length + storeFaults.length > 0 && clients.some(({ dialect }) => dialect === 'classic');
    if (!mayLeaveRecords && disk.data.records.size > 0)
      faults.push(`bounded: ${disk.data.records.size} rows of acknowledged records are left`);
    for (const thread of server.threads) thread.publishGauges();
    const cached = server.engine.stats().caches.reduce((sum, { bytes }) => sum + bytes, 0);
    if (cached > limits.maxStateCacheBytes) faults.push(`bounded: the caches hold ${cached} bytes`);
    if (history.mostPending > limits.maxPendingMessages)
      faults.push(`bounded: a key had ${history.mostPending} pending messages`);
    faults.push(...(await leftoversOf(world, server, clients)));
    this.#noteStored();
    world.epoch += 2 * DAY_MS;
    await world.run(LEASE_MS);
    if (disk.data.queries.status().nextExpiryAt < world.wallClock())
      faults.push('bounded: what has expired is left');
  }

  #noteStored() {
    const { history, disk, workload } = this;
    const { queries, mail } = disk.data;
    for (const key of workload.keys) {
      const at = { service: Ledger.name, key };
      const { stored } = queries.state(at);
      const { items } = queries.rows(at, 'rows', undefined, Infinity, false);
      const rows = items.map(([row, { value }]) => [row, markIn(value)]);
      history.stored.set(key, { writer: stored === undefined ? 0 : markIn(stored.value), rows });
    }
    history.deadLetters = mail.deadLetters.map(({ value }) => ({ plan: history.plans[markIn(value)] }));
  }

  async run() {
    this.#plan();
    await this.world.run(STORM_MS + 1000);
    await this.#calm();
    await this.#checkBounds();
  }
}

/** Runs one seed with a store. `violations` is empty if every guarantee held. */
export async function simulateState(seed) {
  const simulation = new StateSimulation(seed);
  const { history } = simulation;
  await simulation.run().catch((error) => history.faults.push(`it threw: ${error.stack}`));
  const violations = checkState(history, LEASE_MS);
  simulation.server.kill(false);
  // The ports of its channels close only between turns.
  await new Promise(setImmediate);
  return { history, violations };
}
