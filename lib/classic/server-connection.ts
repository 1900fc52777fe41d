import { decodePayload } from '../codec/format.js';
import { EMPTY_REGION, Region } from '../codec/region.js';
import { refusal } from '../contract/errors.js';
import { type ConnectionHolder, ConnectionHolding } from '../server/admission/connection-holding.js';
import type { ClientSession } from '../server/client-session.js';
import { ConnectionTimeouts } from '../server/connection-timeouts.js';
import type { PollManager, ServerConnection } from '../server/poll-manager.js';
import { FrameDecoder, type FrameSink, ProtocolError } from '../session/framing.js';
import { Intake, Reply, Request } from '../session/messages.js';
import { Outbox } from '../session/outbox.js';
import { KEYED } from '../session/outgoing-call.js';
import type { Connection, ConnectionListener } from '../transport/connection.js';
import type { ClassicClient, ClassicClients, ReplyPath } from './clients.js';
import { classicFormat, Status } from './marshal/format.js';
import { At, BIND_PROC, MAX_PDU_BYTES, writeHeader, isNativeHello } from './pdu.js';
import type { ProcTable } from './procs.js';

const UNKNOWN_PROC = refusal('UNKNOWN_METHOD', 'no method has this proc');
const BAD_ARGUMENTS = refusal('BAD_ARGUMENTS', 'the arguments cannot be unmarshalled');

/** Reads one classic connection. Each request names its client, and usually all name the same. */
export class ClassicServerConnection
  implements ServerConnection, ConnectionListener, FrameSink, ReplyPath, ConnectionHolder
{
  readonly reader: FrameDecoder;
  private readonly holding: ConnectionHolding;
  private readonly timeouts: ConnectionTimeouts;
  /** Answers to requests that have no client session. */
  private readonly strays = new Outbox();
  /** The clients whose replies go to this connection. */
  private readonly clients = new Set<ClassicClient>();
  private readonly request = new Request(classicFormat);
  private windowless: ClassicClient | undefined;
  private last: ClassicClient | undefined;
  /** At most this much of what is unsent was for clients that have left this connection. */
  private orphanedBytes = 0;
  private paused = false;
  private paceDue = false;
  private leaving = false;

  constructor(
    private readonly manager: PollManager,
    private readonly table: ClassicClients,
    private readonly procs: ProcTable,
    readonly connection: Connection,
    readonly number: number,
    private readonly serverAddress: string | undefined,
  ) {
    const maxBytes = Math.min(MAX_PDU_BYTES, manager.settings.limits.maxFrameBytes);
    this.reader = new FrameDecoder(this, At.PAYLOAD, maxBytes, false);
    this.reader.memory = this.holding = new ConnectionHolding(manager.pipeline.admission, this);
    this.timeouts = new ConnectionTimeouts(connection, this.reader, manager);
    // A C++ client may connect long before its first request.
    this.timeouts.greeted();
    connection.start(this);
  }

  get unstartedBytes(): number {
    return this.last?.source.unstartedBytes ?? 0;
  }

  get strayBytes(): number {
    const { unsentBytes } = this.connection;
    this.strays.observe(this.connection);
    this.orphanedBytes = Math.min(this.orphanedBytes, unsentBytes);
    return this.leaving ? unsentBytes : Math.min(unsentBytes, this.strays.unsentBytes + this.orphanedBytes);
  }

  onData(region: Region, start: number, end: number): void {
    if (this.leaving) return;
    this.manager.pipeline.noteArrival();
    try {
      this.reader.push(region, start, end);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.manager.log.write('warn', `closed a classic connection: ${error.message}`);
      return this.disconnect();
    }
    this.strays.flush(this.connection);
    if (this.strays.unsentBytes > 0) this.holding.recount();
    this.pace();
  }

  onFrame(region: Region, start: number, end: number): boolean {
    const { view } = region;
    const xid = view.getInt32(start + At.XID);
    const proc = view.getUint32(start + At.PROC);
    const xidRep = view.getInt32(start + At.XID_REP);
    const serverNonce = view.getInt32(start + At.SERVER_NONCE);
    const client = this.clientFor(view.getInt32(start + At.CLIENT_NONCE), serverNonce, proc);
    if (typeof client === 'number') {
      if (isNativeHello(region, start))
        this.manager.log.write(
          'warn',
          'refused a client of a classic port: it looks like the native dialect',
        );
      return this.answerStray(xid, client);
    }
    if (xid < xidRep || xidRep < 0) return this.answerStray(xid, Status.FORGOTTEN);

    const { source } = client;
    const { callee } = source.session;
    if (client.path !== this) this.claim(client);
    if (client.silentMs > 0) this.table.refresh(client);
    if (!callee.receiveRequest(xid, xidRep)) return true;
    if (proc === BIND_PROC) this.onBind(client, xid, end - start - At.PAYLOAD);
    else this.onCall(source, xid, proc, region, start + At.PAYLOAD, end);
    return true;
  }

  onDrain(): void {
    for (const { source } of this.clients) source.session.drained();
    if (this.holding.bytes > 0) this.holding.recount();
    this.pace();
  }

  onClose(): void {
    this.disconnect();
    this.manager.closed(this);
  }

  disconnect(): void {
    this.detach();
    this.holding.close();
    this.connection.destroy();
  }

  tick(elapsedMs: number): void {
    if (!this.paused || this.leaving) this.timeouts.tick(elapsedMs);
  }

  leave(): void {
    if (this.leaving) return;
    this.detach();
    this.timeouts.leaving();
    this.connection.end();
    this.holding.recount();
  }

  release(client: ClassicClient): void {
    this.clients.delete(client);
    const { source } = client;
    client.path = undefined;
    source.account.watchQueue(false);
    this.orphanedBytes = this.connection.unsentBytes;
    if (this.orphanedBytes > 0 && !this.leaving) this.countOrphaned();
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

  /** Replies that no client waits for on this connection must not cost others their part of the budget. */
  private countOrphaned(): void {
    const { usedBytes, limitBytes } = this.manager.pipeline.admission.budget;
    if (this.clients.size === 0 && usedBytes + this.orphanedBytes > limitBytes) this.disconnect();
    else this.holding.recount();
  }

  /**
   * Pauses reading for requests that have not started, and for replies that are not being read. Calls that wait
   * in their handlers do not count, because the request that releases them is yet to be read.
   */
  private pace(): void {
    if (this.leaving) return;
    const { creditBytes, maxOwedBytes } = this.manager.settings;
    let queued = 0;
    for (const { source } of this.clients) queued += source.unstartedBytes;
    const paused = queued > creditBytes || this.connection.unsentBytes > maxOwedBytes;
    if (paused || this.paused) for (const { source } of this.clients) source.account.watchQueue(paused);
    if (paused === this.paused) return;
    this.paused = paused;
    if (paused) this.connection.pause();
    else this.connection.resume();
  }

  private detach(): void {
    this.leaving = true;
    this.reader.discard();
    if (this.windowless !== undefined) this.table.end(this.windowless);
    for (const client of this.clients) {
      client.source.session.detach();
      this.release(client);
    }
  }

  private clientFor(clientNonce: number, serverNonce: number, proc: number): ClassicClient | Status {
    const { last, table } = this;
    if (
      last?.clientNonce === clientNonce &&
      last.serverNonce === serverNonce &&
      !last.source.session.isClosed
    )
      return last;
    let client: ClassicClient | Status | undefined =
      clientNonce === 0 ? this.windowless : table.find(clientNonce);
    const expected = clientNonce === 0 ? table.sharedNonce : client?.serverNonce;
    const mayBeOld = clientNonce !== 0 && proc !== BIND_PROC && table.hasEvicted;
    if (serverNonce === 0 ? mayBeOld : serverNonce !== expected) return Status.OLD_SERVER;
    client ??= table.begin(clientNonce);
    if (typeof client === 'number') return client;
    if (clientNonce === 0) this.windowless = client;
    // A client that has run out of xids goes on under a new nonce, and its calls must keep their order.
    if (last !== undefined && last !== client) client.source.account.follow(last.source.account);
    return (this.last = client);
  }

  /** An older connection that delivers late does not get the replies back. */
  private claim(client: ClassicClient): void {
    const { path } = client;
    const { session } = client.source;
    if (path !== undefined && path.number > this.number) return;
    if (path !== undefined || session.callee.floor > 0) this.manager.sessions.noteReconnection();
    path?.release(client);
    client.path = this;
    client.source.identify(undefined, this.serverAddress);
    session.attach({ sink: this.connection, maxFrameBytes: MAX_PDU_BYTES });
    this.clients.add(client);
  }

  private answerStray(xid: number, status: Status): boolean {
    const at = this.strays.append(At.PAYLOAD, EMPTY_REGION, 0, 0);
    writeHeader(this.strays.slab.region, at, At.PAYLOAD, xid, status, 0, 0, 0);
    return true;
  }

  private onBind({ source, serverNonce }: ClassicClient, xid: number, payloadBytes: number): void {
    const { callee } = source.session;
    if (payloadBytes !== 4) return callee.refuse(xid, BAD_ARGUMENTS);
    const result = new Region(new Uint8Array(4));
    result.view.setInt32(0, serverNonce);
    callee.replyAtOnce(xid, new Reply().set(0, result, 0, 4, 0));
  }

  private onCall(
    source: ClientSession,
    xid: number,
    proc: number,
    region: Region,
    start: number,
    end: number,
  ): void {
    const { request } = this;
    const { callee } = source.session;
    const { settings, log } = this.manager;
    const found = this.procs.get(proc);
    if (found === undefined) {
      log.write('debug', `refused a call to proc ${proc}, which no method has`, { session: source.id });
      return callee.refuse(xid, UNKNOWN_PROC);
    }
    const { endpoint, keyReader } = found;
    request.intake = this.reader.intake;
    try {
      request.hash =
        keyReader && request.intake !== Intake.DISCARDED
          ? (decodePayload(keyReader, region, start, end, settings.limits.maxDepth) as number)
          : 0;
    } catch {
      return callee.refuse(xid, BAD_ARGUMENTS);
    }
    request.xid = xid;
    request.callNumber = callee.requestsTaken;
    request.flags = keyReader ? KEYED : 0;
    request.region = region;
    request.start = start;
    request.end = end;
    source.accept(request, endpoint);
    request.clear();
  }
}
