import { type Failure, refusal } from '../contract/errors.js';
import type { AbortCode } from '../dispatch/context.js';
import { Count } from '../objects/counts.js';
import type { Duplicates } from '../session/callee.js';
import type { Clock, Timer } from '../session/clock.js';
import type { Log } from '../session/log.js';
import { NO_ENTRY } from '../session/reply-window.js';
import type { Shard } from '../shard/shard.js';
import { type Connection, isLocal, type PeerFacts } from '../transport/connection.js';
import { channels } from '../transport/diagnostics.js';
import { Partition } from '../transport/partition.js';
import { BusyPoll } from './busy-poll.js';
import { logCounts } from './call-count.js';
import type { ServerCall } from './call.js';
import { Callbacks } from './callbacks.js';
import type { ServerSettings } from './options.js';
import { Registry } from './registry.js';
import { Scheduler, type SchedulerHost, SHUTTING_DOWN } from './scheduler.js';
import { ClientSession, type SessionHost, type SessionTerms } from './session.js';

/** One accepted connection, read in one dialect. */
export interface ServerConnection {
  readonly connection: Connection;
  tick(elapsedMs: number): void;
  /** Answers the client's greeting with this, and closes. Without it, the connection closes without a word. */
  refuse?(reason: Failure): void;
}

/** The client sessions and connections of one dialect. */
export interface Dialect {
  /** See `Lossy.wrap`. */
  readonly needsWholeWrites: boolean;
  open(connection: Connection, facts: () => PeerFacts): ServerConnection;
  tick(elapsedMs: number): void;
  /** Ends every client session, and closes each connection behind its last reply. */
  dismiss(reason: Failure): void;
}

const DRAIN_CHECK_MS = 2;
// Connections past the limit that may stay for as long as it takes to tell them why they are refused.
const MAX_SURPLUS_CONNECTIONS = 64;

/** The server without its sockets and threads: what happens at the end of each turn, at each tick, and at shutdown. */
export class PollManager implements SessionHost, SchedulerHost {
  readonly registry: Registry;
  readonly callbacks: Callbacks;
  readonly scheduler: Scheduler;
  readonly instance: string;
  readonly salt: number;
  readonly inlets = new Set<ServerConnection>();
  readonly sessions = new Map<number, ClientSession>();
  readonly duplicates: Duplicates = { INPROGRESS: 0, DONE: 0, FORGOTTEN: 0 };
  readonly partition = new Partition();
  readonly log: Log;
  reconnections = 0;
  private readonly dialects = new Set<Dialect>();
  /** On a machine with no core to spare, the connections of clients that run on it too. */
  private readonly neighbours = new Set<ServerConnection>();
  private dirty: ClientSession[] = [];
  /** Empty. It takes turns with `dirty`, so that a turn allocates no list. */
  private flushed: ClientSession[] = [];
  private readonly busyPoll: BusyPoll;
  private awake = false;
  private lastSessionId = 0;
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
    this.log = settings.log;
    this.busyPoll = new BusyPoll(clock, settings.busyPollUs / 1000);
    this.instance = toHex(randomBytes(12));
    this.salt = parseInt(toHex(randomBytes(4)), 16) | 1;
    this.registry = new Registry(settings.interceptors.all);
    this.callbacks = new Callbacks(this);
    this.scheduler = new Scheduler(this);
  }

  get shards(): readonly Shard<ServerCall>[] {
    return this.scheduler.router.shards;
  }

  accept(connection: Connection, dialect: Dialect, facts: () => PeerFacts): void {
    const { lossy, limits } = this.settings;
    const wrapped = this.partition.wrap(lossy?.wrap(connection, dialect.needsWholeWrites) ?? connection);
    const inlet = dialect.open(wrapped, facts);
    this.dialects.add(dialect);
    if (this.settings.shortOfCores && isLocal(facts())) this.neighbours.add(inlet);
    const surplus = this.inlets.add(inlet).size - limits.maxConnections;
    if (this.scheduler.draining) {
      connection.destroy();
    } else if (surplus > 0) {
      const detail = `the server has reached its limit maxConnections (${limits.maxConnections})`;
      this.log.write('warn', `refused a connection: ${detail}`);
      if (inlet.refuse === undefined || surplus > MAX_SURPLUS_CONNECTIONS) connection.destroy();
      else inlet.refuse(refusal('OVERLOADED', detail));
    }
    if (this.ticker === undefined) this.scheduleTick();
  }

  closed(inlet: ServerConnection): void {
    this.inlets.delete(inlet);
    this.neighbours.delete(inlet);
    if (this.inlets.size === 0) this.onDisconnected?.();
  }

  openSession(terms: SessionTerms): ClientSession {
    this.lastSessionId = (this.lastSessionId + 1) | 0;
    const session = new ClientSession(this.lastSessionId, this, terms);
    this.sessions.set(session.id, session);
    this.log.write('debug', 'a client session began', { session: session.id });
    if (channels.sessionBegin.hasSubscribers) channels.sessionBegin.publish({ session: session.id });
    return session;
  }

  /** Aborts its calls and frees its replies. What is still in its outbox is sent. */
  endSession(session: ClientSession): void {
    if (session.ended) return;
    session.ended = true;
    session.window.clear();
    session.flush();
    session.connection = undefined;
    this.sessions.delete(session.id);
    this.log.write('debug', 'a client session ended', { session: session.id });
    if (channels.sessionEnd.hasSubscribers) channels.sessionEnd.publish({ session: session.id });
    this.callbacks.sessionEnded(session);
    this.scheduler.ownership?.sessionEnded(session.id);
  }

  abandoned(ticket: number, code: AbortCode): void {
    const call = this.scheduler.calls.get(ticket);
    call.entry = NO_ENTRY;
    this.scheduler.cancel(call, code);
  }

  touch(session: ClientSession): void {
    if (session.dirty) return;
    session.dirty = true;
    this.dirty.push(session);
    this.wake();
  }

  wake(): void {
    this.busyPoll.resumed();
    this.scheduleEnd();
  }

  counted(): number {
    const { log, every } = this.settings.count!;
    const { entries, largest } = this.replyWindowStats();
    logCounts(log, this.registry.endpoints(), this.sessions.size, entries, largest);
    return every;
  }

  replyWindowStats(): { entries: number; largest: number; keptBytes: number } {
    const stats = { entries: 0, largest: 0, keptBytes: 0 };
    for (const session of this.sessions.values()) {
      const { size, keptBytes } = session.window;
      stats.entries += size;
      stats.largest = Math.max(stats.largest, size);
      stats.keptBytes += keptBytes;
    }
    return stats;
  }

  /** Refuses new calls from now on, and calls back when the others are answered and their streams have ended. */
  drain(done: () => void): void {
    this.scheduler.draining = true;
    const busy =
      this.scheduler.calls.inUse > 0 || this.callbacks.tallies.some((tally) => tally[Count.STREAMS] > 0);
    if (busy) this.drainCheck = this.clock.after(DRAIN_CHECK_MS, () => this.drain(done));
    else done();
  }

  /** Says goodbye to every client, and calls back when the last connection has closed. */
  dismiss(done: () => void): void {
    this.drainCheck?.cancel();
    // A call that has not left this thread can still be told that it did not run.
    for (const call of this.scheduler.calls.live()) {
      if (call.entry === NO_ENTRY || (call.stage !== 'held' && call.stage !== 'waiting')) continue;
      call.session.fail(call.entry, call.xid, SHUTTING_DOWN);
      this.abandoned(call.ticket, 'CANCELLED');
    }
    for (const dialect of this.dialects) dialect.dismiss(SHUTTING_DOWN);
    this.onDisconnected = done;
    if (this.inlets.size === 0) done();
  }

  stop(): void {
    for (const { connection } of this.inlets) connection.destroy();
    this.ticker?.cancel();
    this.busyPoll.stop();
    this.scheduler.stop();
  }

  private scheduleEnd(): void {
    if (this.awake) return;
    this.awake = true;
    this.clock.defer(this.endTurn);
  }

  private readonly endTurn = (): void => {
    const { scheduler, busyPoll } = this;
    const { shards } = scheduler.router;
    busyPoll.collect(shards);
    if (shards.length === 1 && this.neighbours.size > 0) busyPoll.lendCore(shards[0]);
    const sessions = this.dirty;
    this.dirty = this.flushed;
    this.awake = false;
    // The shards first, so that they work while this thread writes.
    for (let at = 0; at < shards.length; at++) shards[at].flush();
    for (let at = 0; at < sessions.length; at++) {
      const session = sessions[at];
      scheduler.release(session);
      session.backChannel?.endTurn();
      session.dirty = false;
      session.flush();
      if (session.held.size > 0 && session.replyPressure < this.settings.replyBudgetBytes)
        this.touch(session);
    }
    while (sessions.length > 0) sessions.pop();
    this.flushed = sessions;
    scheduler.meters.endTurn();
    if (busyPoll.goesOn(shards)) this.scheduleEnd();
  };

  /** Time is counted in ticks, so that a pause of this thread is never taken for its clients' silence. */
  private scheduleTick(): void {
    const { leaseMs, limits } = this.settings;
    const tickMs = Math.max(
      1,
      Math.min(1000, leaseMs / 8, limits.handshakeTimeoutMs / 4, limits.frameTimeoutMs / 4),
    );
    this.ticker = this.clock.after(tickMs, () => {
      this.scheduleTick();
      for (const inlet of this.inlets) inlet.tick(tickMs);
      for (const dialect of this.dialects) dialect.tick(tickMs);
      for (const session of this.sessions.values()) if (session.silentMs > tickMs) session.window.trim();
      if (this.scheduler.answeredCalls === this.answeredAtLastTick) this.scheduler.calls.trim();
      this.answeredAtLastTick = this.scheduler.answeredCalls;
    });
  }
}

export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
