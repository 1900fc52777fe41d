import { type Failure, refusal } from '../../contract/errors.js';
import { prefixesOf } from '../../session/call-id.js';
import { SECRET_BYTES } from '../../session/native/bodies.js';
import { nativeDialect, type Version } from '../../session/native/pdu.js';
import { SHUTTING_DOWN } from '../admission/verdicts.js';
import { NOT_ACCEPTED } from '../authentication.js';
import type { ClientSession } from '../client-session.js';
import { type PollManager, toHex } from '../poll-manager.js';
import type { HelloValue } from './handshake.js';

/** The connection that a client session is on. */
export interface LeaseHolder {
  /** The client session has ended. With a reason, the client is told, and told the last xid that was taken. */
  sessionEnded(reason: Failure | undefined): void;
  /** The client session goes on over a newer connection. */
  displace(): void;
  /** Closes at once, as if the network had failed. */
  disconnect(): void;
}

/** A native client session, with what it takes to resume it. */
export interface Lease {
  readonly secret: string;
  readonly clientSession: ClientSession;
  /** That of its first connection, and so of all. */
  readonly version: Version;
  /** Whether it outlasts its connection. */
  readonly resumable: boolean;
  /** The number that the client gave its newest connection. */
  attempt: number;
  holder: LeaseHolder | undefined;
  silentMs: number;
}

/** Begins, resumes and ends the client sessions of the native dialect. */
export class Leases {
  private readonly leases = new Map<string, Lease>();
  /** The newest of each client that sends calls again, by the prefix of its ids. */
  private readonly resending = new Map<string, Lease>();

  constructor(private readonly manager: PollManager) {}

  /**
   * A secret that is not known is refused. Taking it for a new client would run its retransmissions again.
   * @param hello If it has a `memberProof`, that has been checked.
   */
  leaseFor(hello: HelloValue, principal: unknown): Lease | Failure {
    if (hello.secret.length === 0) return this.begin(hello);
    const { manager } = this;
    const lease = hello.secret.length === SECRET_BYTES ? this.leases.get(toHex(hello.secret)) : undefined;
    if (lease === undefined) {
      if (hello.instance === manager.instance) return this.expiry();
      return refusal('SERVER_RESTARTED', 'the server has restarted, or another one answers at its address');
    }
    const { isMember } = lease.clientSession.idPrefixes;
    if (isMember !== (hello.memberProof !== undefined)) return NOT_ACCEPTED;
    if (
      !isMember &&
      manager.settings.authenticator?.mayResume(lease.clientSession.principal, principal) === false
    )
      return NOT_ACCEPTED;
    if (hello.attempt <= lease.attempt)
      return refusal('UNAVAILABLE', 'a newer connection has this client session');
    manager.sessions.noteReconnection();
    return lease;
  }

  end(lease: Lease, reason?: Failure): void {
    const { client } = lease.clientSession.idPrefixes;
    this.leases.delete(lease.secret);
    if (this.resending.get(client) === lease) this.resending.delete(client);
    this.manager.sessions.end(lease.clientSession);
    lease.holder?.sessionEnded(reason);
  }

  endAll(reason: Failure): void {
    for (const lease of this.leases.values()) this.end(lease, reason);
  }

  tick(elapsedMs: number): void {
    for (const lease of this.leases.values()) {
      if (lease.silentMs > 0) lease.clientSession.session.callee.trim();
      // The first tick after a PDU may come at once, so it does not count.
      lease.silentMs += elapsedMs;
      if (lease.silentMs > this.manager.settings.leaseMs + elapsedMs) this.end(lease, this.expiry());
    }
  }

  private begin(hello: HelloValue): Lease | Failure {
    const { version, idSeed, firstXid, retransmit, resends, attempt, memberProof } = hello;
    const { manager } = this;
    const { maxSessions } = manager.settings.limits;
    if (manager.draining) return SHUTTING_DOWN;
    if (this.leases.size >= maxSessions)
      return refusal('OVERLOADED', `the server has reached its limit maxSessions (${maxSessions})`);
    const secretBytes = manager.randomBytes(SECRET_BYTES);
    const secret = toHex(secretBytes);
    const hasStore = manager.registry.store !== undefined;
    const prefixes = {
      ...prefixesOf(idSeed, secretBytes),
      resends: hasStore && resends === true && idSeed !== undefined,
      isMember: memberProof !== undefined,
    };
    const clientSession = manager.sessions.begin(
      { dialect: nativeDialect, peerFirstXid: firstXid, keepsReplies: retransmit },
      prefixes,
      { disconnect: () => lease.holder?.disconnect(), expel: () => this.end(lease) },
    );
    const lease: Lease = {
      secret,
      clientSession,
      version,
      resumable: retransmit,
      attempt: 0,
      holder: undefined,
      silentMs: 0,
    };
    this.leases.set(secret, lease);
    if (prefixes.resends) this.supersede(lease, attempt);
    return lease;
  }

  /** A client may give up a client session that lives on here, where a call could start after its own resend. */
  private supersede(lease: Lease, attempt: number): void {
    const { client } = lease.clientSession.idPrefixes;
    const earlier = this.resending.get(client);
    // A HELLO that was held up begins a client session that nobody uses.
    if (earlier !== undefined && earlier.attempt > attempt) return;
    if (earlier !== undefined) this.end(earlier);
    this.resending.set(client, lease);
  }

  private expiry(): Failure {
    const { leaseMs } = this.manager.settings;
    return refusal(
      'SESSION_EXPIRED',
      `the client session has ended: the server keeps a silent one for ${leaseMs} ms, unless it needs its memory`,
    );
  }
}
