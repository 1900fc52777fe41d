/** What a shard's thread does with its one long task. */
import { threadId } from 'node:worker_threads';
import { nativeFormat } from '../session/native/format.js';
import { nodePlatform } from '../codec/node-platform.js';
import { usePlatform } from '../codec/platform.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import { messageOf } from '../contract/errors.js';
import { shardOfHash } from '../contract/key.js';
import { DEFINED, type Service } from '../contract/service.js';
import { type Handler, handlersOf } from '../dispatch/handler.js';
import { clockOrigin, nodeClock } from '../transport/node-clock.js';
import { Channel, type ChannelEnd } from '../shard/channel.js';
import { importDefault, importInterceptor } from '../shard/modules.js';
import { findContract, type Mount, rebuildContract } from '../shard/mount.js';
import * as record from '../shard/record.js';
import { type Program, Runner, type RunnerSettings } from '../shard/runner.js';
import { hooksOf, type Resident } from '../cluster/slots/hooks.js';
import { reportVitals, type ShardLimits } from '../shard/watchdog.js';

export interface ShardTask extends RunnerSettings {
  /** This module, for the thread's entry to import. */
  readonly runtimeUrl: string;
  /** A module in TypeScript that the thread will import, if there is one. */
  readonly typescriptUrl: string | undefined;
  readonly channel: ChannelEnd;
  readonly clockOrigin: number;
  readonly limits: RunnerSettings['limits'] & ShardLimits;
  readonly mounts: readonly Mount[];
  readonly interceptorUrls: readonly string[];
}

const LOAD_ERROR_LIMITS = { maxFrameBytes: 32 * 1024, maxDepth: 128 };

/** Resolves when the poll manager says to stop. */
export async function runShard(task: ShardTask): Promise<void> {
  usePlatform(nodePlatform);
  const channel = new Channel(task.channel);
  await new Promise<void>((stop) => {
    loadProgram(task).then(
      (program) => {
        const runner = new Runner(task, nodeClock, task.clockOrigin - clockOrigin(), channel, program, stop);
        reportVitals(channel.vitals, task.limits, nodeClock);
        channel.send(record.Kind.READY, 0, threadId);
        channel.wakeOther();
        channel.listen(
          nodeClock,
          () => runner.runBatch(),
          () => runner.idle,
        );
      },
      (error: unknown) => {
        // The task stays open. The poll manager aborts it, which ends this thread and its cache of the failure.
        const writer = Writer.borrow(LOAD_ERROR_LIMITS);
        nativeFormat.writeThrown(writer, error, true);
        channel.send(record.Kind.LOAD_FAILED, 0, 0, writer.region, PAYLOAD_START, writer.end);
        channel.wakeOther();
      },
    );
  });
  channel.close();
}

async function loadProgram({ mounts, shard, interceptorUrls, cluster }: ShardTask): Promise<Program> {
  const defined = ((globalThis as { [DEFINED]?: Service[] })[DEFINED] ??= []);
  const interceptors = await Promise.all(interceptorUrls.map(importInterceptor));
  const handlers: (Handler | undefined)[] = [];
  const residents: Resident[] = [];
  for (const mount of mounts) {
    const {
      name,
      shards,
      data,
      moduleUrl,
      contracts: [contract],
    } = mount;
    if (shard >= shards) {
      handlers.push(...contract.methods.map(() => undefined));
      continue;
    }
    try {
      const exported = await importDefault(moduleUrl);
      const object: unknown =
        typeof exported === 'function'
          ? await (exported as (setup: unknown) => unknown)({ shard, shards, data })
          : exported;
      const service = await contractOf(mount, defined);
      handlers.push(...handlersOf(service, object, 'the default export', { name, shards, interceptors }));
      const hooks = cluster && hooksOf(service, object as object);
      if (hooks !== undefined)
        residents.push({ name, hooks, runs: (slot) => shardOfHash(slot, shards) === shard });
    } catch (cause) {
      throw new Error(`Cannot mount ${contract.name} from ${moduleUrl}: ${messageOf(cause)}`, { cause });
    }
  }
  return { handlers, interceptors, residents };
}

async function contractOf(mount: Mount, defined: readonly Service[]): Promise<Service> {
  if (!mount.wantsCode) return rebuildContract(mount);
  if (findContract(mount, defined) === undefined && mount.contractUrl !== undefined)
    await import(mount.contractUrl);
  const contract = findContract(mount, defined);
  if (contract !== undefined || !mount.needsCode) return contract ?? rebuildContract(mount);
  throw new Error(
    'the contract has a t.custom or a t.flatbuffer, whose code a shard must import. ' +
      'Define the contract in a module of its own, and import that from the handler module.',
  );
}
