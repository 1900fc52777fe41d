import { Status } from './marshal/format.js';
import { classicReplyWire, MAX_PDU_BYTES, newNonce } from './pdu.js';
import type { Connection } from '../transport/connection.js';
import type { Dialect, ServerConnection, PollManager } from '../server/poll-manager.js';
import type { ClientSession } from '../server/session.js';
import { ClassicServerConnection } from './server-connection.js';

/** A classic client session. */
export interface ClassicClient {
  readonly clientNonce: number;
  /** Its own, so that once it is evicted nothing that it sent before can be taken for new. */
  readonly serverNonce: number;
  readonly session: ClientSession;
  /** The newest connection that it has been seen on. */
  inlet: ClassicServerConnection | undefined;
  /** What it counts against the memory for kept replies. */
  keptBytes: number;
}

// What an entry of a reply window takes.
const ENTRY_BYTES = 48;
// Forgetting an entry also forgets the xids before it that have yet to arrive, so the newest entries stay.
const RECENT_ENTRIES = 1024;

/**
 * The client sessions of the classic dialect. Its clients neither acknowledge above their watermark nor say
 * goodbye, so it bounds their memory by forgetting replies, and their number by evicting the quietest.
 */
export class ClassicAcceptor implements Dialect {
  readonly needsWholeWrites = true;
  /** For the clients that want no reply window, which have no client session to tell them apart. */
  readonly sharedNonce: number;
  /** From then on, a request without a server nonce may be one that has run before. */
  hasEvicted = false;
  /** Those heard from least recently come first. */
  private readonly clients = new Map<number, ClassicClient>();
  private keptBytes = 0;
  private opened = 0;

  constructor(private readonly manager: PollManager) {
    this.sharedNonce = newNonce(manager.randomBytes);
  }

  open(connection: Connection): ServerConnection {
    return new ClassicServerConnection(this.manager, this, connection, ++this.opened);
  }

  find(clientNonce: number): ClassicClient | undefined {
    return this.clients.get(clientNonce);
  }

  /** With the nonce 0, the client session is that of one connection. */
  begin(clientNonce: number): ClassicClient | Status {
    const { manager, clients } = this;
    const windowed = clientNonce !== 0;
    if (manager.scheduler.draining) return Status.REFUSED;
    if (windowed && clients.size >= manager.settings.limits.maxSessions && !this.evict())
      return Status.OVERLOADED;
    const session = manager.openSession({
      wire: classicReplyWire,
      floor: 0,
      keepsReplies: windowed,
      maxFrameBytes: MAX_PDU_BYTES,
      onFlushed: () => this.flushed(client),
    });
    const serverNonce = windowed ? newNonce(manager.randomBytes) : this.sharedNonce;
    const client: ClassicClient = { clientNonce, serverNonce, session, inlet: undefined, keptBytes: 0 };
    if (windowed) clients.set(clientNonce, client);
    return client;
  }

  /** It has been heard from after a silence. */
  refresh(client: ClassicClient): void {
    client.session.silentMs = 0;
    if (this.clients.delete(client.clientNonce)) this.clients.set(client.clientNonce, client);
  }

  end(client: ClassicClient): void {
    this.clients.delete(client.clientNonce);
    this.manager.endSession(client.session);
    client.inlet?.release(client);
    this.account(client);
  }

  tick(elapsedMs: number): void {
    for (const client of this.clients.values()) {
      const { session } = client;
      // A reply that is yet to come must be kept for a lease of its own.
      if (session.calls > 0) session.silentMs = 0;
      session.silentMs += elapsedMs;
      if (session.silentMs <= this.manager.settings.leaseMs + elapsedMs || client.keptBytes === 0) continue;
      const { window } = session;
      while (window.dropReply());
      window.forgetDropped(0);
      this.account(client);
    }
  }

  dismiss(): void {
    for (const client of this.clients.values()) this.end(client);
    for (const inlet of this.manager.inlets) if (inlet instanceof ClassicServerConnection) inlet.leave();
  }

  private evict(): boolean {
    for (const client of this.clients.values()) {
      if (client.session.calls > 0) continue;
      this.manager.log.write('info', 'evicted the quietest classic client at the limit maxSessions', {
        session: client.session.id,
      });
      this.end(client);
      return (this.hasEvicted = true);
    }
    return false;
  }

  private flushed(client: ClassicClient): void {
    client.inlet?.paceSoon();
    this.account(client);
    if (this.keptBytes > this.manager.settings.limits.maxKeptReplyBytes) this.relieve();
  }

  /** Only replies that have been written count, because forgetting frees nothing else. */
  private account(client: ClassicClient): void {
    const { outbox, window, calls } = client.session;
    const answered = Math.max(0, window.size - calls);
    const keptBytes = outbox.heldBytes - outbox.pendingBytes + answered * ENTRY_BYTES;
    this.keptBytes += keptBytes - client.keptBytes;
    client.keptBytes = keptBytes;
  }

  /** Frees a quarter of the memory, from those who have the most, so that a greedy client costs others nothing. */
  private relieve(): void {
    const goal = this.manager.settings.limits.maxKeptReplyBytes * 0.75;
    const keeping = [...this.clients.values()].filter((client) => client.keptBytes > 0);
    // A watermark frees replies without a flush, so a count may be too high.
    for (const client of keeping) this.account(client);
    if (this.keptBytes <= goal) return;
    for (const client of keeping.sort((a, b) => b.keptBytes - a.keptBytes)) {
      const { window } = client.session;
      while (this.keptBytes > goal && window.dropReply()) this.account(client);
      window.forgetDropped(RECENT_ENTRIES);
      this.account(client);
      if (this.keptBytes <= goal) break;
      window.forgetDropped(0);
      this.account(client);
    }
    this.manager.log.write('info', 'dropped kept classic replies at the limit maxKeptReplyBytes');
  }
}
