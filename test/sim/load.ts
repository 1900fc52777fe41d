import { withOptions } from '../../lib/index.js';
import { check, History } from './checker.js';
import { cancelSoon, openClient, PATIENT_MS, recordEnding, settle } from './client.js';
import { leftoversOf } from './leftovers.js';
import { checkLoad } from './load-checker.js';
import { Network } from './network.js';
import { SCENARIOS } from './scenarios.js';
import { SimServer } from './server.js';
import { CONTRACTS, fillOf } from './service.js';
import { World } from './world.js';

// So long that a client which reads nothing keeps its connection for longer than the server takes to notice.
const LEASE_MS = 30_000;
const KIB = 1024;

/** One server under load. A scenario drives it. */
class LoadRun {
  history = new History();
  clients = [];
  /** By shard, a key that goes there. */
  #keys = [];

  constructor(seed) {
    this.world = new World(seed);
    this.network = new Network(this.world, this.history);
    this.network.windowBytes = this.world.pick([32 * KIB, 64 * KIB]);
    this.isTurbulent = this.world.chance(0.4);
  }

  /** Starts the server, and the polite client, whose calls show which key goes to which shard. */
  async start(limits, ringBytes = this.world.pick([4 * KIB, 512 * KIB])) {
    const { world, network, history } = this;
    this.server = new SimServer(world, network, history, { leaseMs: LEASE_MS, limits }, ringBytes);
    history.limits = this.server.manager.settings.limits;
    this.polite = await this.connect();
    for (let key = 0; key < 8; key++) this.call(this.polite, { key });
    await this.settle();
    for (const { id, thread } of history.starts) this.#keys[thread.number] = history.calls[id].key;
  }

  async connect(dialect = this.world.chance(0.35) ? 'classic' : 'native') {
    const client = openClient(this.network, this.clients.length, { dialect, retransmit: true });
    this.clients.push(client);
    this.call(client, { executor: 'bound' });
    await this.settle();
    return client;
  }

  /**
   * Resolves when the call has settled. Its `executor` is a shard's number or 'bound'. Its handler holds that thread
   * for `holdMs`, and then awaits for `waitMs`.
   */
  call({ number, dialect, client }, plan) {
    const { world, history } = this;
    const { executor, key = this.#keys[executor] ?? 0, timeoutMs = PATIENT_MS } = plan;
    const { holdMs = 0, waitMs = 0, requestBytes = 0, replyBytes = 0 } = plan;
    const [id, place] = [history.calls.length, executor === 'bound' ? 'bound' : 'mounted'];
    const call = {
      ...plan,
      ...{ id, client: number, dialect, retransmit: true, place, method: 'work', key, madeAt: world.now },
      ...{ holdMs, requestBytes, replyBytes, timeoutMs, mayTimeOut: timeoutMs < PATIENT_MS },
      lane: `${number} ${place} ${key}`,
    };
    history.calls.push(call);
    const isCancelled = this.isTurbulent && plan.mayBeCancelled && world.chance(0.05);
    const signal = isCancelled ? cancelSoon(world, call, 300) : undefined;
    const stub = withOptions(client.get(CONTRACTS[place]), { timeoutMs, signal });
    const result = stub.work(
      `<${id}>`,
      key,
      Math.round(holdMs * 1000),
      waitMs,
      replyBytes,
      fillOf(id, requestBytes),
    );
    const isRight = (bytes) => Buffer.compare(bytes, fillOf(id, replyBytes)) === 0;
    return recordEnding(world, call, result, isRight);
  }

  burst(client, count, plan) {
    for (let made = 0; made < count; made++) this.call(client, plan);
  }

  /** Makes one call after another for `forMs`, with a pause after each. */
  async repeat(client, forMs, pauseMs, plan) {
    const { world } = this;
    for (const until = world.now + forMs; world.now < until;) {
      await this.call(client, plan);
      await new Promise((resolve) => world.after(world.between(0, 2 * pauseMs), resolve));
    }
  }

  /** In a turbulent run, these clients' connections are cut and shards die within `forMs`. */
  disturb(clients, forMs) {
    const { world, network, server } = this;
    if (!this.isTurbulent) return;
    for (let cuts = 1 + world.below(3); cuts > 0; cuts--)
      world.after(world.between(0, forMs), () => network.cutNow(world.pick(clients).number));
    for (let deaths = world.below(3); deaths > 0; deaths--)
      world.after(world.between(0, forMs), () => server.killShard());
  }

  pass(forMs) {
    const { history } = this;
    const { budget } = this.server.manager.pipeline.admission;
    return this.world.run(forMs, () => {
      history.mostUsedBytes = Math.max(history.mostUsedBytes, budget.usedBytes);
      return false;
    });
  }

  settle() {
    return settle(this.world, this.history, (forMs) => this.pass(forMs));
  }

  /** No shard is left waiting to die, and every call settles. */
  async calmDown() {
    for (const thread of this.server.threads) thread.doom = undefined;
    await this.settle();
    await this.pass(100);
  }

  async run(scenario) {
    const { history, clients } = this;
    await scenario(this);
    await this.calmDown();
    for (const role of [undefined, 'recovery']) {
      for (const client of clients)
        for (const executor of [0, 1, 'bound']) this.call(client, { executor, role });
      await this.settle();
    }
    await this.pass(2 * LEASE_MS);
    history.faults.push(...(await leftoversOf(this.world, this.server, clients)));
    this.verdicts = this.server.manager.pipeline.admission.verdicts;
  }
}

/** Runs one seed under load. The seeds take the scenarios in turn. */
export async function simulateLoad(seed) {
  const run = new LoadRun(seed);
  const { history, network } = run;
  const [scenario, play] = Object.entries(SCENARIOS).at(seed % Object.keys(SCENARIOS).length);
  await run.run(play).catch((error) => history.faults.push(`it threw: ${error.stack}`));
  run.server?.kill(false);
  // The ports of its channels close only between turns.
  await new Promise(setImmediate);
  const violations = [...checkLoad(history, network), ...check(history, LEASE_MS)];
  return {
    history,
    network,
    scenario,
    verdicts: run.verdicts,
    violations: violations.map((each) => `${scenario}: ${each}`),
  };
}
