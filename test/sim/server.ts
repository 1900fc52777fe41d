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

  constructor(server, number) {
    const { world } = server;
    const wake = (task) => () => void world.after(world.between(0.001, 0.3), () => server.alive && task());
    [this.ours, this.theirs] = openChannel(RING_BYTES).map((end) => new Channel(end));
    this.server = server;
    this.number = number;
    const run = wake(() => this.alive && this.runner?.runBatch());
    const drain = wake(
      () => server.threads[number] === this && server.manager.pipeline.router.shards[number].takeReplies(),
    );
    Object.assign(this.ours, { wakeOther: run, wakeSelf: drain });
    Object.assign(this.theirs, { wakeOther: drain, wakeSelf: run });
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
    const { manager, world, history } = server;
    const clock = world.clock(() => this.alive && server.alive);
    const handlers = handlersOf(CONTRACTS.mounted, handlersFor(clock, history, this), '', {
      name: '',
      shards: SHARDS,
      interceptors: [],
    });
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
    theirs.sendControl({ type: 'ready', threadId: 0 });
    theirs.wakeOther();
    theirs.wakeSelf();
  }

  #reach(point) {
    if (!this.alive || this.doom?.point !== point || this.doom.passes-- > 0) return;
    this.alive = false;
    this.server.history.killPoints.add(point);
    this.server.world.after(this.server.world.between(0.01, 20), () => this.server.replace(this));
  }
}

/** One run of the server's process. */
export class SimServer {
  alive = true;

  constructor(world, network, history) {
    Object.assign(this, { world, network, history });
    const clock = world.clock(() => this.alive);
    // Little credit and little room for replies, so that calls wait and are held at this small scale.
    const pacing = {
      creditBytes: world.pick([4000, 1 << 20]),
      maxOwedBytes: world.pick([300_000, 1 << 24]),
    };
    const settings = {
      ...resolveServerOptions({ shards: SHARDS, leaseMs: LEASE_MS, lossy: 0, countEvery: 0, busyPollUs: 0 }),
      ...pacing,
    };
    const manager = (this.manager = new PollManager(settings, clock, world.randomBytes));
    manager.registry.mount(CONTRACTS.mounted.name, CONTRACTS.mounted, SHARDS);
    manager.registry.bind(CONTRACTS.bound.name, CONTRACTS.bound, handlersFor(clock, history, this));
    this.threads = Array.from({ length: SHARDS }, (_, number) => new Thread(this, number));
    manager.pipeline.router.useShards(
      this.threads.map(({ ours }, number) => new Shard(manager.shardContext, number, ours, () => {})),
    );
    for (const thread of this.threads) thread.start();
    const dialects = { native: nativeAcceptor(manager), classic: classicAcceptor(manager) };
    network.accept = (connection, dialect) => manager.accept(connection, dialects[dialect], () => ({}));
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

  /** As `server.close` does it. */
  shutDown(timeoutMs, done) {
    const { world, manager } = this;
    let dismissed = false;
    const dismiss = () => {
      if (dismissed) return;
      dismissed = true;
      manager.disconnect(() => {});
      world.after(100, () => (this.kill(false), done()));
    };
    this.network.accept = undefined;
    this.history.restarts.push(world.now);
    world.after(timeoutMs, dismiss);
    manager.drain(dismiss);
  }
}
