import type { IdPrefixes } from '../session/call-id.js';
import { CalleeCounts, type CalleeTerms } from '../session/callee.js';
import type { Clock } from '../session/clock.js';
import { channels } from '../transport/diagnostics.js';
import { ClientSession, type SessionContext, type SessionControl } from './client-session.js';
import { DirectSource, type DirectTerms } from './direct-source.js';
import { SESSION_OVER } from './known-sources.js';
import type { ServerSettings } from './options.js';
import type { CallPipeline } from './pipeline.js';
import type { Turns } from './turns.js';

/** A server's client sessions, of every dialect. */
export class SessionTable {
  readonly counts = new CalleeCounts();
  private readonly sessions = new Set<ClientSession>();
  private readonly context: SessionContext;
  private lastId = 0;
  private resumed = 0;

  /** @param salt See `ReplyWindow`. */
  constructor(settings: ServerSettings, clock: Clock, salt: number, pipeline: CallPipeline, turns: Turns) {
    const { limits, creditBytes, log } = settings;
    this.context = {
      pipeline,
      turns,
      log,
      settings: {
        self: 'server',
        peer: 'client',
        clock,
        salt,
        counts: this.counts,
        maxCallsInFlight: limits.maxCallsInFlight,
        // They count against the budget, and must not take it to where other clients' replies are dropped.
        maxRepeatedBytes: Math.min(settings.maxUnreadBytes, limits.maxMemoryBytes / 2),
        creditBytes,
        congestedBytes: creditBytes,
        callLimit: { name: 'maxKeptReplyBytes', bytes: limits.maxKeptReplyBytes },
        // The outbox's memory counts against the client's replies, so callbacks keep copies of their own.
        holdsOutbox: false,
      },
    };
  }

  get size(): number {
    return this.sessions.size;
  }

  /** The id that the next source gets. Ids rise, and wrap at 32 bits. */
  get nextId(): number {
    return (this.lastId + 1) | 0;
  }

  /** How often a client session went on over a new connection. */
  get reconnections(): number {
    return this.resumed;
  }

  begin(terms: CalleeTerms, idPrefixes: IdPrefixes, control: SessionControl): ClientSession {
    const client = new ClientSession(
      this.takeId(),
      idPrefixes,
      this.context,
      { ...terms, firstXid: 1 },
      control,
    );
    this.sessions.add(client);
    this.context.log.write('debug', 'a client session began', { session: client.id });
    if (channels.sessionBegin.hasSubscribers) channels.sessionBegin.publish({ session: client.id });
    return client;
  }

  /** A way in for calls that have no client session. */
  openDirect(principal: unknown, terms: DirectTerms = {}): DirectSource {
    return new DirectSource(this.takeId(), principal, this.context.pipeline, terms);
  }

  noteReconnection(): void {
    this.resumed++;
  }

  /** Aborts its calls and frees its replies. What is still in its outbox is sent. */
  end(client: ClientSession): void {
    if (!this.sessions.delete(client)) return;
    client.session.close('SESSION_EXPIRED', SESSION_OVER.detail);
    this.context.log.write('debug', 'a client session ended', { session: client.id });
    if (channels.sessionEnd.hasSubscribers) channels.sessionEnd.publish({ session: client.id });
    this.context.pipeline.sourceEnded(client);
  }

  replyWindowStats(): { entries: number; largest: number; keptBytes: number } {
    const stats = { entries: 0, largest: 0, keptBytes: 0 };
    for (const { session } of this.sessions) {
      const { entries, keptBytes } = session.callee;
      stats.entries += entries;
      stats.largest = Math.max(stats.largest, entries);
      stats.keptBytes += keptBytes;
    }
    return stats;
  }

  private takeId(): number {
    return (this.lastId = this.nextId);
  }
}
