/** What a shard's thread does with its one long task. */
import { threadId } from 'node:worker_threads';
import { nativeFormat } from '../session/native/format.js';
import { nodePlatform } from '../codec/node-platform.js';
import { usePlatform } from '../codec/platform.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import { clockOrigin, nodeClock } from '../transport/node-clock.js';
import { Channel, type ChannelEnd } from '../shard/channel.js';
import { loadProgram, type Program, type ProgramSource } from '../shard/program.js';
import * as record from '../shard/record.js';
import { Runner, type RunnerSettings } from '../shard/runner.js';
import { shardOfHash } from '../contract/key.js';
import { hooksOf, type Resident } from '../cluster/slots/hooks.js';
import { reportVitals, type ShardLimits } from '../shard/watchdog.js';

export interface ShardTask extends RunnerSettings, ProgramSource {
  /** This module, for the thread's entry to import. */
  readonly runtimeUrl: string;
  /** A module in TypeScript that the thread will import, if there is one. */
  readonly typescriptUrl: string | undefined;
  readonly channel: ChannelEnd;
  readonly clockOrigin: number;
  readonly limits: RunnerSettings['limits'] & ShardLimits;
}

const LOAD_ERROR_LIMITS = { maxFrameBytes: 32 * 1024, maxDepth: 128 };

/** Resolves when the poll manager says to stop. */
export async function runShard(task: ShardTask): Promise<void> {
  usePlatform(nodePlatform);
  const channel = new Channel(task.channel);
  await new Promise<void>((stop) => {
    loadProgram(task)
      .then((program) => ({ ...program, residents: task.cluster && residentsOf(program, task.shard) }))
      .then(
        (program) => {
          const runner = new Runner(
            task,
            nodeClock,
            task.clockOrigin - clockOrigin(),
            channel,
            program,
            stop,
          );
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

function residentsOf({ services }: Program, shard: number): Resident[] {
  return services.flatMap(({ name, shards, service, implementation }) => {
    const hooks = hooksOf(service, implementation);
    return hooks ? [{ name, hooks, runs: (slot: number) => shardOfHash(slot, shards) === shard }] : [];
  });
}
