import type { Worker } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { decodePayload } from '../codec/format.js';
import type { Reader } from '../codec/reader.js';
import { Region } from '../codec/region.js';
import { messageOf } from '../contract/errors.js';
import { Backoff } from '../session/backoff.js';
import type { Timer } from '../session/clock.js';
import type { Log } from '../session/log.js';
import { nativeFormat, THROWN } from '../session/native/format.js';
import { channels } from '../transport/diagnostics.js';
import { Channel, type ChannelEnd, openChannel } from './channel.js';
import type { FromShard } from './control.js';
import type { ShardExtension, ShardObserver } from './extension.js';
import type { ExecutorCall } from './executor-call.js';
import { Shard, type ShardContext } from './shard.js';
import type { ShardTask } from './task.js';
import { Utilisation } from './utilisation.js';
import { watchVitals } from './watchdog.js';

// The first death is repaired at once. A shard that keeps dying young must not take a core to do it.
const RESTART_STEP_MS = 25;
const MAX_RESTART_MS = 5000;
const HEALTHY_MS = 5000;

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
  private running: Promise<void> = Promise.resolve();
  private restart: Timer | undefined;
  private readyAt = Infinity;
  private earlyDeaths = 0;
  private readonly backoff = new Backoff(RESTART_STEP_MS, MAX_RESTART_MS + RESTART_STEP_MS);
  private watchdog: Pick<Timer, 'cancel'> | undefined;
  /** Its thread, once that is ready, and how long that worked before then. */
  private watched: { worker: Worker; loadingMs: number; utilisation: Utilisation } | undefined;
  private stopped = false;

  constructor(
    private readonly context: ShardContext<Call>,
    private readonly piscina: Piscina,
    private readonly task: Omit<ShardTask, 'channel' | 'thread'>,
    private readonly log: Log,
    extension: ShardExtension | undefined,
  ) {
    this.firstStart = new Promise((resolve, reject) => {
      this.settleFirstStart = (error) => {
        this.settleFirstStart = undefined;
        if (error === undefined) resolve();
        else reject(error);
      };
    });
    const [ours, theirs] = openChannel();
    const channel = new Channel(ours);
    this.shard = new Shard(context, task.shard, channel, (message) => this.onMessage(message));
    this.observer = extension?.observe((body) => this.shard.notify({ type: 'extension', body }));
    this.launch(channel, theirs);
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

  async stop(graceMs: number): Promise<void> {
    this.stopped = true;
    this.restart?.cancel();
    this.watchdog?.cancel();
    this.settleFirstStart?.(new Error('The server was closed before its shards were ready'));
    if (this.shard.ready) {
      this.shard.notify({ type: 'stop' });
      this.shard.flush();
      let timer: Timer | undefined;
      await Promise.race([
        this.running,
        new Promise<void>((done) => (timer = this.context.clock.after(graceMs, done))),
      ]);
      timer?.cancel();
    }
    this.shard.close();
    this.observer?.threadEnded();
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
        () => this.onDeath(new Error('its task ended')),
        (error: unknown) => this.onDeath(signal.aborted ? signal.reason : error),
      );
  }

  private onMessage(message: FromShard): void {
    if (message.type === 'extension') return this.observer?.onMessage(message.body);
    if (message.type === 'ready') return this.onReady(message.threadId);
    const decode = (reader: Reader): unknown => nativeFormat.readError(reader, THROWN, []);
    this.aborter.abort(
      decodePayload({ decode }, new Region(message.error.slice()), 0, message.error.length, 128),
    );
  }

  private onReady(id: number): void {
    const { clock } = this.context;
    const worker = this.piscina.threads.find(({ threadId }) => threadId === id);
    this.readyAt = clock.now();
    this.watched = worker && {
      worker,
      loadingMs: worker.performance.eventLoopUtilization().active,
      utilisation: new Utilisation(this.readyAt),
    };
    if (!this.stopped)
      this.watchdog = watchVitals(this.shard, this.task.limits, clock, (reason) =>
        this.aborter.abort(reason),
      );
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
    this.shard.replace(channel, messageOf(error));
    this.observer?.threadEnded();
    if (clock.now() - this.readyAt > HEALTHY_MS) this.earlyDeaths = 0;
    if (this.earlyDeaths++ === 0) this.backoff.reset();
    const delayMs = this.backoff.nextMs() - RESTART_STEP_MS;
    this.log.write(
      'error',
      `shard ${this.task.shard} died, and starts again in ${delayMs} ms: ${messageOf(error)}`,
      { shard: this.task.shard, deathsInARow: this.earlyDeaths, err: error },
    );
    if (channels.shardDeath.hasSubscribers)
      channels.shardDeath.publish({ shard: this.task.shard, deathsInARow: this.earlyDeaths, error });
    this.watched = undefined;
    this.watchdog?.cancel();
    this.readyAt = Infinity;
    this.restart = clock.after(delayMs, () => this.launch(channel, theirs));
  }
}
