import { type Packed, unpack } from '../codec/thrown.js';
import { withoutNull } from '../contract/option-types.js';
import { messageOf } from '../contract/errors.js';
import type { ErrorClass, Service } from '../contract/service.js';
import { contractsFrom } from '../contract/signature.js';
import type { FailedCall } from '../dispatch/error-policy.js';
import type { AcceptedCall } from '../server/call.js';
import type { PollManager } from '../server/poll-manager.js';
import { atMost } from '../session/clock.js';
import { numberSetting } from '../session/settings.js';
import { combineExtensions } from '../shard/combined-extension.js';
import { toModuleUrl } from '../shard/modules.js';
import { type Mount, portableContract } from '../shard/mount.js';
import { ShardPool } from '../shard/pool.js';
import type { ShardStats } from '../shard/supervisor.js';
import type { EngineStats, StateEngine } from '../state/server/state-engine.js';
import type { OpenableStore } from '../state/store.js';
import { openEngine } from './server-store.js';
import type { ClusterRole } from './cluster-role.js';

export interface MountOptions {
  /** What clients pass to `get`. Defaults to the contract's name. */
  readonly name?: string;
  /** Cloned to each shard, and passed to the function that makes its handlers. */
  readonly data?: unknown;
  /** Runs it on only this many shards. 1 suits a service whose state cannot be split. */
  readonly shards?: number;
}

// What a shutdown that is out of time still allows the store, for the commit that is under way.
const STORE_CLOSE_MS = 1000;

/** What a server has mounted, the shards that run it, and the store that those use. */
export class MountedServices {
  private readonly mounts: Mount[] = [];
  /** By the name of each contract that the shards serve, references included. */
  private readonly errorClasses = new Map<string, readonly ErrorClass[]>();
  private pool: ShardPool<AcceptedCall> | undefined;
  private engine: StateEngine | undefined;
  private opening: Promise<StateEngine> | undefined;
  private starting: Promise<void> | undefined;

  constructor(
    private readonly manager: PollManager,
    readonly store: OpenableStore | undefined,
  ) {}

  /** @param mountedAt Made by the function that the user called. */
  add(service: Service, moduleUrl: URL | string, options: MountOptions, mountedAt: Error): void {
    const { settings, registry } = this.manager;
    settings.interceptors.assertPortable();
    const mount: Mount = {
      ...portableContract(service, mountedAt, settings.reportsErrors),
      name: withoutNull('name', 'a string', options.name) ?? service.name,
      moduleUrl: toModuleUrl(moduleUrl, 'mount()'),
      data: cloneable(options.data, service.name),
      shards: numberSetting('The option shards of mount()', options.shards, {
        default: settings.shards,
        min: 1,
        max: settings.shards,
      }),
    };
    registry.mount(mount.name, service, mount.shards);
    this.mounts.push(mount);
    for (const { name, errors } of contractsFrom(service)) this.errorClasses.set(name, errors);
  }

  /** Starts the shards, unless they run or nothing is mounted, and resolves when they are ready. */
  async start(cluster: ClusterRole | undefined): Promise<void> {
    if (this.mounts.length === 0) return;
    await (this.starting ??=
      this.store === undefined ? this.startShards(cluster) : this.startWithStore(this.store, cluster));
  }

  /** Tells the handlers that the server has begun to close. */
  drain(): void {
    this.pool?.drain();
    this.engine?.drain();
  }

  /** See `ShardPool`. */
  async stop(graceMs: number): Promise<void> {
    const { pool, opening, manager } = this;
    const deadline = manager.clock.now() + graceMs;
    this.pool = this.engine = this.opening = this.starting = undefined;
    await pool?.stop(graceMs);
    if (opening === undefined) return;
    const closing = opening.then((engine) => engine.close());
    const leftMs = Math.max(deadline - manager.clock.now(), STORE_CLOSE_MS);
    if (!(await atMost(manager.clock, leftMs, (done) => void closing.then(done, done))))
      manager.log.write('error', 'close() gave up on the store, which does not answer');
  }

  storeStats(): EngineStats | undefined {
    return this.engine?.stats();
  }

  stats(): ShardStats[] {
    return this.pool?.stats() ?? [];
  }

  /** See `ShardPool`. */
  problems(): string[] {
    const problem = this.engine?.problem;
    return [...(this.pool?.problems() ?? []), ...(problem === undefined ? [] : [problem])];
  }

  private async startWithStore(store: OpenableStore, cluster: ClusterRole | undefined): Promise<void> {
    const shards = Math.max(...this.mounts.map((mount) => mount.shards));
    const opening = (this.opening = openEngine(this.manager, store, shards, cluster));
    const engine = await opening;
    if (this.opening !== opening) throw new Error('The server was closed before its store was open');
    this.engine = engine;
    await this.startShards(cluster);
    await engine.serve();
  }

  private async startShards(cluster: ClusterRole | undefined): Promise<void> {
    const { shardContext, pipeline, settings } = this.manager;
    const { limits, sendStacks, exposeErrors, reportsErrors, interceptors, log } = settings;
    this.pool = new ShardPool(
      shardContext,
      {
        mounts: this.mounts,
        interceptorUrls: interceptors.urls,
        limits,
        sendStacks,
        asyncContext: settings.asyncContext,
        exposeErrors,
        reportsErrors,
      },
      { log, callFailed: (error, call) => this.reportError(error, call) },
      combineExtensions({ state: this.engine, slots: cluster?.slots }),
    );
    pipeline.router.useShards(this.pool.shards);
    await this.pool.ready;
  }

  private reportError(error: Packed, call: FailedCall): void {
    // Classes are matched by name, and another library's error must not pass for a declared one that has its name.
    const classes = call.declared ? this.errorClasses.get(call.service) : undefined;
    this.manager.settings.onError(unpack(error, classes ?? []), call);
  }
}

/** Each thread, a replacement too, gets the data as it is now. */
function cloneable(data: unknown, service: string): unknown {
  try {
    return structuredClone(data);
  } catch (cause) {
    throw new TypeError(`The data for ${service} cannot be cloned to a thread: ${messageOf(cause)}`, {
      cause,
    });
  }
}
