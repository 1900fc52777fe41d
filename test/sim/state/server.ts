import { definitionOf } from '../../../lib/contract/implementation.js';
import { handlersOf } from '../../../lib/dispatch/handler.js';
import { StateEngine } from '../../../lib/state/server/state-engine.js';
import { ShardState } from '../../../lib/state/shard/shard-state.js';
import { SimServer } from '../server.js';
import { Ledger, ledgerFor } from './service.js';
import { SimConnection } from './store.js';

/** One run of a server with a store. Its option `store` is a `Disk`. */
export class StateServer extends SimServer {
  start({ store }) {
    const { manager, world } = this;
    manager.registry.mount(Ledger.name, Ledger, manager.settings.shards);
    this.connection = new SimConnection(store, this);
    this.engine = new StateEngine(manager, this.connection, manager.settings.shards, world.wallClock);
    /** Rejects if the store fails meanwhile. */
    this.started = this.engine
      .claim()
      .then(() => (this.startShards(this.engine), this.engine.serve()))
      .then(() => this.alive && this.listen());
  }

  programFor(thread, clock) {
    const { world, history, engine } = this;
    const { shards, limits } = this.manager.settings;
    const { name } = Ledger;
    // A dead thread's code runs on here, so it has gauges of its own, which the poll manager gets as they were.
    const shared = new Uint8Array(engine.data.gauges[thread.number]);
    const own = shared.slice();
    thread.publishGauges = () => shared.set(own);
    thread.onDeath = () => ((thread.diedAt = world.now), thread.publishGauges());
    const state = new ShardState(
      { ...engine.data, gauges: engine.data.gauges.with(thread.number, own.buffer) },
      {
        shard: thread.number,
        clock,
        wallClock: world.wallClock,
        limits,
        sendStacks: false,
        isIntercepted: false,
      },
    );
    const served = state.serve(name, Ledger, definitionOf(ledgerFor(clock, history, thread)));
    const handlers = handlersOf(Ledger, served, '', { name, shards, interceptors: [], isStateful: true });
    return { ...state.complete({ handlers }), extend: (host) => state.attach(host) };
  }

  replace(thread) {
    if (thread.alive) thread.onDeath?.();
    super.replace(thread);
  }

  shutDown(timeoutMs, done) {
    this.isClosing = true;
    this.engine.drain();
    super.shutDown(timeoutMs, done);
  }

  /** As `MountedServices.stop` does it. */
  exit(done) {
    if (!this.alive) return;
    for (const thread of this.threads.splice(0)) {
      thread.alive = false;
      this.manager.pipeline.router.shards[thread.number].close();
      this.observers[thread.number].threadEnded();
    }
    this.engine
      .close()
      .catch(() => {})
      .then(() => super.exit(done));
  }
}
