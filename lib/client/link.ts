import type { PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import { type Failure, refusal, type RpcErrorCode, toRpcError } from '../contract/errors.js';
import { Caller, type CallerHost, type RequestWriter } from '../session/caller.js';
import { Alarm, type Clock, type Timer } from '../session/clock.js';
import { FrameDecoder, type FrameSink, ProtocolError } from '../session/framing.js';
import { Outbox } from '../session/outbox.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import type { Dialer } from '../transport/connection.js';
import { Partition } from '../transport/partition.js';
import { Redialer, type RedialerListener } from './redialer.js';
import type { ClientLimits, ClientSettings } from './options.js';
import { Replayer } from './replayer.js';
import type { ReplyPoll } from './reply-poll.js';
import { Responder, type ResponderHost } from './responder.js';
import { type ConnectionObserver, StateWatch } from './state.js';
import { CLOSE_MS, CUTS_IN_A_ROW, MAX_ATTEMPT_MS } from './timing.js';

/** What one dialect says on a client's connections. */
export interface Handshake extends FrameSink {
  readonly format: PayloadFormat;
  readonly firstXid: number;
  readonly minFrameBytes: number;
  readonly maxFrameBytes: number;
  /** See `FrameDecoder`. */
  readonly aligned: boolean;
  /** A connection is up. It must lead to `Link.ready` or to `Link.drop`. */
  greet(): void;
  /** The connection is gone. */
  disconnected(): void;
  /** The client is closing, and this is its last chance to write. */
  sayGoodbye(): void;
}

// Below this, a second write costs more than the overlap gains.
const LEAST_SPLIT_CALLS = 64;
// With this much unsent, calls wait where they can still be cancelled.
const CONGESTED_BYTES = 8 * 1024 * 1024;

/** A client without its stubs: one client session at a time, over one connection at a time. */
export class Link implements ResponderHost, CallerHost, RedialerListener {
  readonly outbox: Outbox = new Outbox(this);
  readonly caller: Caller;
  readonly redialer: Redialer;
  readonly responder: Responder;
  readonly holdsOutbox = true;
  readonly partition = new Partition();
  readonly state = new StateWatch();
  readonly format: PayloadFormat;
  readonly limits: ClientLimits;
  readonly maxQueuedBytes: number;
  readonly onAnswered: ((call: OutgoingCall) => void) | undefined;
  trouble: Error | undefined;
  observer: ConnectionObserver | undefined = undefined;
  replyPoll: ReplyPoll | undefined = undefined;
  /** Whether any bytes have come since this was last cleared. */
  heard = false;
  private readonly handshake: Handshake;
  private readonly replayer: Replayer | undefined;
  private decoder: FrameDecoder | undefined;
  private wire: RequestWriter | undefined;
  private awake = false;
  private callsThisTurn = 0;
  private issuedAtWrite = 0;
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
    createHandshake: (link: Link) => Handshake,
  ) {
    const { lossy } = settings;
    this.limits = settings.limits;
    this.maxQueuedBytes = settings.limits.maxQueuedBytes;
    // Without a reply window, an old request would run again.
    this.replayer = lossy !== undefined && settings.retransmit ? new Replayer(lossy) : undefined;
    this.onAnswered = this.replayer?.onAnswered;
    this.handshake = createHandshake(this);
    this.format = this.handshake.format;
    this.responder = new Responder(this);
    this.reconnectDeadline = new Alarm(clock, () => this.giveUp());
    this.caller = new Caller(this, this.handshake.firstXid);
    const dialer: Dialer = async (signal) => {
      const connection = await dial(signal);
      return this.partition.wrap(lossy?.wrap(connection, settings.dialect === 'classic') ?? connection);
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
        this.opening?.(
          refusal('UNAVAILABLE', `no client session within ${connectTimeoutMs} ms${why}`, this.trouble),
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
      return call.route.failed(call, refusal('CANCELLED', 'the client is closed'));
    if (this.wire === undefined && this.caller.outstanding === 0) this.redialer.reconnectSoon();
    this.caller.start(call, region, start, end);
    if (++this.callsThisTurn === this.halfBatch && this.caller.outstanding === this.halfBatch) this.write();
  }

  cancel(call: OutgoingCall, reason: unknown): void {
    this.caller.abandon(call, 'CANCELLED', 'its signal was aborted', reason);
  }

  wake(): void {
    if (this.awake) return;
    this.awake = true;
    this.clock.defer(this.endTurn);
  }

  /** The handshake is over, and calls may go. */
  ready(wire: RequestWriter): void {
    this.wire = wire;
    this.trouble = undefined;
    this.redialer.established();
    this.downsInARow = 0;
    this.reconnectDeadline.clear();
    this.responder.attached();
    this.settings.log.write('info', `connected to ${this.address}`);
    this.caller.attach(wire);
    this.state.set('connected');
    this.opening?.();
    this.observer?.onConnected();
  }

  /** The server has refused a call because it is shutting down. Returns true if the call waits for the next server. */
  serverClosing(xid: number): boolean {
    this.observer?.onServerClosing();
    return this.settings.outlastsShutdown === true && this.caller.putBack(xid);
  }

  /** The client session is over. See `Caller.endSession`. */
  endSession(code: RpcErrorCode, detail: string, runAnew: boolean, lastReceived?: number): void {
    this.wire = undefined;
    this.replayer?.forget();
    this.settings.log.write('warn', `the client session with ${this.address} ended: ${detail}`, { code });
    this.caller.endSession(code, detail, runAnew, lastReceived);
    this.responder.sessionEnded();
  }

  /** The server will not have this client, and trying again at once would not change that. */
  rejected(failure: Failure): void {
    this.opening?.(failure);
    this.observer?.onRejected(failure);
    this.caller.abandonAll(failure.code, failure.detail, failure.cause);
    this.redialer.drop(new Error(failure.detail));
  }

  close(): Promise<void> {
    if (this.closing !== undefined) return this.closing;
    // Set first, because the listeners that run below may close the client too.
    let resolve: () => void;
    const closing = (this.closing = new Promise((done) => (resolve = done)));
    const { redialer } = this;
    this.caller.close('CANCELLED', 'the client was closed');
    this.responder.sessionEnded();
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
    if (this.wire === undefined) {
      redialer.drop(new Error('the client was closed'));
      this.onClosed();
      return closing;
    }
    this.wire = undefined;
    this.handshake.sayGoodbye();
    this.write();
    redialer.connection?.end();
    return closing;
  }

  onOpen(): void {
    const { handshake } = this;
    this.decoder = new FrameDecoder(
      handshake,
      handshake.minFrameBytes,
      handshake.maxFrameBytes,
      handshake.aligned,
    );
    this.outbox.flush(undefined);
    handshake.greet();
  }

  onData(region: Region, start: number, end: number): void {
    if (this.closing !== undefined) return;
    this.heard = true;
    this.replyPoll?.heard();
    try {
      this.decoder!.push(region, start, end);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.rejected(refusal('PROTOCOL_ERROR', `what the server sent is not this protocol: ${error.message}`));
    }
  }

  onDrain(): void {
    this.caller.congested = false;
    this.wake();
  }

  onDown(error: Error, opened: boolean): void {
    if (this.closing === undefined)
      this.settings.log.write(
        this.wire === undefined ? 'debug' : 'warn',
        `no connection to ${this.address}: ${error.message}`,
      );
    this.trouble = error;
    if (this.state.current === 'connected') this.state.set('reconnecting', error);
    this.wire = this.decoder = undefined;
    this.caller.detach(this.issuedAtWrite);
    this.handshake.disconnected();
    if (!this.settings.retransmit) {
      this.endSession('UNAVAILABLE', `the connection broke, and retransmit is off (${error.message})`, false);
    }
    const refused = !opened || ++this.downsInARow > CUTS_IN_A_ROW;
    // A server that will not have a client's certificate closes each connection, and may not say why.
    if ((!opened || (refused && this.settings.tls !== undefined)) && !this.settings.waitsForServer)
      this.opening?.(refusal('UNAVAILABLE', error.message, error));

    this.observer?.onDisconnected(refused, opened);
    if (refused && this.settings.reconnectTimeoutMs === 0) this.giveUp();
    this.wake();
    this.onClosed?.();
  }

  private giveUp(): void {
    this.observer?.onReconnectTimeout();
    const why = this.trouble === undefined ? '' : ` (${this.trouble.message})`;
    const { reconnectTimeoutMs } = this.settings;
    const oldest = this.caller.abandonMadeBy(
      this.clock.now() - reconnectTimeoutMs,
      'UNAVAILABLE',
      `there is no connection${why}`,
      this.trouble,
    );
    if (reconnectTimeoutMs > 0) this.reconnectDeadline.fireBy(oldest + reconnectTimeoutMs);
  }

  private readonly endTurn = (): void => {
    const { caller, wire } = this;
    if (this.closing === undefined) {
      caller.endTurn();
      if (wire !== undefined) this.replayer?.maybeResend(wire, () => caller.acknowledge());
    }
    this.awake = false;
    this.write();
    const { outstanding } = caller;
    this.replyPoll?.endTurn(this.callsThisTurn > 0, outstanding);
    this.callsThisTurn = 0;
    this.halfBatch = outstanding >= LEAST_SPLIT_CALLS ? outstanding >> 1 : 0;
    const busy = outstanding > 0 || this.responder.isCallable;
    if (busy !== this.keptAlive) this.keepAlive.hold((this.keptAlive = busy));
    if (wire !== undefined || this.settings.reconnectTimeoutMs === 0) return;
    if (outstanding === 0) this.reconnectDeadline.clear();
    else this.reconnectDeadline.fireWithin(this.settings.reconnectTimeoutMs);
  };

  private write(): void {
    const { connection } = this.redialer;
    this.issuedAtWrite = this.caller.issued;
    this.outbox.flush(connection);
    this.caller.congested = connection !== undefined && connection.unsentBytes > CONGESTED_BYTES;
  }
}
