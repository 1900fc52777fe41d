import type { Worker } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { decodePayload } from '../codec/format.js';
import type { Reader } from '../codec/reader.js';
import { Region } from '../codec/region.js';
import { type Packed, unpack } from '../codec/thrown.js';
import { messageOf } from '../contract/errors.js';
import type { FailedCall } from '../dispatch/error-policy.js';
import { atMost, type Timer } from '../session/clock.js';
import type { Log } from '../session/log.js';
import { nativeFormat, THROWN } from '../session/native/format.js';
import { Channel, type ChannelEnd, openChannel } from './channel.js';
import type { FromShard } from './control.js';
import type { ShardExtension, ShardObserver } from './extension.js';
import type { ExecutorCall } from './executor-call.js';
import { ShardHealth } from './health.js';
import { Shard, type ShardContext } from './shard.js';
import type { ShardTask } from './task.js';
import { Utilisation } from './utilisation.js';
import { watchVitals } from './watchdog.js';

// A thread with nothing to dispose of only flushes its output, unless it is blocked.
const FLUSH_MS = 1000;

/** Where a supervisor reports. */
export interface ShardReports {
  readonly log: Log;
  /** The user's code has failed a call on the shard. */
  callFailed(error: Packed, call: FailedCall): void;
}

export interface ShardStats {
  /** False while it is being replaced. */
  readonly ready: boolean;
  readonly calls: number;
  readonly callsInFlight: number;
  /** Those of its calls that have not started. */
  readonly queueDepth: number;
  /** How long its present thread has been working. */
  readonly busyMs: number;
  /** From 0 to 1: the share of the time that it worked, since a call of `stats()` that lies at least a second back. */
  readonly utilisation: number;
  readonly restarts: number;
}

/** Starts the thread of one shard, and another whenever that dies. */
export class Supervisor<Call extends ExecutorCall> {
  readonly shard: Shard<Call>;
  readonly firstStart: Promise<void>;
  private readonly observer: ShardObserver | undefined;
  private settleFirstStart: ((error?: Error) => void) | undefined;
  private aborter = new AbortController();
  /** Resolves when its thread's task ends, and if that is by a death, to the error. */
  private running: Promise<{ error: unknown } | undefined> = Promise.resolve(undefined);
  private restart: Timer | undefined;
  private readonly health: ShardHealth;
  private watchdog: Pick<Timer, 'cancel'> | undefined;
  /** Its thread, once that is ready, and how long that worked before then. */
  private watched: { worker: Worker; loadingMs: number; utilisation: Utilisation } | undefined;
  /** Whether its thread's handlers have something to do when it stops. */
  private disposes = false;
  private draining = false;
  private stopped = false;

  constructor(
    private readonly context: ShardContext<Call>,
    private readonly piscina: Piscina,
    private readonly task: Omit<ShardTask, 'channel' | 'thread'>,
    private readonly reports: ShardReports,
    extension: ShardExtension | undefined,
  ) {
    this.firstStart = new Promise((resolve, reject) => {
      this.settleFirstStart = (error) => {
        this.settleFirstStart = undefined;
        if (error === undefined) resolve();
        else reject(error);
      };
    });
    this.health = new ShardHealth(task.shard, task.limits.stuckShardMs, context.clock, reports.log);
    const [ours, theirs] = openChannel();
    const channel = new Channel(ours);
    this.shard = new Shard(context, task.shard, channel, (message) => this.onMessage(message));
    this.observer = extension?.observe((body) => this.shard.notify({ type: 'extension', body }));
    this.launch(channel, theirs);
  }

  /** See `ShardHealth`. */
  get problem(): string | undefined {
    return this.health.problem;
  }

  stats(): ShardStats {
    const { ready, calls, load: callsInFlight, queueDepth, restarts, blockedMs } = this.shard;
    const { worker, loadingMs = 0, utilisation } = this.watched ?? {};
    const busyMs = Math.max(
      0,
      (worker?.performance.eventLoopUtilization().active ?? 0) - loadingMs - blockedMs,
    );
    return {
      ready,
      calls,
      callsInFlight,
      queueDepth,
      busyMs,
      utilisation: utilisation?.at(this.context.clock.now(), busyMs) ?? 0,
      restarts,
    };
  }

  /** Counts a start that is under way as a death, so that it is reported and tried again. */
  abortStart(reason: unknown): void {
    if (!this.shard.ready) this.aborter.abort(reason);
  }

  /** Tells the handlers, also those of a later thread, that the server has begun to close. */
  drain(): void {
    this.draining = true;
    this.shard.notify({ type: 'drain' });
  }

  /** Gives its thread up to `graceMs` to dispose of its handlers and end its task. */
  async stop(graceMs: number): Promise<void> {
    this.stopped = true;
    this.restart?.cancel();
    this.watchdog?.cancel();
    this.health.stop();
    this.settleFirstStart?.(new Error('The server was closed before its shards were ready'));
    if (this.shard.ready) await this.endTask(this.disposes ? graceMs : Math.min(graceMs, FLUSH_MS));
    this.shard.close();
    this.observer?.threadEnded();
  }

  private async endTask(graceMs: number): Promise<void> {
    const { shard, running } = this;
    shard.notify({ type: 'stop' });
    shard.flush();
    const inTime = await atMost(this.context.clock, graceMs, (done) => void running.then(done));
    const death = inTime ? await running : undefined;
    shard.takeReplies();
    if (death !== undefined) this.logError('died while it stopped', death.error);
    if (inTime) return;
    const why = this.disposes ? 'it is blocked, or is still disposing of its handlers' : 'it is blocked';
    this.reports.log.write('error', `close() gave up on shard ${this.task.shard}: ${why}`, {
      shard: this.task.shard,
    });
  }

  private logError(what: string, err: unknown): void {
    const { shard } = this.task;
    this.reports.log.write('error', `shard ${shard} ${what}: ${messageOf(err)}`, { shard, err });
  }

  private launch(channel: Channel, theirs: ChannelEnd): void {
    const { signal } = (this.aborter = new AbortController());
    channel.listen(this.context.clock, () => this.shard.takeReplies());
    this.running = this.piscina
      // Piscina's typings for a transfer list do not match those of Node 20.
      .run(
        { ...this.task, thread: this.shard.thread, channel: theirs },
        { transferList: [theirs.port] as never, signal },
      )
      .then(
        () => void this.onDeath(new Error('its task ended')),
        (thrown: unknown) => {
          const error: unknown = signal.aborted ? signal.reason : thrown;
          this.onDeath(error);
          return { error };
        },
      );
  }

  private onMessage(message: FromShard): void {
    if (message.type === 'extension') return this.observer?.onMessage(message.body);
    if (message.type === 'ready') return this.onReady(message.threadId, message.disposes === true);
    if (message.type === 'callFailed') return this.reports.callFailed(message.error, message.call);
    if (message.type === 'disposeFailed')
      return this.logError(`could not dispose of ${message.name}`, unpack(message.error, []));
    const decode = (reader: Reader): unknown => nativeFormat.readError(reader, THROWN, []);
    this.aborter.abort(
      decodePayload({ decode }, new Region(message.error.slice()), 0, message.error.length, 128),
    );
  }

  private onReady(id: number, disposes: boolean): void {
    const { clock } = this.context;
    const worker = this.piscina.threads.find(({ threadId }) => threadId === id);
    this.disposes = disposes;
    this.health.ready();
    this.watched = worker && {
      worker,
      loadingMs: worker.performance.eventLoopUtilization().active,
      utilisation: new Utilisation(clock.now()),
    };
    if (!this.stopped)
      this.watchdog = watchVitals(this.shard, this.task.limits, clock, {
        giveUp: (reason) => this.aborter.abort(reason),
        setStuck: (stuck) => this.health.setStuck((this.shard.isStuck = stuck)),
      });
    this.observer?.threadStarted();
    this.settleFirstStart?.();
  }

  private onDeath(error: unknown): void {
    if (this.stopped) return;
    if (this.settleFirstStart !== undefined) {
      const own = this.aborter.signal.aborted && error instanceof Error;
      const message = `Shard ${this.task.shard} died while it started: ${messageOf(error)}`;
      return this.settleFirstStart(own ? error : new Error(message, { cause: error }));
    }
    const { clock } = this.context;
    const [ours, theirs] = openChannel();
    const channel = new Channel(ours);
    const reason = this.task.exposeErrors === 'all' ? messageOf(error) : "the reason is in the server's log";
    this.shard.replace(channel, reason);
    if (this.draining) this.drain();
    this.observer?.threadEnded();
    this.watched = undefined;
    this.watchdog?.cancel();
    this.restart = clock.after(this.health.died(error), () => {
      if (this.stopped) return;
      this.health.restarted();
      this.launch(channel, theirs);
    });
  }
}
