import { randomBytes } from 'node:crypto';
import { handlersOf } from '../dispatch/handler.js';
import { nativeAcceptor } from '../server/native/acceptor.js';
import type { ServerSettings } from '../server/options.js';
import { type Acceptor, PollManager } from '../server/poll-manager.js';
import type { Clock } from '../session/clock.js';
import { shardHandlersOf } from '../shard/program.js';
import type { Runner } from '../shard/runner.js';
import { Delivery } from '../state/link.js';
import { StateEngine } from '../state/server/state-engine.js';
import { ShardState } from '../state/shard/shard-state.js';
import type { StoreConnection } from '../state/store.js';
import type { Connection } from '../transport/connection.js';
import { startLocalShard } from './local-shard.js';
import { MemoryConnection } from './memory-connection.js';
import { HANDLERS, type Served } from './served.js';
import type { TestClock, TestTime } from './test-time.js';

/** What outlasts a crash. */
export interface RunTerms {
  readonly settings: ServerSettings;
  readonly time: TestTime;
  readonly store: Promise<StoreConnection>;
  readonly services: readonly Served[];
  readonly data: unknown;
}

class TicklessManager extends PollManager {
  /** Ticks time out silent clients. A test's are never gone, however far it moves the time. */
  override watch(): void {}
}

/** A test server from its start until it crashes. Its engine delivers no messages until it is resumed. */
export class ServerRun {
  /** Resolves to nothing if it has crashed before it was ready. */
  readonly ready: Promise<StateEngine | undefined>;
  private readonly clock: TestClock;
  private readonly manualClock: TestClock;
  private readonly manager: PollManager;
  private readonly acceptor: Acceptor;
  private runner: Runner | undefined;
  private onCrash!: (nothing: undefined) => void;
  private hasCrashed = false;

  constructor(private readonly terms: RunTerms) {
    const { settings, time } = terms;
    this.clock = time.createClock();
    this.manualClock = time.createClock({ isManual: true });
    this.manager = new TicklessManager(settings, this.clock, randomBytes);
    this.acceptor = nativeAcceptor(this.manager);
    this.ready = new Promise((resolve, reject) => {
      this.onCrash = resolve;
      this.start().then(resolve, reject);
    });
  }

  get hasCalls(): boolean {
    return this.runner?.idle === false;
  }

  get isDelivering(): boolean {
    const { liveCalls } = this.manager.pipeline;
    return liveCalls.some(({ endpoint }) => endpoint.method === Delivery.methods.deliver);
  }

  /** Returns the client's end of a new connection. */
  accept(clientClock: Clock): Connection {
    const [theirs, ours] = MemoryConnection.pair(clientClock, this.clock);
    this.manager.accept(ours, this.acceptor, () => ({}));
    return theirs;
  }

  /** A handler that awaits something goes on, but without clocks nothing that it does leaves the shard. */
  crash(): void {
    this.hasCrashed = true;
    this.clock.stop();
    this.manualClock.stop();
    this.onCrash(undefined);
  }

  private async start(): Promise<StateEngine | undefined> {
    const { manager, clock, manualClock } = this;
    const { settings, time, services, data } = this.terms;
    const store = await this.terms.store;
    const loaded = [];
    for (const served of services)
      loaded.push({ ...served, ...(await served.make({ shard: 0, shards: 1, data })) });
    if (this.hasCrashed) return undefined;
    const engine = new StateEngine(manager, store, 1, time.wallClock, undefined, manualClock);
    // This raises the fence, after which no commit of an earlier run can land.
    await engine.claim();
    const interceptors = settings.interceptors.all;
    const state = new ShardState(engine.data, {
      ...settings,
      shard: 0,
      clock,
      isIntercepted: interceptors.length > 0,
      // A sender adds a millisecond to each delay, and a test expects its timer after exactly the delay.
      wallClock: () => time.wallClock() - 1,
    });
    const handlers = loaded.flatMap(({ name, service, given, isMock }) => {
      const own = { name, shards: 1, interceptors };
      manager.registry.mount(name, service, 1);
      return isMock
        ? handlersOf(service, given, HANDLERS, { ...own, isStateful: true })
        : shardHandlersOf(service, given, HANDLERS, own, (...mount) => state.serve(...mount));
    });
    const program = state.complete({ handlers, interceptors });
    this.runner = startLocalShard(manager, manualClock, program, engine, (host) => state.attach(host));
    await engine.serve();
    engine.drain();
    return engine;
  }
}
