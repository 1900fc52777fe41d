/** What a shard's thread does with its one long task. */
import { flatFormat } from '../codec/flat/format.js';
import { nodePlatform } from '../codec/node-platform.js';
import { usePlatform } from '../codec/platform.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import { messageOf } from '../contract/errors.js';
import { DEFINED, type Service } from '../contract/service.js';
import { type Handler, handlersOf } from '../dispatch/handler.js';
import { clockOrigin, nodeClock } from '../transport/node-clock.js';
import { Channel, type ChannelEnd } from './channel.js';
import { findContract, type Mount, rebuildContract } from './mount.js';
import * as record from './record.js';
import { Runner, type RunnerSettings } from './runner.js';

export interface ShardTask extends RunnerSettings {
  /** This module, for the thread's entry to import. */
  readonly runtimeUrl: string;
  /** A module in TypeScript that the thread will import, if there is one. */
  readonly typescriptUrl: string | undefined;
  readonly channel: ChannelEnd;
  readonly clockOrigin: number;
  readonly mounts: readonly Mount[];
}

const LOAD_ERROR_LIMITS = { maxFrameBytes: 32 * 1024, maxDepth: 128 };

/** Resolves when the poll manager says to stop. */
export async function runShard(task: ShardTask): Promise<void> {
  usePlatform(nodePlatform);
  const channel = new Channel(task.channel);
  await new Promise<void>((stop) => {
    loadHandlers(task).then(
      (handlers) => {
        const runner = new Runner(task, nodeClock, task.clockOrigin - clockOrigin(), channel, handlers, stop);
        channel.send(record.Kind.READY, 0, 0);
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
        flatFormat.writeThrown(writer, error, true);
        channel.send(record.Kind.LOAD_FAILED, 0, 0, writer.region, PAYLOAD_START, writer.end);
        channel.wakeOther();
      },
    );
  });
  channel.close();
}

async function loadHandlers({ mounts, shard }: ShardTask): Promise<(Handler | undefined)[]> {
  const defined = ((globalThis as { [DEFINED]?: Service[] })[DEFINED] ??= []);
  const handlers: (Handler | undefined)[] = [];
  for (const mount of mounts) {
    try {
      handlers.push(
        ...(shard < mount.shards ? await load(mount, shard, defined) : mount.methods.map(() => undefined)),
      );
    } catch (cause) {
      throw new Error(`Cannot mount ${mount.service} from ${mount.moduleUrl}: ${messageOf(cause)}`, {
        cause,
      });
    }
  }
  return handlers;
}

async function load(mount: Mount, shard: number, defined: readonly Service[]): Promise<Handler[]> {
  let exported = ((await import(mount.moduleUrl)) as { default?: unknown }).default;
  // A module that was compiled to CommonJS has its default export one level down.
  if ((exported as { __esModule?: unknown } | undefined)?.__esModule === true) {
    exported = (exported as { default?: unknown }).default;
  }
  const object: unknown =
    typeof exported === 'function'
      ? await (exported as (setup: unknown) => unknown)({ shard, shards: mount.shards, data: mount.data })
      : exported;
  return handlersOf(await contractOf(mount, defined), object, 'the default export');
}

async function contractOf(mount: Mount, defined: readonly Service[]): Promise<Service> {
  if (!mount.needsCode) return rebuildContract(mount);
  if (findContract(mount, defined) === undefined && mount.contractUrl !== undefined)
    await import(mount.contractUrl);
  const contract = findContract(mount, defined);
  if (contract !== undefined) return contract;
  throw new Error(
    'the contract has a t.custom or a t.flatbuffer, whose code a shard must import. ' +
      'Define the contract in a module of its own, and import that from the handler module.',
  );
}
