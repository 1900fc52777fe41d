import type { Region } from '../../codec/region.js';
import { type Failure, refusal } from '../../contract/errors.js';
import { ProtocolError } from '../../session/framing.js';
import type { Request } from '../../session/messages.js';
import { Goodbye } from '../../session/native/bodies.js';
import { messageBytesFor, PING_INTERVAL_MS, pingIntervalOf } from '../../session/native/liveness.js';
import * as pdu from '../../session/native/pdu.js';
import { callNumberIn, type NativeListener, NativeReader } from '../../session/native/reader.js';
import { NativeWriter } from '../../session/native/writer.js';
import type { Session } from '../../session/session.js';
import type { Connection, ConnectionListener, PeerFacts } from '../../transport/connection.js';
import { type ConnectionHolder, ConnectionHolding } from '../admission/connection-holding.js';
import { NOT_ACCEPTED } from '../authentication.js';
import { ConnectionTimeouts } from '../connection-timeouts.js';
import type { PollManager, ServerConnection } from '../poll-manager.js';
import { Declarations } from './declarations.js';
import { type HelloValue, readHello, sendWelcome } from './handshake.js';
import type { Lease, LeaseHolder, Leases } from './leases.js';

/**
 * The server's end of one native connection: its handshake, and the methods that it has declared. It never pauses,
 * because the next PDU may be what a handler is waiting for.
 */
export class NativeServerConnection
  implements ServerConnection, ConnectionListener, NativeListener, LeaseHolder, ConnectionHolder
{
  readonly reader = new NativeReader(this, pdu.MAX_HELLO_BYTES);
  private readonly holding: ConnectionHolding;
  private readonly declarations: Declarations;
  private readonly timeouts: ConnectionTimeouts;
  /** Set from the handshake until the connection ends. */
  private lease: Lease | undefined = undefined;
  private readonly serverAddress: string | undefined;
  private leaving = false;
  private pingIntervalMs = PING_INTERVAL_MS;
  /** When bytes that arrived last led to a write. A fraction, so that V8 stores the field as a double from the start. */
  private answeredAt = 0.5;
  /** Why its HELLO is going to be refused. */
  private helloRefusal: Failure | undefined = undefined;

  constructor(
    private readonly manager: PollManager,
    private readonly leases: Leases,
    readonly connection: Connection,
    /** Cleared by the HELLO. */
    private facts: (() => PeerFacts) | undefined,
  ) {
    this.serverAddress = facts && manager.serverAddressOf(facts);
    this.declarations = new Declarations(manager.registry);
    this.timeouts = new ConnectionTimeouts(connection, this.reader, manager);
    this.reader.memory = this.holding = new ConnectionHolding(manager.pipeline.admission, this);
    connection.start(this);
  }

  get unstartedBytes(): number {
    return this.lease?.clientSession.unstartedBytes ?? 0;
  }

  get strayBytes(): number {
    return this.leaving ? this.connection.unsentBytes : 0;
  }

  onData(region: Region, start: number, end: number): void {
    if (this.leaving) return;
    this.manager.pipeline.noteArrival();
    try {
      this.reader.push(region, start, end);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return this.reject(error);
    }
    const { lease } = this;
    if (lease === undefined) return;
    lease.silentMs = 0;
    this.showSignOfLife(lease.clientSession.session);
    // These PDUs may have acknowledged replies.
    lease.clientSession.account.recount();
  }

  onRequest(request: Request, methodId: number): void {
    this.lease!.clientSession.accept(request, this.declarations.resolve(methodId, request));
  }

  onOtherPdu(tag: number, region: Region, start: number, end: number): void {
    const kind = pdu.kindOf(tag);
    if (this.lease === undefined) this.onHello(tag, region, start, end);
    else if (kind === pdu.Kind.DECLARE)
      this.declarations.declare(pdu.methodIdOf(tag), region, start + pdu.Size.HEADER, end);
    else if (kind === pdu.Kind.SETTLED && this.lease.clientSession.idPrefixes.resends)
      this.manager.pipeline.durability?.onSettled(this.lease.clientSession, callNumberIn(region, start));
    else if (kind === pdu.Kind.WAKE && this.declarations.isMember) this.manager.members!.onWake();
    else if (kind === pdu.Kind.GOODBYE) this.leases.end(this.lease);
    else throw new ProtocolError(`a client may not send a PDU of kind ${kind} here`);
  }

  onDrain(): void {
    this.lease?.clientSession.session.drained();
  }

  onClose(): void {
    this.disconnect();
    this.manager.closed(this);
  }

  tick(elapsedMs: number): void {
    // A client that has not said how often it pings may do so more often than by default.
    if (this.reader.heard && this.reader.midFrame) this.lease?.clientSession.session.answerPing(false);
    this.timeouts.tick(elapsedMs);
  }

  refuse(reason: Failure): void {
    this.helloRefusal = reason;
  }

  leave(): void {
    if (this.leaving) return;
    this.detach();
    this.connection.end();
    this.holding.recount();
  }

  sessionEnded(reason: Failure | undefined): void {
    const lastTaken = this.lease!.clientSession.session.callee.floor;
    const header = { kind: pdu.Kind.GOODBYE, flags: pdu.EXACT, first: lastTaken };
    if (reason !== undefined) pdu.writePdu(this.connection, header, Goodbye.encode(reason));
    this.leave();
  }

  /** Nothing that is still on its way here is read, so requests keep their order. */
  displace(): void {
    this.detach();
    this.holding.close();
    this.connection.destroy();
  }

  disconnect(): void {
    const { lease } = this;
    this.displace();
    if (lease?.resumable === false) this.leases.end(lease);
  }

  /** Bytes have come. If the client's ping is overdue, it is stuck behind them, and is answered before it arrives. */
  private showSignOfLife(session: Session): void {
    const now = this.manager.pipeline.lastArrival;
    if (!session.hasOutput) {
      if (now - this.answeredAt < this.pingIntervalMs) return;
      session.answerPing(false);
    }
    this.answeredAt = now;
  }

  private onHello(tag: number, region: Region, start: number, end: number): void {
    const { facts, helloRefusal: refused } = this;
    if (facts === undefined) throw new ProtocolError('it sent more before it was welcomed');
    this.facts = undefined;
    const hello = readHello(tag, region, start, end);
    // A client that resumes keeps its calls and tries again: its own old connection may be what is in the way.
    if (refused !== undefined)
      return this.refuseHello(hello.secret.length > 0 ? { ...refused, code: 'UNAVAILABLE' } : refused);
    if (hello.memberProof !== undefined) return this.welcomeMember(hello);
    const { authenticator } = this.manager.settings;
    if (authenticator === undefined) return this.welcome(hello, undefined);
    void authenticator.check(hello.credentials, facts()).then((result) => {
      if (this.leaving) return;
      if ('code' in result) this.refuseHello(result);
      else this.welcome(hello, result.principal);
    });
  }

  private welcomeMember(hello: HelloValue): void {
    const answer = this.manager.members?.checkProof(hello) ?? NOT_ACCEPTED;
    if ('code' in answer) return this.refuseHello(answer);
    this.declarations.isMember = true;
    this.welcome(hello, undefined, answer);
  }

  private welcome(hello: HelloValue, principal: unknown, memberProof?: Uint8Array): void {
    const lease = this.leases.leaseFor(hello, principal);
    if ('code' in lease) return this.refuseHello(lease);
    const { instance, settings, registry } = this.manager;
    const { session } = lease.clientSession;
    const maxFrameBytes = Math.max(hello.maxFrameBytes, pdu.MIN_FRAME_BYTES);
    lease.holder?.displace();
    lease.holder = this;
    lease.attempt = hello.attempt;
    lease.silentMs = 0;
    lease.clientSession.identify(principal, this.serverAddress);
    this.lease = lease;
    this.pingIntervalMs = pingIntervalOf(hello.pingIntervalMs ?? PING_INTERVAL_MS, settings.leaseMs);
    this.answeredAt = this.manager.clock.now();
    this.connection.limitMessages?.(messageBytesFor(this.pingIntervalMs));
    this.timeouts.greeted();
    this.reader.serve(session, settings.limits.maxFrameBytes, lease.version);
    session.attach({
      sink: this.connection,
      maxFrameBytes,
      createWriter: (outbox) => new NativeWriter(outbox, settings.creditBytes, maxFrameBytes, lease.version),
    });
    // The session writes as the turn ends, so this goes first.
    sendWelcome(this.connection, lease.version, lease.secret, instance, settings, registry, memberProof);
  }

  private refuseHello(failure: Failure): void {
    pdu.writePdu(this.connection, { kind: pdu.Kind.GOODBYE }, Goodbye.encode(failure));
    this.leave();
  }

  private reject({ message }: ProtocolError): void {
    const failure = refusal('PROTOCOL_ERROR', `the server rejected what it was sent: ${message}`);
    this.manager.log.write('warn', `closed a connection: ${message}`);
    if (this.lease === undefined) this.refuseHello(failure);
    else this.leases.end(this.lease, failure);
  }

  private detach(): void {
    const { lease } = this;
    this.leaving = true;
    this.lease = undefined;
    this.reader.stop();
    this.reader.discard();
    this.timeouts.leaving();
    if (lease === undefined) return;
    lease.holder = undefined;
    lease.clientSession.session.detach();
  }
}
