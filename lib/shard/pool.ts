import { existsSync } from 'node:fs';
import { extname } from 'node:path';
import type { Worker } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { nativeFormat } from '../session/native/format.js';
import { Reader } from '../codec/reader.js';
import { messageOf } from '../contract/errors.js';
import { Backoff } from '../session/backoff.js';
import type { Timer } from '../session/clock.js';
import type { Log } from '../session/log.js';
import { channels } from '../transport/diagnostics.js';
import { clockOrigin } from '../transport/node-clock.js';
import { Channel, type ChannelEnd, openChannel } from './channel.js';
import { isTypeScript, threadArguments } from './modules.js';
import type { Mount } from './mount.js';
import type { QueuedCall } from './queued-call.js';
import * as record from './record.js';
import type { RunnerSettings } from './runner.js';
import { Shard, type ShardHost } from './shard.js';
import { ShardSlots } from '../cluster/slots/shard-slots.js';
import type { ShardTask } from '../entry/shard-thread.js';
import { Utilisation } from './utilisation.js';
import { watchVitals } from './watchdog.js';

type Settings = Omit<RunnerSettings, 'shard' | 'thread'> & Pick<ShardTask, 'interceptorUrls' | 'limits'>;

const RUNTIME_URL = new URL(`../entry/shard-thread${extname(import.meta.url)}`, import.meta.url).href;
const ENTRY_URL = new URL('../../workers/shard.js', import.meta.url).href;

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

/** Runs each shard as one long Piscina task, and starts another when one ends. */
export class ShardPool<Call extends QueuedCall> {
  readonly shards: Shard<Call>[];
  readonly couriers: ShardSlots[];
  /** Resolves when every shard has loaded its modules, and rejects with the first failure before that. */
  readonly ready: Promise<void>;
  private readonly piscina: Piscina;
  private readonly supervisors: Supervisor<Call>[];

  constructor(host: ShardHost<Call>, mounts: readonly Mount[], settings: Settings, log: Log) {
    if (!existsSync(new URL(ENTRY_URL)))
      throw new Error(
        "shardrpc's thread files are missing: keep shardrpc external to the bundle (docs/bundling.md)",
      );
    const count = Math.max(...mounts.map((mount) => mount.shards));
    this.piscina = new Piscina({
      filename: ENTRY_URL,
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
    const urls = [RUNTIME_URL, ...settings.interceptorUrls, ...mounts.map((mount) => mount.moduleUrl)];
    const typescriptUrl = urls.findLast(isTypeScript);
    const task = { ...settings, mounts, runtimeUrl: RUNTIME_URL, typescriptUrl, clockOrigin: clockOrigin() };
    this.supervisors = Array.from(
      { length: count },
      (_, shard) => new Supervisor(host, this.piscina, { ...task, shard }, log),
    );
    this.shards = this.supervisors.map((supervisor) => supervisor.shard);
    this.couriers = this.supervisors.map((supervisor) => supervisor.courier);
    this.ready = Promise.all(this.supervisors.map((supervisor) => supervisor.firstStart)).then(() => {});
  }

  stats(): ShardStats[] {
    return this.supervisors.map((supervisor) => supervisor.stats());
  }

  /** Threads that stop within `graceMs` get to flush what they logged. */
  async stop(graceMs: number): Promise<void> {
    await Promise.all(this.supervisors.map((supervisor) => supervisor.stop(graceMs)));
    await this.piscina.destroy();
  }
}

/** The threads of one shard, one after another. */
class Supervisor<Call extends QueuedCall> {
  readonly shard: Shard<Call>;
  readonly courier: ShardSlots;
  readonly firstStart: Promise<void>;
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
    private readonly host: ShardHost<Call>,
    private readonly piscina: Piscina,
    private readonly task: Omit<ShardTask, 'channel' | 'thread'>,
    private readonly log: Log,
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
    this.shard = new Shard(host, task.shard, channel, (report) => this.onReport(report));
    this.courier = new ShardSlots(this.shard, (message) => log.write('error', message));
    this.launch(channel, theirs);
  }

  stats(): ShardStats {
    const { ready, calls, load: callsInFlight, queueDepth, restarts, lingeredMs } = this.shard;
    const { worker, loadingMs = 0, utilisation } = this.watched ?? {};
    const busyMs = Math.max(
      0,
      (worker?.performance.eventLoopUtilization().active ?? 0) - loadingMs - lingeredMs,
    );
    return {
      ready,
      calls,
      callsInFlight,
      queueDepth,
      busyMs,
      utilisation: utilisation?.at(this.host.clock.now(), busyMs) ?? 0,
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
      this.shard.tell(record.Kind.STOP, 0, 0);
      this.shard.flush();
      let timer: Timer | undefined;
      await Promise.race([
        this.running,
        new Promise<void>((done) => (timer = this.host.clock.after(graceMs, done))),
      ]);
      timer?.cancel();
    }
    this.shard.close();
    this.courier.threadEnded();
  }

  private launch(channel: Channel, theirs: ChannelEnd): void {
    const { signal } = (this.aborter = new AbortController());
    channel.listen(this.host.clock, () => this.shard.drain());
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

  private onReport(report: record.Report): void {
    const { kind, value, region, start, end } = report;
    if (kind === record.Kind.SLOT_REPORT) return this.courier.onReport(report);
    if (kind === record.Kind.READY) {
      this.readyAt = this.host.clock.now();
      const worker = this.piscina.threads.find(({ threadId }) => threadId === value);
      this.watched = worker && {
        worker,
        loadingMs: worker.performance.eventLoopUtilization().active,
        utilisation: new Utilisation(this.readyAt),
      };
      if (!this.stopped)
        this.watchdog = watchVitals(this.shard, this.task.limits, this.host.clock, (reason) =>
          this.aborter.abort(reason),
        );
      this.courier.threadStarted();
      this.settleFirstStart?.();
      return;
    }
    const reader = Reader.borrow(region, start, end, 128);
    this.aborter.abort(nativeFormat.readError(reader, -1, []));
    reader.giveBack();
  }

  private onDeath(error: unknown): void {
    if (this.stopped) return;
    if (this.settleFirstStart !== undefined) {
      const own = this.aborter.signal.aborted && error instanceof Error;
      const message = `Shard ${this.task.shard} died while it started: ${messageOf(error)}`;
      return this.settleFirstStart(own ? error : new Error(message, { cause: error }));
    }
    const { clock } = this.host;
    const [ours, theirs] = openChannel();
    const channel = new Channel(ours);
    this.shard.replace(channel, messageOf(error));
    this.courier.threadEnded();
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
