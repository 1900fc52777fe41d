import type { Piscina } from 'piscina';
import type { ErrorSettings } from '../dispatch/error-policy.js';
import { atMost } from '../session/clock.js';
import { clockOrigin } from '../transport/node-clock.js';
import type { ShardExtension } from './extension.js';
import { isTypeScript, threadArguments } from './modules.js';
import type { ExecutorCall } from './executor-call.js';
import type { Shard, ShardContext } from './shard.js';
import { type ShardReports, type ShardStats, Supervisor } from './supervisor.js';
import type { ShardTask } from './task.js';
import { loadPiscina, threadFiles } from './thread-files.js';

export type PoolSettings = Pick<
  ShardTask,
  'mounts' | 'interceptorUrls' | 'limits' | keyof ErrorSettings | 'asyncContext'
>;

// A thread exits within milliseconds, unless it is in a native call, which nothing can interrupt.
const MIN_EXIT_MS = 100;

/** Runs each shard as one long Piscina task, and starts another when one ends. */
export class ShardPool<Call extends ExecutorCall> {
  readonly shards: Shard<Call>[];
  /** Resolves when every shard has loaded its modules, and rejects with the first failure before that. */
  readonly ready: Promise<void>;
  private readonly piscina: Piscina;
  private readonly supervisors: Supervisor<Call>[];

  constructor(
    private readonly context: ShardContext<Call>,
    settings: PoolSettings,
    reports: ShardReports,
    extension?: ShardExtension,
  ) {
    const { mounts } = settings;
    const { entryUrl, runtimeUrl } = threadFiles('shard');
    const Piscina = loadPiscina();
    const count = Math.max(...mounts.map((mount) => mount.shards));
    this.piscina = new Piscina({
      filename: entryUrl,
      minThreads: count,
      maxThreads: count,
      // By default Piscina blocks a thread between tasks, and this task needs its event loop.
      atomics: 'disabled',
      recordTiming: false,
      execArgv: threadArguments(),
    });
    // An error of a thread without a task. If it failed while starting, as for lack of file descriptors,
    // Piscina starts no other, and the task that was waiting for it would wait for ever.
    this.piscina.on('error', (error: unknown) => {
      if (this.piscina.queueSize > 0) for (const supervisor of this.supervisors) supervisor.abortStart(error);
    });
    const urls = [runtimeUrl, ...settings.interceptorUrls, ...mounts.map((mount) => mount.moduleUrl)];
    const typescriptUrl = urls.findLast(isTypeScript);
    const task = {
      ...settings,
      runtimeUrl,
      typescriptUrl,
      extensionData: extension?.data,
      clockOrigin: clockOrigin(),
    };
    this.supervisors = Array.from(
      { length: count },
      (_, shard) => new Supervisor(context, this.piscina, { ...task, shard }, reports, extension),
    );
    this.shards = this.supervisors.map((supervisor) => supervisor.shard);
    this.ready = Promise.all(this.supervisors.map((supervisor) => supervisor.firstStart)).then(() => {});
  }

  stats(): ShardStats[] {
    return this.supervisors.map((supervisor) => supervisor.stats());
  }

  /** One line for each shard that is crash-looping or stuck. */
  problems(): string[] {
    return this.supervisors.flatMap(({ problem }) => problem ?? []);
  }

  drain(): void {
    for (const supervisor of this.supervisors) supervisor.drain();
  }

  /** The threads get `graceMs` to dispose of their handlers and to flush what they logged. */
  async stop(graceMs: number): Promise<void> {
    const { clock } = this.context;
    const deadline = clock.now() + graceMs;
    await Promise.all(this.supervisors.map((supervisor) => supervisor.stop(graceMs)));
    // If a thread that was given up exits after `destroy` has finished, Piscina starts others in its place.
    this.piscina.on('workerCreate', () => void this.piscina.destroy());
    const exitMs = Math.max(deadline - clock.now(), MIN_EXIT_MS);
    await atMost(clock, exitMs, (done) => void this.piscina.destroy().then(done));
  }
}
