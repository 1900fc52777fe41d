import { Status } from './marshal/format.js';
import { decodePayload } from '../codec/format.js';
import { EMPTY_REGION, Region } from '../codec/region.js';
import { refusal } from '../contract/errors.js';
import { At, BIND_PROC, classicReplyWire, MAX_PDU_BYTES } from './pdu.js';
import { FrameDecoder, type FrameSink, ProtocolError } from '../session/framing.js';
import { Outbox } from '../session/outbox.js';
import { KEYED } from '../session/outgoing-call.js';
import type { Connection, ConnectionListener } from '../transport/connection.js';
import { ConnectionTimeouts } from '../server/connection-timeouts.js';
import type { ServerConnection, PollManager } from '../server/poll-manager.js';
import type { ClientSession } from '../server/session.js';
import type { ClassicClient, ClassicAcceptor } from './acceptor.js';

const UNKNOWN_PROC = refusal('UNKNOWN_METHOD', 'no method has this proc');
const BAD_ARGUMENTS = refusal('BAD_ARGUMENTS', 'the arguments cannot be unmarshalled');

/** Reads one classic connection. Each request names its client, and usually all name the same. */
export class ClassicServerConnection implements ServerConnection, ConnectionListener, FrameSink {
  private readonly decoder: FrameDecoder;
  private readonly patience: ConnectionTimeouts;
  /** Answers to requests that have no client session. */
  private readonly strays = new Outbox();
  /** The clients whose replies go to this connection. */
  private readonly clients = new Set<ClassicClient>();
  private windowless: ClassicClient | undefined;
  private last: ClassicClient | undefined;
  private paused = false;
  private paceDue = false;
  private leaving = false;

  /** @param number Higher for a newer connection. */
  constructor(
    private readonly manager: PollManager,
    private readonly dialect: ClassicAcceptor,
    readonly connection: Connection,
    private readonly number: number,
  ) {
    const maxBytes = Math.min(MAX_PDU_BYTES, manager.settings.limits.maxFrameBytes);
    this.decoder = new FrameDecoder(this, At.PAYLOAD, maxBytes, false);
    this.patience = new ConnectionTimeouts(connection, this.decoder, manager);
    // A C++ client may connect long before its first request.
    this.patience.greeted();
    connection.start(this);
  }

  onData(region: Region, start: number, end: number): void {
    if (this.leaving) return;
    this.manager.scheduler.reading();
    try {
      this.decoder.push(region, start, end);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.manager.log.write('warn', `closed a classic connection: ${error.message}`);
      this.leaving = true;
      this.connection.destroy();
    }
    this.strays.flush(this.connection);
    this.pace();
  }

  onFrame(region: Region, start: number, end: number): boolean {
    const { view } = region;
    const xid = view.getInt32(start + At.XID);
    const proc = view.getUint32(start + At.PROC);
    const xidRep = view.getInt32(start + At.XID_REP);
    const serverNonce = view.getInt32(start + At.SERVER_NONCE);
    const client = this.clientFor(view.getInt32(start + At.CLIENT_NONCE), serverNonce, proc);
    if (typeof client === 'number') return this.answerStray(xid, client);
    if (xid < xidRep || xidRep < 0) return this.answerStray(xid, Status.FORGOTTEN);

    const { session } = client;
    if (client.inlet !== this) this.claim(client);
    if (session.silentMs > 0) this.dialect.refresh(client);
    if (session.keepsReplies) {
      // Forgetting replies may have raised the floor past calls that the client has only now given up.
      if (xidRep > session.window.floor) session.window.floor = xidRep;
      session.window.acknowledgeThrough(xidRep);
    }
    if (session.keepsReplies && !session.isNew(xid)) session.checkBacklog(this.manager.settings.limits);
    else if (proc === BIND_PROC) this.onBind(client, xid, end - start - At.PAYLOAD);
    else this.onCall(session, xid, proc, region, start + At.PAYLOAD, end);
    return true;
  }

  onDrain(): void {
    for (const { session } of this.clients) this.manager.touch(session);
    this.pace();
  }

  onClose(): void {
    this.detach();
    this.manager.closed(this);
  }

  tick(elapsedMs: number): void {
    if (!this.paused || this.leaving) this.patience.tick(elapsedMs);
  }

  /** Reads no more, and closes once what was written has left. */
  leave(): void {
    if (this.leaving) return;
    this.detach();
    this.patience.leaving();
    this.connection.end();
  }

  release(client: ClassicClient): void {
    this.clients.delete(client);
    client.inlet = client.session.connection = undefined;
    client.session.watchesQueue = false;
    client.session.unsentBytes = 0;
    // Calls that were held behind this connection's unread replies have nothing else to start them.
    if (client.session.held.size > 0) this.manager.touch(client.session);
    this.paceSoon();
  }

  /** `pace` looks at every client, so a connection that carries many does it once a turn, not once for each. */
  paceSoon(): void {
    if (this.clients.size <= 1) return this.pace();
    if (this.paceDue) return;
    this.paceDue = true;
    this.manager.clock.defer(() => {
      this.paceDue = false;
      this.pace();
    });
  }

  /**
   * Pauses reading for requests that have not started, and for replies that are not being read. Calls that wait
   * in their handlers do not count, because the request that releases them is yet to be read.
   */
  private pace(): void {
    if (this.leaving) return;
    const { creditBytes, replyBudgetBytes } = this.manager.settings;
    let queued = 0;
    for (const { session } of this.clients) queued += session.queuedCost;
    const paused = queued > creditBytes || this.connection.unsentBytes > replyBudgetBytes;
    if (paused || this.paused) for (const { session } of this.clients) session.watchesQueue = paused;
    if (paused === this.paused) return;
    this.paused = paused;
    if (paused) this.connection.pause();
    else this.connection.resume();
  }

  private detach(): void {
    this.leaving = true;
    if (this.windowless !== undefined) this.dialect.end(this.windowless);
    for (const client of this.clients) this.release(client);
  }

  private clientFor(clientNonce: number, serverNonce: number, proc: number): ClassicClient | Status {
    const { last, dialect } = this;
    if (last?.clientNonce === clientNonce && last.serverNonce === serverNonce && !last.session.ended)
      return last;
    let client: ClassicClient | Status | undefined =
      clientNonce === 0 ? this.windowless : dialect.find(clientNonce);
    const expected = clientNonce === 0 ? dialect.sharedNonce : client?.serverNonce;
    const mayBeOld = clientNonce !== 0 && proc !== BIND_PROC && dialect.hasEvicted;
    if (serverNonce === 0 ? mayBeOld : serverNonce !== expected) return Status.OLD_SERVER;
    client ??= dialect.begin(clientNonce);
    if (typeof client === 'number') return client;
    if (clientNonce === 0) this.windowless = client;
    // A client that has run out of xids goes on under a new nonce, and its calls must keep their order.
    if (last !== undefined && last !== client) this.manager.scheduler.release(last.session, Infinity);
    return (this.last = client);
  }

  /** An older connection that delivers late does not get the replies back. */
  private claim(client: ClassicClient): void {
    if (client.inlet !== undefined && client.inlet.number > this.number) return;
    if (client.inlet !== undefined || client.session.window.floor > 0) this.manager.reconnections++;
    client.inlet?.release(client);
    client.inlet = this;
    client.session.connection = this.connection;
    this.clients.add(client);
  }

  private answerStray(xid: number, status: Status): boolean {
    const at = this.strays.append(At.PAYLOAD, EMPTY_REGION, 0, 0);
    classicReplyWire.writeHeader(this.strays.slab.region, at, At.PAYLOAD, xid, status, 0);
    return true;
  }

  private onBind({ session, serverNonce }: ClassicClient, xid: number, payloadBytes: number): void {
    if (payloadBytes !== 4) return session.refuse(xid, BAD_ARGUMENTS);
    const result = new Region(new Uint8Array(4));
    result.view.setInt32(0, serverNonce);
    session.reply(session.begin(xid, 0), xid, 0, result, 0, 4, 0);
  }

  private onCall(
    session: ClientSession,
    xid: number,
    proc: number,
    region: Region,
    start: number,
    end: number,
  ): void {
    const { scheduler, settings, registry, log } = this.manager;
    const endpoint = registry.procs.get(proc);
    if (endpoint === undefined) {
      log.write('debug', `refused a call to proc ${proc}, which no method has`, { session: session.id });
      return session.refuse(xid, UNKNOWN_PROC);
    }
    const { keyReader } = endpoint;
    let hash = 0;
    try {
      if (keyReader !== undefined)
        hash = decodePayload(keyReader, region, start, end, settings.limits.maxDepth) as number;
    } catch {
      return session.refuse(xid, BAD_ARGUMENTS);
    }
    const call = scheduler.accept(session, xid, endpoint, end - start);
    if (call === undefined) return;
    call.flags = keyReader === undefined ? 0 : KEYED;
    call.hash = hash;
    call.extrasBytes = 0;
    call.deadline = Infinity;
    scheduler.submit(call, region, start, end);
  }
}
