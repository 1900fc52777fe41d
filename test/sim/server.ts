import { handlersOf } from '../../lib/dispatch/handler.js';
import { classicAcceptor } from '../../lib/classic/acceptor.js';
import { nativeAcceptor } from '../../lib/server/native/acceptor.js';
import { resolveServerOptions } from '../../lib/server/options.js';
import { PollManager } from '../../lib/server/poll-manager.js';
import { Channel, openChannel } from '../../lib/shard/channel.js';
import { nativeFormat } from '../../lib/session/native/format.js';
import { classicFormat } from '../../lib/classic/marshal/format.js';
import { Runner } from '../../lib/shard/runner.js';
import { Shard } from '../../lib/shard/shard.js';
import { EventLoop } from './event-loop.js';
import { CONTRACTS, handlersFor } from './service.js';

export const LEASE_MS = 2000;
// So small that it wraps and fills all the time, and a payload of 600 bytes goes beside it.
const RING_BYTES = 4096;
const SHARDS = 2;

/** Each thing that a shard does to shared memory, and what it gives once the shard is dead. */
const STEPS = {
  next: [(channel) => channel.inbound, -1],
  release: [(channel) => channel.inbound, false],
  reserve: [(channel) => channel.outbound, -1],
  publish: [(channel) => channel.outbound, undefined],
  tryStart: [(channel) => channel, false],
  wakeOther: [(channel) => channel, undefined],
};
export const KILL_POINTS = Object.keys(STEPS).flatMap((step) => [`before ${step}`, `after ${step}`]);

/** One thread of a shard. It runs the real `Runner` on real rings, and is woken by events. */
class Thread {
  alive = true;
  /** Where it is to die, and how often it passes there first. */
  doom;
  onDeath;

  constructor(server, number) {
    const { world } = server;
    const wake = (loop, task) => () =>
      void world.after(world.between(0.001, 0.3), () => loop.run(() => server.alive && task()));
    this.loop = new EventLoop(world);
    [this.ours, this.theirs] = openChannel(server.ringBytes).map((end) => new Channel(end));
    this.server = server;
    this.number = number;
    const run = wake(this.loop, () => this.alive && this.runner?.runBatch());
    const drain = wake(
      server.loop,
      () => server.threads[number] === this && server.manager.pipeline.router.shards[number].takeReplies(),
    );
    Object.assign(this.ours, { wakeOther: run, wakeSelf: drain });
    Object.assign(this.theirs, { wakeOther: drain, wakeSelf: run });
    const next = this.theirs.next.bind(this.theirs);
    this.theirs.next = () => (this.loop.isHeld ? -1 : next());
    for (const [step, [ownerIn, whenDead]] of Object.entries(STEPS)) {
      const owner = ownerIn(this.theirs);
      const real = owner[step].bind(owner);
      owner[step] = (...args) => {
        this.#reach(`before ${step}`);
        const result = this.alive ? real(...args) : whenDead;
        this.#reach(`after ${step}`);
        return result;
      };
    }
  }

  start() {
    const { server, number, theirs } = this;
    const { manager } = server;
    const clock = this.loop.clock(() => this.alive && server.alive);
    const { handlers, extend } = server.programFor(this, clock);
    const settings = {
      ...manager.settings,
      shard: number,
      thread: manager.pipeline.router.shards[number].thread,
    };
    this.runner = new Runner(
      { ...settings, clock, clockSkew: 0, formats: [nativeFormat, classicFormat] },
      theirs,
      { handlers, interceptors: [] },
      () => {},
    );
    if (extend !== undefined) this.runner.extend(extend);
    theirs.sendControl({ type: 'ready', threadId: 0 });
    theirs.wakeOther();
    theirs.wakeSelf();
  }

  /** The poll manager sees each step at once, so the handler's reply and the next call must wait for the world's time. */
  hold(forMs) {
    const { loop } = this;
    const over = new Promise((resolve) => loop.hold(forMs, () => this.alive && resolve()));
    loop.run(() => this.alive && this.runner.runBatch());
    return over;
  }

  /** Code that is running goes on, but reaches nobody. */
  die() {
    const { server } = this;
    if (!this.alive) return;
    this.alive = false;
    this.onDeath?.();
    server.world.after(server.world.between(0.01, 20), () => server.replace(this));
  }

  #reach(point) {
    if (!this.alive || this.doom?.point !== point || this.doom.passes-- > 0) return;
    this.server.history.killPoints.add(point);
    this.die();
  }
}

/** One run of the server's process. */
export class SimServer {
  alive = true;
  threads = [];

  /** @param options For `createServer`. Without them, it is paced so that a few calls already wait and are held. */
  constructor(world, network, history, options = undefined, ringBytes = RING_BYTES) {
    Object.assign(this, { world, network, history, ringBytes, loop: new EventLoop(world) });
    const clock = this.loop.clock(() => this.alive);
    const common = { shards: SHARDS, leaseMs: LEASE_MS, lossy: 0, countEvery: 0, busyPollUs: 0 };
    const settings = resolveServerOptions({ ...common, ...options });
    if (options === undefined) {
      settings.creditBytes = world.pick([4000, 1 << 20]);
      settings.maxOwedBytes = world.pick([300_000, 1 << 24]);
    }
    this.manager = new PollManager(settings, clock, world.randomBytes);
    this.start(options);
  }

  start() {
    const { manager, history } = this;
    manager.registry.mount(CONTRACTS.mounted.name, CONTRACTS.mounted, SHARDS);
    manager.registry.bind(CONTRACTS.bound.name, CONTRACTS.bound, handlersFor(manager.clock, history, this));
    this.startShards();
    this.listen();
  }

  /** What a thread runs. */
  programFor(thread, clock) {
    const settings = { name: '', shards: SHARDS, interceptors: [] };
    return {
      handlers: handlersOf(CONTRACTS.mounted, handlersFor(clock, this.history, thread), '', settings),
    };
  }

  /** @param extension As `ShardPool` takes it. */
  startShards(extension = undefined) {
    const { shardContext, pipeline, settings } = this.manager;
    this.threads = Array.from({ length: settings.shards }, (_, number) => new Thread(this, number));
    const shards = this.threads.map(
      ({ ours }, number) =>
        new Shard(shardContext, number, ours, ({ type, body }) => {
          if (type === 'extension') this.observers[number].onMessage(body);
        }),
    );
    this.observers = shards.map((shard) =>
      extension?.observe((body) => shard.notify({ type: 'extension', body })),
    );
    pipeline.router.useShards(shards);
    for (const thread of this.threads) thread.start();
  }

  listen() {
    const { manager, network } = this;
    const dialects = { native: nativeAcceptor(manager), classic: classicAcceptor(manager) };
    network.accept = (connection, dialect) => {
      connection.loop = this.loop;
      manager.accept(connection, dialects[dialect], () => ({}));
    };
  }

  /** A bound handler holds the poll manager's thread. */
  hold(forMs) {
    this.loop.hold(forMs);
  }

  /** A shard dies at one of its next steps, or is given up for stalled while it is still running. */
  killShard() {
    const { world } = this;
    const thread = world.pick(this.threads);
    if (world.chance(0.85))
      return void (thread.doom = { point: world.pick(KILL_POINTS), passes: world.below(6) });
    this.replace(thread);
    world.after(world.between(0, 5), () => (thread.alive = false));
  }

  replace(thread) {
    const { world, threads } = this;
    const { number } = thread;
    if (!this.alive || threads[number] !== thread) return;
    const next = (threads[number] = new Thread(this, number));
    this.history.crashes.push({ time: world.now, thread });
    this.manager.pipeline.router.shards[number].replace(next.ours, 'it was killed');
    this.observers[number]?.threadEnded();
    world.after(world.between(0, 30), () => this.alive && threads[number] === next && next.start());
  }

  kill(silently) {
    if (!this.alive) return;
    this.alive = false;
    this.history.restarts.push(this.world.now);
    this.network.serverDied(silently);
    for (const thread of this.threads) {
      thread.alive = false;
      thread.ours.close();
    }
  }

  /** The last step of `shutDown`. */
  exit(done) {
    this.kill(false);
    done();
  }

  /** As `server.close` does it. */
  shutDown(timeoutMs, done) {
    const { world, manager } = this;
    let dismissed = false;
    const dismiss = () => {
      if (dismissed) return;
      dismissed = true;
      manager.disconnect(() => {});
      world.after(100, () => this.exit(done));
    };
    this.network.accept = undefined;
    this.history.restarts.push(world.now);
    world.after(timeoutMs, dismiss);
    manager.drain(dismiss);
  }
}
