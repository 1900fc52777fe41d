import type { Region } from '../../codec/region.js';
import { type Failure, refusal } from '../../contract/errors.js';
import { CANCELLED_IN_QUEUE } from '../../dispatch/dispatcher.js';
import type { Caller } from '../../session/caller.js';
import { CALL_OVERHEAD_BYTES } from '../../session/credit.js';
import { FrameReader, ProtocolError } from '../../session/framing.js';
import { Goodbye } from '../../session/native/bodies.js';
import * as pdu from '../../session/native/pdu.js';
import { Outbox } from '../../session/outbox.js';
import { Flag, KEYED } from '../../session/outgoing-call.js';
import { isAfter, type ReplyWindow } from '../../session/reply-window.js';
import type { Connection, ConnectionListener, PeerFacts } from '../../transport/connection.js';
import { ConnectionTimeouts } from '../connection-timeouts.js';
import type { ServerConnection, PollManager } from '../poll-manager.js';
import { Endpoint } from '../registry.js';
import type { ClientSession } from '../session.js';
import { Declarations } from './declarations.js';
import type { Lease, NativeAcceptor } from './acceptor.js';
import { type HelloValue, readHello, sendWelcome } from './handshake.js';

// Nothing reads it. It keeps the compiler from dropping reads that are only there to fill the cache.
const fetched = new Int32Array(1);

function callerOf({ backChannel }: ClientSession): Caller {
  if (backChannel === undefined)
    throw new ProtocolError('the client answers a server that has not called it');
  return backChannel.caller;
}

/** Reads one native connection. It never pauses, because the next PDU may be what a handler is waiting for. */
export class NativeServerConnection extends FrameReader implements ServerConnection, ConnectionListener {
  private lease: Lease | undefined = undefined;
  /** That of the lease, kept here for the way of a call. */
  private session: ClientSession | undefined = undefined;
  /** The session's. Only `onData` reads them, to fetch them without waiting for the session first. */
  private window: ReplyWindow | undefined = undefined;
  private outbox: Outbox | undefined = undefined;
  private leaving = false;
  /** The method of the last call, which spares the next one a look at the declarations. */
  private lastId = -1;
  private lastEndpoint: Endpoint | undefined = undefined;
  private readonly declarations: Declarations;
  private objection: Failure | undefined = undefined;
  private readonly patience: ConnectionTimeouts;

  constructor(
    private readonly manager: PollManager,
    private readonly dialect: NativeAcceptor,
    readonly connection: Connection,
    /** Cleared by the HELLO. */
    private facts: (() => PeerFacts) | undefined,
  ) {
    super(pdu.Size.HEADER, pdu.MAX_HELLO_BYTES, true);
    this.declarations = new Declarations(manager.registry);
    this.patience = new ConnectionTimeouts(connection, this, manager);
    connection.start(this);
  }

  onData(region: Region, start: number, end: number): void {
    if (this.leaving) return;
    const { session } = this;
    if (session !== undefined) {
      session.silentMs = 0;
      // With many clients, these have left the processor's cache. Read together, they cost one wait and not four.
      fetched[0] =
        session.calls ^ this.window!.size ^ this.outbox!.pendingBytes ^ this.connection.unsentBytes;
    }
    this.manager.scheduler.reading();
    try {
      this.push(region, start, end);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.manager.log.write('warn', `closed a connection: ${error.message}`);
      const failure = refusal('PROTOCOL_ERROR', `the server rejected what it was sent: ${error.message}`);
      if (this.lease === undefined) this.turnAway(failure);
      else this.dialect.end(this.lease, failure);
    }
  }

  onFrame(region: Region, start: number, end: number): boolean {
    const tag = pdu.tagOf(region, start, end);
    const { lease } = this;
    if (lease === undefined) this.onHello(tag, region, start, end);
    else if (pdu.kindOf(tag) === pdu.Kind.CALL) this.onCall(this.session!, tag, region, start, end);
    else this.onControl(lease, tag, region, start, end);
    return !this.leaving;
  }

  onDrain(): void {
    const session = this.lease?.session;
    if (session === undefined) return;
    session.unsentBytes = 0;
    this.manager.touch(session);
  }

  onClose(): void {
    const lease = this.detach();
    if (lease?.session.keepsReplies === false) this.dialect.end(lease);
    this.manager.closed(this);
  }

  tick(elapsedMs: number): void {
    const { lease, patience } = this;
    // The client's own ping is stuck behind the large frame that it is sending.
    if (lease !== undefined && this.heard && this.midFrame)
      pdu.sendPdu(lease.session.outbox, { kind: pdu.Kind.PONG });
    patience.tick(elapsedMs);
  }

  refuse(reason: Failure): void {
    this.objection = reason;
  }

  /** Reads no more, and closes once what was written has left. */
  leave(): void {
    if (this.leaving) return;
    this.detach();
    this.connection.end();
  }

  private detach(): Lease | undefined {
    const { lease } = this;
    this.leaving = true;
    this.patience.leaving();
    this.lease = this.session = this.window = this.outbox = undefined;
    if (lease === undefined) return undefined;
    lease.inlet = lease.session.connection = undefined;
    lease.session.backChannel?.caller.detach();
    // A PONG or half of a turn's replies mean nothing on another connection. Kept replies are sent when asked for.
    lease.session.flush();
    return lease;
  }

  private turnAway(failure: Failure): void {
    const outbox = new Outbox();
    pdu.sendPdu(outbox, { kind: pdu.Kind.GOODBYE }, Goodbye.encode(failure));
    outbox.flush(this.connection);
    this.leave();
  }

  private onHello(tag: number, region: Region, start: number, end: number): void {
    const { facts } = this;
    if (facts === undefined) throw new ProtocolError('it sent more before it was welcomed');
    this.facts = undefined;
    const hello = readHello(tag, region, start, end);
    const { objection } = this;
    // A client that resumes keeps its calls and tries again: its own old connection may be what is in the way.
    if (objection !== undefined)
      return this.turnAway(hello.secret.length > 0 ? { ...objection, code: 'UNAVAILABLE' } : objection);
    const { authenticator } = this.manager.settings;
    if (authenticator === undefined) return this.admit(hello, undefined);
    void authenticator.check(hello.credentials, facts()).then((verdict) => {
      if (this.leaving) return;
      if ('code' in verdict) this.turnAway(verdict);
      else this.admit(hello, verdict.principal);
    });
  }

  private admit(hello: HelloValue, principal: unknown): void {
    const lease = this.dialect.leaseFor(hello, principal);
    if ('code' in lease) return this.turnAway(lease);

    // Nothing that is still on its way on the old connection is read, so requests keep their order.
    const old = lease.inlet;
    old?.detach();
    old?.connection.destroy();
    const { session } = lease;
    session.flush();
    session.connection = this.connection;
    session.silentMs = 0;
    lease.inlet = this;
    lease.attempt = hello.attempt;
    this.lease = lease;
    this.session = session;
    this.window = session.window;
    this.outbox = session.outbox;
    this.patience.greeted();
    const { instance, settings, callbacks } = this.manager;
    callbacks.identify(session, principal);
    this.maxBytes = settings.limits.maxFrameBytes;
    this.maxIsOption = true;
    sendWelcome(session.outbox, lease.secret, instance, settings);
    if (session.backChannel === undefined) return;
    session.replayAll();
    session.backChannel.attach();
  }

  private onCall(session: ClientSession, tag: number, region: Region, start: number, end: number): void {
    const { words } = region;
    const word = start >> 2;
    const payload = start + pdu.Size.CALL_HEADER;
    if (payload > end) throw new ProtocolError('a CALL is shorter than its header');
    const xid = words[word + pdu.Word.FIRST];
    if (!session.isNew(xid)) return this.checkBacklog(session);

    const extrasBytes = pdu.checkExtras(words[word + pdu.Word.EXTRAS], end - payload);
    const thread = words[word + pdu.Word.THREAD];
    const endpoint = this.resolve(tag >>> 16, pdu.flagsOf(tag), thread);
    if (xid >= 0 && session.window.floor < 0) session.lap++;
    // Behind a call that has hung for half a lap of xids, the watermark would seem to lie ahead.
    const watermark = words[word + pdu.Word.SECOND];
    if (isAfter(xid, watermark)) session.window.acknowledgeThrough(watermark);
    if (session.held.size > 0) this.manager.touch(session);

    const { scheduler } = this.manager;
    const call =
      endpoint instanceof Endpoint
        ? scheduler.accept(session, xid, endpoint, end - payload)
        : void session.refuse(xid, endpoint);
    if (call === undefined) return this.checkBacklog(session);
    const timeoutMs = words[word + pdu.Word.TIMEOUT] >>> 0;
    call.flags = pdu.flagsOf(tag) & (KEYED | Flag.ROUTED | Flag.RESUMES);
    call.hash = words[word + pdu.Word.HASH];
    call.extrasBytes = extrasBytes;
    call.thread = thread;
    // As one expression, V8 would box the sum.
    if (timeoutMs === 0) call.deadline = Infinity;
    else call.deadline = call.arrivedAt + timeoutMs;
    scheduler.submit(call, region, payload, end);
  }

  private resolve(methodId: number, flags: number, thread: number): Endpoint | Failure {
    if (flags & Flag.ABANDONED) return CANCELLED_IN_QUEUE;
    if (methodId === pdu.UNDECLARED && thread !== 0) {
      const { registry } = this.manager;
      return flags & Flag.UPKEEP ? registry.upkeep : registry.references;
    }
    if (methodId === this.lastId && this.lastEndpoint!.registered) return this.lastEndpoint!;
    const verdict = this.declarations.resolve(methodId);
    if (!(verdict instanceof Endpoint)) return verdict;
    this.lastId = methodId;
    return (this.lastEndpoint = verdict);
  }

  private onControl(lease: Lease, tag: number, region: Region, start: number, end: number): void {
    const { words } = region;
    const word = start >> 2;
    const { session } = lease;
    const { window } = session;
    const flags = pdu.flagsOf(tag);
    const first = words[word + pdu.Word.FIRST];
    const body = start + pdu.Size.HEADER;
    switch (pdu.kindOf(tag)) {
      case pdu.Kind.DECLARE:
        this.lastId = -1;
        return this.declarations.declare(tag >>> 16, region, body, end);
      case pdu.Kind.ACK:
        pdu.readAck(window, tag, region, start, end);
        if (session.held.size > 0) this.manager.touch(session);
        return;
      case pdu.Kind.CANCEL: {
        const { scheduler } = this.manager;
        const ticket = window.ticketOf(first);
        if (ticket >= 0)
          scheduler.cancel(scheduler.calls.get(ticket), flags & pdu.EXPIRED ? 'TIMEOUT' : 'CANCELLED');
        return this.checkBacklog(session);
      }
      case pdu.Kind.PING:
        pdu.sendPdu(session.outbox, {
          kind: pdu.Kind.PONG,
          flags: flags & pdu.PROBE,
          first: Math.min(session.queuedCost, 2 ** 31 - 1),
        });
        return this.checkBacklog(session);
      case pdu.Kind.REPLY: {
        const extrasBytes = pdu.checkExtras(words[word + pdu.Word.SECOND], end - body);
        return callerOf(session).receive(first, tag >> 16, region, body, end, extrasBytes);
      }
      case pdu.Kind.PONG:
        return callerOf(session).probeAnswered(0);
      case pdu.Kind.GOODBYE:
        return this.dialect.end(lease);
      default:
        throw new ProtocolError(`a client may not send a PDU of kind ${pdu.kindOf(tag)} here`);
    }
  }

  private checkBacklog(session: ClientSession): void {
    const { limits, creditBytes } = this.manager.settings;
    // An honest client has its calls in flight, its credit in refusals, and as many again unacknowledged.
    const mostEntries = 2 * (limits.maxCallsInFlight + creditBytes / CALL_OVERHEAD_BYTES) + 1024;
    if (session.window.size > mostEntries) throw new ProtocolError('the client acknowledges no replies');
    session.checkBacklog(limits);
  }
}
