import { extname } from 'node:path';
import { messageOf } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import type { AcceptedCall } from '../server/call.js';
import type { PollManager } from '../server/poll-manager.js';
import { numberSetting } from '../session/settings.js';
import type { ShardExtension } from '../shard/extension.js';
import { toModuleUrl } from '../shard/modules.js';
import { type Mount, portableContract } from '../shard/mount.js';
import { ShardPool } from '../shard/pool.js';
import type { ShardStats } from '../shard/supervisor.js';

export interface MountOptions {
  /** What clients pass to `get`. Defaults to the contract's name. */
  readonly name?: string;
  /** Cloned to each shard, and passed to the function that makes its handlers. */
  readonly data?: unknown;
  /** Runs it on only this many shards. 1 suits a service whose state cannot be split. */
  readonly shards?: number;
}

const SHARD_URL = new URL(`./shard-thread${extname(import.meta.url)}`, import.meta.url).href;

/** What a server has mounted, and the shards that run it. */
export class MountedServices {
  private readonly mounts: Mount[] = [];
  private pool: ShardPool<AcceptedCall> | undefined;

  constructor(private readonly manager: PollManager) {}

  /** @param mountedAt Made by the function that the user called. */
  add(service: Service, moduleUrl: URL | string, options: MountOptions, mountedAt: Error): void {
    const { settings, registry } = this.manager;
    settings.interceptors.assertPortable();
    const mount: Mount = {
      ...portableContract(service, mountedAt),
      name: options.name ?? service.name,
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
  }

  /** Starts the shards, unless they run or nothing is mounted, and resolves when they are ready. */
  async start(extension: ShardExtension | undefined): Promise<void> {
    if (this.mounts.length === 0) return;
    const { shardContext, pipeline, instance, settings } = this.manager;
    const { limits, sendStacks, interceptors, log } = settings;
    this.pool ??= new ShardPool(
      shardContext,
      {
        runtimeUrl: SHARD_URL,
        mounts: this.mounts,
        interceptorUrls: interceptors.urls,
        instance,
        limits,
        sendStacks,
        asyncContext: settings.asyncContext,
      },
      log,
      extension,
    );
    pipeline.router.useShards(this.pool.shards);
    await this.pool.ready;
  }

  async stop(graceMs: number): Promise<void> {
    const { pool } = this;
    this.pool = undefined;
    await pool?.stop(graceMs);
  }

  stats(): ShardStats[] {
    return this.pool?.stats() ?? [];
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
