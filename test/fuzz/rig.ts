/** A real server with one shard, and real clients, joined in memory on a virtual clock. */
import { ClassicClientProtocol } from '../../lib/classic/client-protocol.js';
import { LinkedClient } from '../../lib/client/client.js';
import { Link } from '../../lib/client/link.js';
import { NativeClientProtocol } from '../../lib/client/native-protocol.js';
import { resolveConnectOptions } from '../../lib/client/options.js';
import { Region } from '../../lib/codec/region.js';
import { handlersOf } from '../../lib/dispatch/handler.js';
import { classicAcceptor } from '../../lib/classic/acceptor.js';
import { nativeAcceptor } from '../../lib/server/native/acceptor.js';
import { resolveServerOptions } from '../../lib/server/options.js';
import { PollManager } from '../../lib/server/poll-manager.js';
import { Channel, openChannel } from '../../lib/shard/channel.js';
import { ClientCallIds } from '../../lib/session/call-id.js';
import { nativeFormat } from '../../lib/session/native/format.js';
import { classicFormat } from '../../lib/classic/marshal/format.js';
import { Runner } from '../../lib/shard/runner.js';
import { Shard } from '../../lib/shard/shard.js';
import { markWriter } from './marker.js';
import { CONTRACTS, handlersFor } from './service.js';

export const LEASE_MS = 800;
export const TIMEOUT_MS = 50;
const limits = { maxFrameBytes: 32_768 };
// As with sockets, all connections read into one buffer.
const inbox = new Region(new Uint8Array(1 << 20));

class End {
  unsentBytes = 0;
  #closed = false;
  #paused = false;
  #queue = [];

  /** @param filter Gives the bytes that arrive in place of those written. */
  constructor(rig, filter) {
    Object.assign(this, { rig, filter });
  }

  start(listener) {
    this.listener = listener;
    this.resume();
  }

  write(chunks) {
    const { other, rig } = this;
    if (this.#closed) return true;
    const bytes = this.filter(Buffer.concat(chunks));
    other.#post(() => {
      inbox.bytes.set(bytes);
      markWriter(rig.marker);
      other.listener.onData(inbox, 0, bytes.length);
      inbox.bytes.fill(rig.marker, 0, bytes.length + 64);
    });
    return true;
  }

  pause() {
    this.#paused = true;
  }

  resume() {
    this.#paused = false;
    this.#post(() => {});
  }

  end() {
    this.other.#post(() => this.other.destroy());
    this.resume();
  }

  destroy() {
    if (this.#closed) return;
    this.#closed = true;
    this.rig.world.after(0.01, () => this.listener?.onClose(undefined));
    this.other.#post(() => this.other.destroy());
  }

  #post(event) {
    this.#queue.push(event);
    this.rig.world.after(0.01, () => {
      while (this.#queue.length > 0 && this.listener && !this.#paused && !this.#closed) this.#queue.shift()();
    });
  }
}

export class Rig {
  #newest;

  constructor(world, marker, options) {
    Object.assign(this, { world, marker });
    const clock = world.clock();
    const settings = resolveServerOptions({
      shards: 1,
      leaseMs: LEASE_MS,
      lossy: 0,
      countEvery: 0,
      busyPollUs: 0,
      ...options,
      limits: { ...limits, ...options.limits },
    });
    const manager = (this.manager = new PollManager(settings, clock, world.randomBytes));
    manager.registry.mount(CONTRACTS.mounted.name, CONTRACTS.mounted, 1);
    manager.registry.bind(CONTRACTS.bound.name, CONTRACTS.bound, handlersFor(clock));
    this.dialects = { native: nativeAcceptor(manager), classic: classicAcceptor(manager) };
    this.#startShard(clock);
  }

  #startShard(clock) {
    const { manager } = this;
    const [ours, theirs] = openChannel(1 << 16).map((end) => new Channel(end));
    const run = () => clock.defer(() => runner.runBatch());
    const drain = () => clock.defer(() => shard.takeReplies());
    this.channel = Object.assign(ours, { wakeOther: run, wakeSelf: drain });
    Object.assign(theirs, { wakeOther: drain, wakeSelf: run });
    const shard = new Shard(manager.shardContext, 0, ours, () => {});
    manager.pipeline.router.useShards([shard]);
    const place = { name: CONTRACTS.mounted.name, shards: 1, interceptors: [] };
    const handlers = handlersOf(CONTRACTS.mounted, handlersFor(clock), '', place);
    const settings = { ...manager.settings, shard: 0, thread: shard.thread };
    const runner = new Runner(
      { ...settings, clock, clockSkew: 0, formats: [nativeFormat, classicFormat] },
      theirs,
      { handlers, interceptors: [] },
      () => {},
    );
    theirs.sendControl({ type: 'ready', threadId: 0 });
    drain();
    run();
  }

  cutNewestConnection() {
    this.#newest.destroy();
  }

  /** @param filterTo Gives the filter of what reaches the `'server'` or the `'client'`. */
  connect(dialect, options = {}, filterTo = () => (bytes) => bytes) {
    const { world } = this;
    const dial = async () => {
      const [near, far] = [new End(this, filterTo('server')), new End(this, filterTo('client'))];
      [near.other, far.other] = [far, near];
      this.manager.accept(far, this.dialects[dialect], () => ({}));
      return (this.#newest = near);
    };
    const settings = resolveConnectOptions({ dialect, timeoutMs: TIMEOUT_MS, limits, ...options }, {});
    const converse = (link) =>
      dialect === 'classic'
        ? new ClassicClientProtocol(link, world.randomBytes)
        : new NativeClientProtocol(link);
    // A run is repeated and its bytes are compared, so the seed of the ids must come from the run's.
    const callIds = new ClientCallIds(world.randomBytes(16));
    const link = new Link('fuzz', dial, { ...settings, callIds }, world.clock(), converse);
    link.redialer.open();
    return new LinkedClient(link);
  }
}
