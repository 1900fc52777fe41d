import { type Failure, refusal } from '../contract/errors.js';
import { Count } from '../objects/counts.js';
import type { Clock, Timer } from '../session/clock.js';
import type { Dialect } from '../session/dialect.js';
import type { Log } from '../session/log.js';
import type { ShardContext } from '../shard/shard.js';
import type { Connection, PeerFacts } from '../transport/connection.js';
import { Partition } from '../transport/partition.js';
import { SHUTTING_DOWN } from './admission/verdicts.js';
import { logCounts } from './call-count.js';
import type { AcceptedCall } from './call.js';
import { Loopback } from './loopback.js';
import { CallMeters } from './meters.js';
import type { ServerSettings } from './options.js';
import type { HelloValue } from './native/handshake.js';
import { CallPipeline } from './pipeline.js';
import { Registry } from './registry.js';
import { SessionTable } from './session-table.js';
import { Turns } from './turns.js';

/** One accepted connection, read in one dialect. */
export interface ServerConnection {
  readonly connection: Connection;
  tick(elapsedMs: number): void;
  /** Reads no more, and closes once what was written has left. */
  leave(): void;
  /** Answers the client's greeting with this, and closes. Without it, the connection closes without a word. */
  refuse?(reason: Failure): void;
}

/** The server's side of one dialect: it reads that dialect's connections, and begins and ends its client sessions. */
export interface Acceptor {
  readonly dialect: Dialect;
  open(connection: Connection, facts: () => PeerFacts): ServerConnection;
  tick(elapsedMs: number): void;
  endSessions(reason: Failure): void;
}

/** How a server in a cluster meets the others. */
export interface Members {
  /** For a HELLO with a `memberProof`. Returns that of the WELCOME, if it holds. */
  checkProof(hello: HelloValue): Uint8Array | Failure;
  /** See `RequestWriter.sendWake`. */
  onWake(): void;
}

const DRAIN_CHECK_MS = 2;
// Connections past the limit that may stay for as long as it takes to tell them why they are refused.
const MAX_SURPLUS_CONNECTIONS = 64;

/**
 * A server without its listeners and threads, which are handed to it. It puts the parts together, and keeps the
 * connections, the ticks by which they time out, and the steps of a shutdown.
 */
export class PollManager {
  readonly registry: Registry;
  readonly pipeline: CallPipeline;
  readonly sessions: SessionTable;
  readonly loopback: Loopback;
  readonly meters: CallMeters;
  readonly shardContext: ShardContext<AcceptedCall>;
  readonly partition = new Partition();
  /** Tells this run of the server from any other. */
  readonly instance: string;
  readonly log: Log;
  members: Members | undefined = undefined;
  private readonly turns: Turns;
  private readonly connections = new Set<ServerConnection>();
  private readonly acceptors = new Set<Acceptor>();
  private readonly ticked = new Set<Pick<Acceptor, 'tick'>>();
  private answeredAtLastTick = 0;
  private ticker: Timer | undefined;
  private drainCheck: Timer | undefined;
  private onDisconnected: (() => void) | undefined;

  /** @param randomBytes Must be unguessable. */
  constructor(
    readonly settings: ServerSettings,
    readonly clock: Clock,
    readonly randomBytes: (size: number) => Uint8Array,
  ) {
    const scheduleEndTurn = (): void => this.turns.scheduleEndTurn();
    this.log = settings.log;
    this.instance = toHex(randomBytes(12));
    this.registry = new Registry(settings.interceptors.all);
    this.meters = new CallMeters(clock, scheduleEndTurn, settings.count?.every ?? 0, () => this.logCounts());
    const pipeline = (this.pipeline = new CallPipeline(
      settings,
      clock,
      this.registry,
      this.meters,
      scheduleEndTurn,
    ));
    this.turns = new Turns(
      clock,
      settings.busyPollUs,
      () => pipeline.router.shards,
      () => pipeline.endTurn(),
      () => this.meters.endTurn(),
    );
    const salt = parseInt(toHex(randomBytes(4)), 16) | 1;
    this.sessions = new SessionTable(settings, clock, salt, pipeline, this.turns);
    pipeline.sources.loopback = this.loopback = new Loopback(
      clock,
      this.registry,
      this.sessions,
      pipeline.sources,
    );
    this.shardContext = {
      clock,
      scheduleEndTurn,
      listener: pipeline,
      callbacks: pipeline.sources,
      threadDied: (shard, thread) => pipeline.threadDied(shard, thread),
    };
  }

  get connectionCount(): number {
    return this.connections.size;
  }

  /** Those that this server produces, on any thread. */
  get openStreams(): number {
    return this.pipeline.referenceCounts.reduce((sum, counts) => sum + counts[Count.STREAMS], 0);
  }

  get draining(): boolean {
    return this.pipeline.admission.draining;
  }

  accept(connection: Connection, acceptor: Acceptor, facts: () => PeerFacts): void {
    const { lossy, limits } = this.settings;
    const wrapped = this.partition.wrap(
      lossy?.wrap(connection, acceptor.dialect.needsWholeWrites) ?? connection,
    );
    const opened = acceptor.open(wrapped, facts);
    this.acceptors.add(acceptor);
    const surplus = this.connections.add(opened).size - limits.maxConnections;
    if (this.draining) {
      connection.destroy();
    } else if (surplus > 0) {
      const detail = `the server has reached its limit maxConnections (${limits.maxConnections})`;
      this.log.write('warn', `refused a connection: ${detail}`);
      if (opened.refuse === undefined || surplus > MAX_SURPLUS_CONNECTIONS) connection.destroy();
      else opened.refuse(refusal('OVERLOADED', detail));
    }
    this.watch(acceptor);
  }

  /** From now on it hears each tick. */
  watch(part: Pick<Acceptor, 'tick'>): void {
    this.ticked.add(part);
    if (this.ticker === undefined) this.scheduleTick();
  }

  /** Only interceptors can see it, so other servers are spared the system calls. */
  serverAddressOf(facts: () => PeerFacts): string | undefined {
    return this.settings.interceptors.all.length > 0 ? facts().localAddress : undefined;
  }

  closed(connection: ServerConnection): void {
    this.connections.delete(connection);
    if (this.connections.size === 0) this.onDisconnected?.();
  }

  /** Refuses new calls from now on, and calls back when the others are answered and their streams have ended. */
  drain(done: () => void): void {
    const { pipeline } = this;
    pipeline.admission.beginShutdown();
    const busy = pipeline.callsInFlight > 0 || this.openStreams > 0;
    if (busy) this.drainCheck = this.clock.after(DRAIN_CHECK_MS, () => this.drain(done));
    else done();
  }

  /** Says goodbye to every client, and calls back when the last connection has closed. */
  disconnect(done: () => void): void {
    this.drainCheck?.cancel();
    this.pipeline.refuseUnstarted();
    for (const acceptor of this.acceptors) acceptor.endSessions(SHUTTING_DOWN);
    for (const connection of this.connections) connection.leave();
    this.onDisconnected = done;
    if (this.connections.size === 0) done();
  }

  stop(): void {
    for (const { connection } of this.connections) connection.destroy();
    this.ticker?.cancel();
    this.turns.stop();
    this.pipeline.stop();
  }

  private logCounts(): void {
    const { entries, largest } = this.sessions.replyWindowStats();
    logCounts(this.settings.count!.log, this.registry.endpoints(), this.sessions.size, entries, largest);
  }

  /** Time is counted in ticks, so that a pause of this thread is never taken for its clients' silence. */
  private scheduleTick(): void {
    const { leaseMs, limits } = this.settings;
    const tickMs = Math.max(
      1,
      Math.min(1000, leaseMs / 8, limits.handshakeTimeoutMs / 4, limits.frameTimeoutMs / 4),
    );
    this.ticker = this.clock.after(tickMs, () => {
      this.scheduleTick();
      for (const connection of this.connections) connection.tick(tickMs);
      for (const part of this.ticked) part.tick(tickMs);
      this.pipeline.admission.reclaimer.tick(tickMs);
      if (this.meters.answeredCalls === this.answeredAtLastTick) this.pipeline.trim();
      this.answeredAtLastTick = this.meters.answeredCalls;
    });
  }
}

export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
