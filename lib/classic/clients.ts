import type { ClientSession } from '../server/client-session.js';
import type { PollManager } from '../server/poll-manager.js';
import { randomPrefixes } from '../session/call-id.js';
import { Status } from './marshal/format.js';
import { BIND_XID, classicDialect, newNonce } from './pdu.js';

/** The connection that a client's replies go to. */
export interface ReplyPath {
  /** Higher for a newer connection. */
  readonly number: number;
  /** Its replies go elsewhere from now on, or nowhere. */
  release(client: ClassicClient): void;
  /** Its queue or its unsent replies may have changed. */
  paceSoon(): void;
  disconnect(): void;
}

/** A classic client session. */
export interface ClassicClient {
  readonly clientNonce: number;
  /** Its own, so that once it is evicted nothing that it sent before can be taken for new. */
  readonly serverNonce: number;
  readonly source: ClientSession;
  /** The newest connection that it has been seen on. */
  path: ReplyPath | undefined;
  /** What it counts against the memory for kept replies. */
  keptBytes: number;
  silentMs: number;
}

// What an entry of a reply window takes.
const ENTRY_BYTES = 48;
// Forgetting an entry also forgets the xids before it that have yet to arrive, so the newest entries stay.
const RECENT_ENTRIES = 1024;

/**
 * The client sessions of the classic dialect. Its clients neither acknowledge above their watermark nor say
 * goodbye, so it bounds their memory by forgetting replies, and their number by evicting the quietest.
 */
export class ClassicClients {
  /** For the clients that want no reply window, which have no client session to tell them apart. */
  readonly sharedNonce: number;
  /** From then on, a request without a server nonce may be one that has run before. */
  hasEvicted = false;
  /** Those heard from least recently come first. */
  private readonly clients = new Map<number, ClassicClient>();
  private keptBytes = 0;
  private readonly maxKeptBytes: number;

  constructor(private readonly manager: PollManager) {
    const { maxKeptReplyBytes, maxMemoryBytes } = manager.settings.limits;
    // No client frees these, so they must leave most of the budget to others.
    this.maxKeptBytes = Math.min(maxKeptReplyBytes, maxMemoryBytes / 4);
    this.sharedNonce = newNonce(manager.randomBytes);
  }

  find(clientNonce: number): ClassicClient | undefined {
    return this.clients.get(clientNonce);
  }

  /** With the nonce 0, the client session is that of one connection. */
  begin(clientNonce: number): ClassicClient | Status {
    const { manager, clients } = this;
    const windowed = clientNonce !== 0;
    if (manager.draining) return Status.REFUSED;
    if (windowed && clients.size >= manager.settings.limits.maxSessions && !this.evict())
      return Status.OVERLOADED;
    const terms = { dialect: classicDialect, peerFirstXid: BIND_XID, keepsReplies: windowed };
    const source = manager.sessions.begin(terms, randomPrefixes(), {
      disconnect: () => client.path?.disconnect(),
      expel: () => this.forgetReplies(client),
      onFlushed: () => this.flushed(client),
    });
    const serverNonce = windowed ? newNonce(manager.randomBytes) : this.sharedNonce;
    const client: ClassicClient = {
      clientNonce,
      serverNonce,
      source,
      path: undefined,
      keptBytes: 0,
      silentMs: 0,
    };
    if (windowed) clients.set(clientNonce, client);
    return client;
  }

  /** It has been heard from after a silence. */
  refresh(client: ClassicClient): void {
    client.silentMs = 0;
    if (this.clients.delete(client.clientNonce)) this.clients.set(client.clientNonce, client);
  }

  end(client: ClassicClient): void {
    this.clients.delete(client.clientNonce);
    this.manager.sessions.end(client.source);
    client.path?.release(client);
    this.recount(client);
  }

  tick(elapsedMs: number): void {
    for (const client of this.clients.values()) {
      const { callee } = client.source.session;
      // A reply that is yet to come must be kept for a lease of its own.
      if (callee.callsInFlight > 0) client.silentMs = 0;
      if (client.silentMs > 0) callee.trim();
      client.silentMs += elapsedMs;
      if (client.silentMs <= this.manager.settings.leaseMs + elapsedMs || client.keptBytes === 0) continue;
      this.forgetReplies(client);
    }
  }

  endAll(): void {
    for (const client of this.clients.values()) this.end(client);
  }

  private forgetReplies(client: ClassicClient): void {
    const { callee } = client.source.session;
    while (callee.dropOldReply());
    callee.forgetDropped(0);
    this.recount(client);
  }

  private evict(): boolean {
    for (const client of this.clients.values()) {
      if (client.source.session.callee.callsInFlight > 0) continue;
      this.manager.log.write('info', 'evicted the quietest classic client at the limit maxSessions', {
        session: client.source.id,
      });
      this.end(client);
      return (this.hasEvicted = true);
    }
    return false;
  }

  private flushed(client: ClassicClient): void {
    client.path?.paceSoon();
    this.recount(client);
    if (this.keptBytes > this.maxKeptBytes) this.freeReplies();
  }

  /** Only replies that have been written count, because forgetting frees nothing else. */
  private recount(client: ClassicClient): void {
    const { callee, writtenBytes } = client.source.session;
    const keptBytes = writtenBytes + Math.max(0, callee.entries - callee.callsInFlight) * ENTRY_BYTES;
    this.keptBytes += keptBytes - client.keptBytes;
    client.keptBytes = keptBytes;
    client.source.account.recount();
  }

  /** Frees a quarter of the memory, from those who have the most, so that a greedy client costs others nothing. */
  private freeReplies(): void {
    const goal = this.maxKeptBytes * 0.75;
    const keeping = [...this.clients.values()].filter((client) => client.keptBytes > 0);
    // A watermark frees replies without a flush, so a count may be too high.
    for (const client of keeping) this.recount(client);
    if (this.keptBytes <= goal) return;
    for (const client of keeping.sort((a, b) => b.keptBytes - a.keptBytes)) {
      const { callee } = client.source.session;
      while (this.keptBytes > goal && callee.dropOldReply()) this.recount(client);
      callee.forgetDropped(RECENT_ENTRIES);
      this.recount(client);
      if (this.keptBytes <= goal) break;
      callee.forgetDropped(0);
      this.recount(client);
    }
    this.manager.log.write('info', 'dropped kept classic replies at the limit maxKeptReplyBytes');
  }
}
