import type { PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import { type Failure, refusal, type RpcErrorCode, toRpcError } from '../contract/errors.js';
import type { CallPort } from '../dispatch/remote-method.js';
import type { RemotePeer } from '../objects/remote-peer.js';
import { ClientCallIds } from '../session/call-id.js';
import { CalleeCounts } from '../session/callee.js';
import type { Caller } from '../session/caller.js';
import { Alarm, type Clock, type Timer } from '../session/clock.js';
import type { Dialect } from '../session/dialect.js';
import { type FrameReader, ProtocolError } from '../session/framing.js';
import type { AbortCode } from '../session/messages.js';
import { MAX_CREDIT_BYTES } from '../session/native/pdu.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import type { StoreTerms } from '../session/resends.js';
import { type ReadyConnection, Session, type SessionOwner } from '../session/session.js';
import { StateWatch } from '../session/state-watch.js';
import type { Connection, Dialer } from '../transport/connection.js';
import { Partition } from '../transport/partition.js';
import type { ClientLimits, ClientSettings } from './options.js';
import { Redialer, type RedialerListener } from './redialer.js';
import { Replayer } from './replayer.js';
import type { ReplyPoll } from './reply-poll.js';
import { Responder } from './responder.js';
import type { ClientState, ConnectionObserver } from './state.js';
import { CLOSE_MS, CUTS_IN_A_ROW, MAX_ATTEMPT_MS } from './timing.js';

/** The client's side of one dialect: how it begins and resumes a client session on each new connection. */
export interface ClientProtocol {
  readonly dialect: Dialect;
  readonly firstXid: number;
  /** For the PDUs of a new connection. */
  createReader(): FrameReader;
  /** A connection is up. This must lead to `Link.ready`, or to the connection's end. */
  greet(connection: Connection): void;
  /** The connection is gone. */
  disconnected(): void;
  /** The client is leaving, and this is its last chance to write. */
  sayGoodbye?(connection: Connection): void;
}

// Below this, a second write costs more than the overlap gains.
const LEAST_SPLIT_CALLS = 64;
const UNANSWERED = '. The port takes connections and says nothing: it may expect TLS or a WebSocket';
const CONGESTED_BYTES = 8 * 1024 * 1024;

/**
 * A client without its stubs. It keeps its `Session` attached to one connection after another, and writes what the
 * session has collected as each turn of the event loop ends.
 */
export class Link implements CallPort, SessionOwner, RedialerListener {
  readonly session: Session;
  /** The session's. */
  readonly caller: Caller;
  readonly redialer: Redialer;
  readonly responder: Responder;
  /** The server as a peer: it makes the stubs, and counts the references in both directions. */
  readonly server: RemotePeer;
  readonly partition = new Partition();
  readonly state = new StateWatch<ClientState>('connecting');
  readonly format: PayloadFormat;
  readonly limits: ClientLimits;
  readonly callIds: ClientCallIds;
  /** A client starts each call from its server as it arrives. */
  readonly unstartedBytes = 0;
  /** Why there is no connection, if that is known. */
  trouble: Error | undefined = undefined;
  /** From the last WELCOME, if calls to its stateful services are sent again. */
  store: StoreTerms | undefined = undefined;
  observer: ConnectionObserver | undefined = undefined;
  replyPoll: ReplyPoll | undefined = undefined;
  private readonly protocol: ClientProtocol;
  private readonly replayer: Replayer | undefined;
  private reader: FrameReader | undefined = undefined;
  /** Whether the last attempt got a connection, and not a byte on it. */
  private unanswered = false;
  /** Whether the server has said on this connection that it is shutting down. */
  private serverIsClosing = false;
  private awake = false;
  private callsThisTurn = 0;
  /**
   * When a whole batch has been answered and is being made again, the server has nothing to do meanwhile. So
   * the first half is written as soon as it is ready, and from then on the two sides work at the same time.
   */
  private halfBatch = 0;
  /** Held while the process must stay alive for this client. */
  private readonly keepAlive: Timer;
  private keptAlive = false;
  private downsInARow = 0;
  /** Fires when calls have waited too long for a connection. */
  private readonly reconnectDeadline: Alarm;
  private opening: ((failure?: Failure) => void) | undefined;
  private closing: Promise<void> | undefined;
  private onClosed: (() => void) | undefined;

  constructor(
    readonly address: string,
    dial: Dialer,
    readonly settings: ClientSettings,
    readonly clock: Clock,
    createProtocol: (link: Link) => ClientProtocol,
  ) {
    const { lossy } = settings;
    this.limits = settings.limits;
    this.callIds = settings.callIds ?? new ClientCallIds();
    this.protocol = createProtocol(this);
    const { dialect } = this.protocol;
    // Without a reply window, an old request would run again.
    this.replayer = lossy !== undefined && settings.retransmit ? new Replayer(lossy, dialect) : undefined;
    this.format = dialect.format;
    this.session = this.createSession();
    this.caller = this.session.caller;
    this.responder = new Responder(this, settings, () => this.scheduleEndTurn());
    this.server = this.responder.peer;
    this.reconnectDeadline = new Alarm(clock, () => this.giveUp());
    const dialer: Dialer = async (signal) => {
      const connection = await dial(signal);
      return this.partition.wrap(lossy?.wrap(connection, dialect.needsWholeWrites) ?? connection);
    };
    this.redialer = new Redialer(dialer, clock, MAX_ATTEMPT_MS, this);
    this.keepAlive = clock.after(Infinity, () => {});
  }

  /** Resolves when the first client session is ready. */
  open(): Promise<void> {
    const { connectTimeoutMs } = this.settings;
    return new Promise((resolve, reject) => {
      const timer = this.clock.after(connectTimeoutMs, () => {
        const why = this.trouble === undefined ? '' : ` (${this.trouble.message})`;
        const hint = this.unanswered ? UNANSWERED : '';
        this.opening?.(
          refusal(
            'UNAVAILABLE',
            `no client session within ${connectTimeoutMs} ms${why}${hint}`,
            this.trouble,
          ),
        );
      });
      timer.hold(true);
      this.opening = (failure) => {
        this.opening = undefined;
        timer.cancel();
        if (failure === undefined) return resolve();
        void this.close();
        reject(toRpcError(`Cannot connect to ${this.address}`, failure));
      };
      this.redialer.open();
    });
  }

  send(call: OutgoingCall, region: Region, start: number, end: number): void {
    if (this.closing !== undefined)
      return call.method.failed(call, refusal('CANCELLED', 'the client is closed'));
    const { session, caller } = this;
    if (!session.isAttached && caller.outstanding === 0) this.redialer.reconnectSoon();
    session.send(call, region, start, end);
    const isHalfBatchReady = ++this.callsThisTurn === this.halfBatch && caller.outstanding === this.halfBatch;
    if (isHalfBatchReady) session.flush();
  }

  cancel(call: OutgoingCall, reason: unknown): void {
    this.session.cancel(call, reason);
  }

  abort(ticket: number, code: AbortCode, wantsReply: boolean): void {
    this.responder.abort(ticket, code, wantsReply);
  }

  onConnectionChange(isConnected: boolean): void {
    this.server.setConnected(isConnected);
  }

  scheduleEndTurn(): void {
    if (this.awake) return;
    this.awake = true;
    this.clock.defer(this.endTurn);
  }

  /** The handshake is over, and calls may go. */
  ready(peer: Omit<ReadyConnection, 'sink'>): void {
    this.trouble = undefined;
    this.redialer.established();
    this.downsInARow = 0;
    this.serverIsClosing = false;
    this.reconnectDeadline.clear();
    this.settings.log.write('info', `connected to ${this.address}`);
    this.session.attach({ ...peer, sink: this.redialer.connection! });
    this.state.set('connected');
    this.opening?.();
    this.observer?.onConnected();
  }

  /** The server has refused a call because it is shutting down. Returns true if the call waits for the next server. */
  serverClosing(xid: number): boolean {
    if (!this.serverIsClosing) this.server.readAhead();
    this.serverIsClosing = true;
    this.observer?.onServerClosing();
    return this.settings.outlastsShutdown && this.caller.putBack(xid);
  }

  /** The client session is over. See `Session.restart`. */
  endSession(code: RpcErrorCode, detail: string, runAnew: boolean, lastReceived?: number): void {
    this.replayer?.forget();
    this.settings.log.write('warn', `the client session with ${this.address} ended: ${detail}`, { code });
    this.session.restart(code, detail, runAnew, lastReceived);
    this.server.sessionEnded();
    this.observer?.onSessionEnded();
  }

  /** The server will not have this client, and trying again at once would not change that. */
  rejected(failure: Failure): void {
    this.opening?.(failure);
    this.observer?.onRejected(failure);
    this.caller.abandonAll(failure.code, failure.detail, failure.cause);
    this.redialer.drop(new Error(failure.detail));
  }

  /**
   * The program is about to be frozen or discarded, and gets no further turn. It ends its client session now, and dials
   * no more until `resume`. Without a connection it cannot tell the server, and so keeps the client session.
   */
  suspend(reason: string): void {
    if (this.closing !== undefined) return;
    const { session, redialer } = this;
    if (session.isAttached) {
      session.endTurn();
      session.flush();
      this.protocol.sayGoodbye?.(redialer.connection!);
      this.endSession('SESSION_EXPIRED', reason, true);
    }
    redialer.stop();
    redialer.drop(new Error(reason));
  }

  resume(): void {
    if (this.closing === undefined) this.redialer.resume();
  }

  close(): Promise<void> {
    if (this.closing !== undefined) return this.closing;
    // Set first, because the listeners that run below may close the client too.
    let resolve: () => void;
    const closing = (this.closing = new Promise((done) => (resolve = done)));
    const { redialer } = this;
    const connection = this.session.isAttached ? redialer.connection : undefined;
    this.session.close('CANCELLED', 'the client was closed');
    this.server.sessionEnded();
    this.responder.stop();
    this.reconnectDeadline.clear();
    redialer.stop();
    this.state.set('closed');
    const timer = this.clock.after(CLOSE_MS, () =>
      redialer.drop(new Error('the server did not close its end')),
    );
    timer.hold(true);
    this.onClosed = () => {
      timer.cancel();
      this.keepAlive.cancel();
      resolve();
    };
    if (connection === undefined) {
      redialer.drop(new Error('the client was closed'));
      this.onClosed();
      return closing;
    }
    this.protocol.sayGoodbye?.(connection);
    connection.end();
    return closing;
  }

  onOpen(connection: Connection): void {
    this.unanswered = true;
    this.reader = this.protocol.createReader();
    this.protocol.greet(connection);
  }

  onData(region: Region, start: number, end: number): void {
    if (this.closing !== undefined) return;
    this.unanswered = false;
    this.replyPoll?.heard();
    try {
      this.reader!.push(region, start, end);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.rejected(refusal('PROTOCOL_ERROR', `what the server sent is not this protocol: ${error.message}`));
    }
  }

  onDrain(): void {
    this.session.drained();
  }

  onDown(error: Error, opened: boolean): void {
    if (this.closing === undefined)
      this.settings.log.write(
        this.session.isAttached ? 'warn' : 'debug',
        `no connection to ${this.address}: ${error.message}`,
      );
    this.trouble = error;
    this.unanswered &&= opened;
    if (this.state.current === 'connected') this.state.set('reconnecting', error);
    this.reader = undefined;
    this.session.detach(error);
    this.protocol.disconnected();
    if (!this.settings.retransmit) {
      this.endSession('UNAVAILABLE', `the connection broke, and retransmit is off (${error.message})`, false);
    }
    const refused = !opened || ++this.downsInARow > CUTS_IN_A_ROW;
    // A server that will not have a client's certificate closes each connection, and may not say why.
    if ((!opened || (refused && this.settings.tls !== undefined)) && !this.settings.waitsForServer)
      this.opening?.(refusal('UNAVAILABLE', error.message, error));

    this.observer?.onDisconnected(refused, opened);
    if (refused && this.settings.reconnectTimeoutMs === 0) this.giveUp();
    this.scheduleEndTurn();
    this.onClosed?.();
  }

  private createSession(): Session {
    const { clock, limits } = this;
    const { dialect, firstXid } = this.protocol;
    const settings = {
      self: 'client',
      peer: 'server',
      clock,
      salt: (clock.random() * 2 ** 32) | 1,
      counts: new CalleeCounts(),
      maxCallsInFlight: limits.maxCallsInFlight,
      maxRepeatedBytes: Infinity,
      creditBytes: MAX_CREDIT_BYTES,
      congestedBytes: CONGESTED_BYTES,
      callLimit: { name: 'maxQueuedBytes', bytes: limits.maxQueuedBytes },
      holdsOutbox: true,
      onAnswered: this.replayer?.onAnswered,
    };
    return new Session(
      settings,
      { dialect, firstXid, peerFirstXid: 1, keepsReplies: this.settings.retransmit },
      this,
    );
  }

  private giveUp(): void {
    this.observer?.onReconnectTimeout();
    const why = this.trouble === undefined ? '' : ` (${this.trouble.message})`;
    const { reconnectTimeoutMs, statefulCallsWait = false } = this.settings;
    const detail = this.session.isAttached ? 'the server is shutting down' : `there is no connection${why}`;
    const oldest = this.caller.abandonMadeBy(
      this.clock.now() - reconnectTimeoutMs,
      { code: 'UNAVAILABLE', detail, cause: this.trouble },
      statefulCallsWait,
    );
    if (reconnectTimeoutMs > 0) this.reconnectDeadline.fireBy(oldest + reconnectTimeoutMs);
  }

  private readonly endTurn = (): void => {
    const { session, caller } = this;
    session.endTurn();
    if (session.isAttached) this.replayer?.maybeRepeat(caller);
    // This flush covers what was added above. A sink in memory may answer during it, and then needs another turn.
    this.awake = false;
    session.flush();
    const { outstanding } = caller;
    this.replyPoll?.endTurn(this.callsThisTurn > 0, outstanding);
    this.callsThisTurn = 0;
    this.halfBatch = outstanding >= LEAST_SPLIT_CALLS ? outstanding >> 1 : 0;
    const busy = outstanding > 0 || this.responder.isCallable;
    if (busy !== this.keptAlive) this.keepAlive.hold((this.keptAlive = busy));
    if (!caller.awaitsReceiver || this.settings.reconnectTimeoutMs === 0) return;
    if (outstanding === 0) this.reconnectDeadline.clear();
    else this.reconnectDeadline.fireWithin(this.settings.reconnectTimeoutMs);
  };
}
