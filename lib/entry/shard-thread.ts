/** What a shard's thread does with its one long task. */
import { threadId } from 'node:worker_threads';
import { classicFormat } from '../classic/marshal/format.js';
import type { ClusterTerms } from '../cluster/slots/gate.js';
import { slotsOnShard } from '../cluster/slots/shard-slots.js';
import type { ThreadSlots } from '../cluster/slots/thread-slots.js';
import { nodePlatform } from '../codec/node-platform.js';
import { usePlatform } from '../codec/platform.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import { useAsyncContexts } from '../session/async-context.js';
import { nativeFormat } from '../session/native/format.js';
import { Channel } from '../shard/channel.js';
import { combineFeatures } from '../shard/combined-extension.js';
import { disposeAll, type Disposer, disposersOf } from '../shard/disposal.js';
import type { ExtensionHost } from '../shard/extension.js';
import { portableError } from '../shard/portable-error.js';
import { loadProgram, type Program } from '../shard/program.js';
import { Runner } from '../shard/runner.js';
import type { ShardTask } from '../shard/task.js';
import { reportVitals } from '../shard/watchdog.js';
import type { StateTerms } from '../state/link.js';
import type { ShardState } from '../state/shard/shard-state.js';
import { nodeAsyncContexts } from '../transport/node-async-context.js';
import { clockOrigin, nodeClock } from '../transport/node-clock.js';

/** See `combineExtensions`. */
interface ExtensionData {
  readonly state?: StateTerms;
  readonly slots?: ClusterTerms;
}

const FORMATS = [nativeFormat, classicFormat];
const LOAD_ERROR_LIMITS = { maxFrameBytes: 32 * 1024, maxDepth: 128 };

/** Resolves when the poll manager says to stop, and the handlers have been disposed of. */
export async function runShard(task: ShardTask): Promise<void> {
  usePlatform(nodePlatform);
  useAsyncContexts(nodeAsyncContexts);
  const channel = new Channel(task.channel);
  let disposers: Disposer[] = [];
  await new Promise<void>((stop) => {
    const loading = loadWithState(task).then(([program, state]) => {
      disposers = disposersOf(program.services);
      // A turn later, so that the streams which the end of the client sessions has closed come before the disposal.
      return createRunner(task, channel, program, state, () => nodeClock.defer(stop));
    });
    loading.then(
      (runner) => {
        reportVitals(channel.vitals, task.limits, nodeClock);
        channel.sendControl({ type: 'ready', threadId, disposes: disposers.length > 0 });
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
        channel.sendControl({
          type: 'loadFailed',
          error: writer.region.bytes.slice(PAYLOAD_START, writer.end),
        });
        channel.wakeOther();
      },
    );
  });
  await disposeAll(disposers, (error, name) => {
    channel.sendControl({ type: 'disposeFailed', error: portableError(error), name });
    channel.wakeOther();
  });
  channel.close();
}

/** Only the shards of a server with a store load the code for it. */
async function loadWithState(task: ShardTask): Promise<[Program, ShardState | undefined]> {
  const terms = (task.extensionData as ExtensionData | undefined)?.state;
  if (terms === undefined) return [await loadProgram(task), undefined];
  const { ShardState } = await import('../state/shard/shard-state.js');
  const isIntercepted = task.interceptorUrls.length > 0;
  const state = new ShardState(terms, { ...task, isIntercepted, clock: nodeClock, wallClock: Date.now });
  return [state.complete(await loadProgram(task, (...mount) => state.serve(...mount))), state];
}

function createRunner(
  task: ShardTask,
  channel: Channel,
  program: Program,
  state: ShardState | undefined,
  stop: () => void,
): Runner {
  const settings = {
    ...task,
    clock: nodeClock,
    clockSkew: task.clockOrigin - clockOrigin(),
    formats: FORMATS,
  };
  const runner = new Runner(settings, channel, program, stop);
  const data = task.extensionData as ExtensionData | undefined;
  if (data === undefined) return runner;
  const joinSlots = (host: ExtensionHost): ThreadSlots => {
    const slots = slotsOnShard(data.slots!, host, settings, program.services);
    if (state !== undefined) state.onMoved = () => slots.interruptStateful();
    return slots;
  };
  runner.extend((host) =>
    combineFeatures(host, { state: state && ((own) => state.attach(own)), slots: data.slots && joinSlots }),
  );
  return runner;
}
