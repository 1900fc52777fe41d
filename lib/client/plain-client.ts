import type { PayloadFormat } from '../codec/format.js';
import type { RpcErrorCode } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { type CallPort, RemoteMethod } from '../dispatch/remote-method.js';
import { ObjectMethod } from '../objects/object-method.js';
import { Flag, type OutgoingCall } from '../session/outgoing-call.js';
import type { StoreTerms } from '../session/resends.js';
import { type Client, LinkedClient } from './client.js';
import type { Link } from './link.js';
import type { ClientSettings } from './options.js';
import type { ConnectionObserver } from './state.js';

/**
 * A plain client of one server, for a caller that has other servers to try.
 *
 * An attempt is an ordinary call on it, started with a method from `method`. The client retransmits it and keeps its
 * deadline, and it settles once, with an outcome that is true of this server.
 */
export interface PlainClient extends Client {
  /** The calls that have not settled. */
  readonly load: number;
  /** Why there is no connection, if that is known. */
  readonly trouble: Error | undefined;
  /** See `Link`. */
  readonly store: StoreTerms | undefined;
  /** Takes attempts whose method is not from `method`. */
  readonly port: CallPort;
  /** The `Target.peer` of the stubs for this server's objects. */
  readonly peer: object;
  /** Starts attempts, without the interceptors. Keep it for many, because each new one is declared to the server. */
  method(contract: Service, object: string, name: string): RemoteMethod;
  /** The unsettled attempts that may be abandoned and made elsewhere: they have not run, or a second run is harmless. */
  repeatableAttempts(): OutgoingCall[];
  /** Fails an attempt now, and tells the server to stop working on it. */
  abandon(attempt: OutgoingCall, code: RpcErrorCode, detail: string, cause?: unknown): void;
  abandonAll(code: RpcErrorCode, detail: string): void;
  /** A later call for its key has gone elsewhere. A retransmission may collect its result, but does not start it. */
  supersede(attempt: OutgoingCall): void;
  /** See `ResendingCaller`. */
  sendSettled(callNumber: number): boolean;
  /** See `Session`. */
  wake(): void;
  /** Cuts a long back-off short, because a call is waiting for this server. */
  reconnectSoon(): void;
}

/** Makes the plain clients of one dialect. */
export interface PlainClientFactory {
  readonly format: PayloadFormat;
  /** Begins to connect, and keeps trying until the client is closed. An attempt waits for the connection. */
  open(address: string, settings: ClientSettings, observer: ConnectionObserver): PlainClient;
}

export class LinkedPlainClient extends LinkedClient implements PlainClient {
  /** Begins to connect. */
  constructor(
    private readonly link: Link,
    observer: ConnectionObserver,
  ) {
    super(link);
    link.observer = observer;
    link.redialer.open();
  }

  get load(): number {
    return this.link.caller.outstanding;
  }

  get trouble(): Error | undefined {
    return this.link.trouble;
  }

  get store(): StoreTerms | undefined {
    return this.link.store;
  }

  get port(): CallPort {
    return this.link;
  }

  get peer(): object {
    return this.link.server;
  }

  method(contract: Service, object: string, name: string): RemoteMethod {
    const peer = this.link.server;
    return describe(contract.methods[name]).hasReferences
      ? new ObjectMethod(peer, contract, object, name)
      : new RemoteMethod(this.link, contract, object, name, peer.releaseUnread);
  }

  repeatableAttempts(): OutgoingCall[] {
    return this.link.caller.repeatableCalls();
  }

  abandon(attempt: OutgoingCall, code: RpcErrorCode, detail: string, cause?: unknown): void {
    this.link.caller.abandon(attempt, code, detail, cause);
  }

  abandonAll(code: RpcErrorCode, detail: string): void {
    this.link.caller.abandonAll(code, detail);
  }

  supersede(attempt: OutgoingCall): void {
    attempt.flags |= Flag.SUPERSEDED;
  }

  sendSettled(callNumber: number): boolean {
    return this.link.caller.sendSettled(callNumber);
  }

  wake(): void {
    this.link.session.wake();
  }

  reconnectSoon(): void {
    this.link.redialer.reconnectSoon();
  }

  override close(): Promise<void> {
    this.link.observer = undefined;
    return super.close();
  }
}
