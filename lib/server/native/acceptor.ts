import { type Failure, refusal } from '../../contract/errors.js';
import { Goodbye, SECRET_BYTES } from '../../session/native/bodies.js';
import * as pdu from '../../session/native/pdu.js';
import type { Connection, PeerFacts } from '../../transport/connection.js';
import { NOT_ACCEPTED } from '../authentication.js';
import { type Dialect, type ServerConnection, type PollManager, toHex } from '../poll-manager.js';
import { SHUTTING_DOWN } from '../scheduler.js';
import type { ClientSession } from '../session.js';
import type { HelloValue } from './handshake.js';
import { NativeServerConnection } from './connection.js';

/** A native client session, with what it takes to resume it. */
export interface Lease {
  readonly secret: string;
  readonly session: ClientSession;
  attempt: number;
  inlet: NativeServerConnection | undefined;
}

/** Begins, resumes and ends the client sessions of the native dialect. */
export class NativeAcceptor implements Dialect {
  readonly needsWholeWrites = false;
  private readonly leases = new Map<string, Lease>();

  constructor(private readonly manager: PollManager) {}

  open(connection: Connection, facts: () => PeerFacts): ServerConnection {
    return new NativeServerConnection(this.manager, this, connection, facts);
  }

  /** A secret that is not known is refused. Taking it for a new client would run its retransmissions again. */
  leaseFor(hello: HelloValue, principal: unknown): Lease | Failure {
    const { manager } = this;
    if (hello.secret.length > 0) {
      const lease = hello.secret.length === SECRET_BYTES ? this.leases.get(toHex(hello.secret)) : undefined;
      if (lease === undefined) {
        if (hello.instance === manager.instance) return this.expiry();
        return refusal('SERVER_RESTARTED', 'the server has restarted, or another one answers at its address');
      }
      if (manager.settings.authenticator?.isSame(lease.session.principal, principal) === false)
        return NOT_ACCEPTED;
      if (hello.attempt <= lease.attempt)
        return refusal('UNAVAILABLE', 'a newer connection has this client session');
      manager.reconnections++;
      return lease;
    }
    const { maxSessions } = manager.settings.limits;
    if (manager.scheduler.draining) return SHUTTING_DOWN;
    if (this.leases.size >= maxSessions) {
      return refusal('OVERLOADED', `the server has reached its limit maxSessions (${maxSessions})`);
    }
    const session = manager.openSession({
      wire: pdu.nativeReplyWire,
      floor: (hello.firstXid - 1) | 0,
      keepsReplies: hello.retransmit,
      maxFrameBytes: Math.max(hello.maxFrameBytes, pdu.MIN_FRAME_BYTES),
    });
    const lease = { secret: toHex(manager.randomBytes(SECRET_BYTES)), session, attempt: 0, inlet: undefined };
    this.leases.set(lease.secret, lease);
    return lease;
  }

  /** With a reason, the client is told, and told which of its calls arrived. */
  end(lease: Lease, reason?: Failure): void {
    const { session, inlet } = lease;
    this.leases.delete(lease.secret);
    if (reason !== undefined) {
      const header = { kind: pdu.Kind.GOODBYE, flags: pdu.EXACT, first: session.window.floor };
      pdu.sendPdu(session.outbox, header, Goodbye.encode(reason));
    }
    this.manager.endSession(session);
    inlet?.leave();
  }

  tick(elapsedMs: number): void {
    for (const lease of this.leases.values()) {
      // The first tick after a PDU may come at once, so it does not count.
      lease.session.silentMs += elapsedMs;
      if (lease.session.silentMs > this.manager.settings.leaseMs + elapsedMs) this.end(lease, this.expiry());
    }
  }

  dismiss(reason: Failure): void {
    for (const lease of this.leases.values()) this.end(lease, reason);
    for (const inlet of this.manager.inlets) if (inlet instanceof NativeServerConnection) inlet.leave();
  }

  private expiry(): Failure {
    const { leaseMs } = this.manager.settings;
    return refusal(
      'SESSION_EXPIRED',
      `the client session has ended: the server keeps a silent one for ${leaseMs} ms`,
    );
  }
}
