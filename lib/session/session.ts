import type { Region } from '../codec/region.js';
import { type Failure, refusal, type RpcErrorCode } from '../contract/errors.js';
import { Callee, type CalleeListener, type CalleeSettings, type CalleeTerms } from './callee.js';
import { Caller, type CallerSettings } from './caller.js';
import type { Dialect } from './dialect.js';
import type { AbortCode } from './messages.js';
import { type ByteSink, Outbox } from './outbox.js';
import type { OutgoingCall } from './outgoing-call.js';
import type { RequestWriter } from './request-writer.js';

/** What all the sessions of one end have in common. */
export interface SessionSettings extends CalleeSettings, CallerSettings {
  /** With this much unsent, this end's calls wait where they can still be cancelled. */
  readonly congestedBytes: number;
}

export interface SessionTerms extends CalleeTerms {
  /** Of this end's own calls. */
  readonly firstXid: number;
}

/** The end that has a session. */
export interface SessionOwner extends CalleeListener {
  /** Has `endTurn` and `flush` called at the end of this turn of the event loop. */
  scheduleEndTurn(): void;
  /** How much of the peer's requests has arrived and has not started. */
  readonly unstartedBytes: number;
  /** The session has got a connection, or is without one. It may hear the same twice. */
  onConnectionChange?(isConnected: boolean): void;
}

/** A connection whose handshake is over. */
export interface ReadyConnection {
  readonly sink: ByteSink;
  /** The peer's limit. */
  readonly maxFrameBytes: number;
  /** Makes what writes this end's calls there. Without it, this end only answers. */
  readonly createWriter?: (outbox: Outbox) => RequestWriter;
}

/**
 * The calls between one client and one server, in both directions, over any number of connections one after another.
 * Each end has one, and it is the same on both. It does no I/O: a dialect's reader hands it what has arrived, and what
 * it has to say collects in an outbox until `flush`.
 */
export class Session {
  readonly dialect: Dialect;
  private readonly outbox: Outbox;
  private ownCallee: Callee;
  /** Made by the first call, because most servers never call a client, and it would be most of a session's memory. */
  private ownCaller: Caller | undefined = undefined;
  private sink: ByteSink | undefined = undefined;
  private writer: RequestWriter | undefined = undefined;
  /** What `Caller.issued` was at the last write. */
  private issuedAtFlush = 0;
  /** Set once it is closed. */
  private closure: Failure | undefined = undefined;

  constructor(
    private readonly settings: SessionSettings,
    private readonly terms: SessionTerms,
    private readonly owner: SessionOwner,
  ) {
    this.dialect = terms.dialect;
    this.outbox = new Outbox(owner);
    this.ownCallee = this.createCallee();
  }

  /** The half that answers the peer's calls. */
  get callee(): Callee {
    return this.ownCallee;
  }

  /** The half that makes this end's calls. */
  get caller(): Caller {
    return this.ownCaller ?? this.createCaller();
  }

  get hasCalled(): boolean {
    return this.ownCaller !== undefined;
  }

  get isAttached(): boolean {
    return this.sink !== undefined;
  }

  /** Whether the next `flush` has something to write. */
  get hasOutput(): boolean {
    return this.outbox.pendingBytes > 0;
  }

  get isClosed(): boolean {
    return this.closure !== undefined;
  }

  /** The memory of the PDUs that have been written, and are kept in case they must be sent again. */
  get writtenBytes(): number {
    return this.outbox.heldBytes - this.outbox.pendingBytes;
  }

  /** Makes a call. It takes a copy of the payload, or the whole region if that is disposable. */
  send(call: OutgoingCall, region: Region, start: number, end: number): void {
    if (this.closure === undefined) this.caller.start(call, region, start, end);
    else call.method.failed(call, this.closure);
  }

  cancel(call: OutgoingCall, reason: unknown): void {
    this.caller.abandon(call, 'CANCELLED', 'its signal was aborted', reason);
  }

  /** Asks the peer for a sign of life, and tells it which calls have settled. */
  ping(): void {
    this.ownCaller?.acknowledgeSettled();
    this.writer?.sendPing?.(false);
  }

  /** See `RequestWriter.sendWake`. Without a connection it does nothing. */
  wake(): void {
    this.writer?.sendWake?.();
  }

  /** @param isProbe The peer is out of credit, and wants to know how much of it is really in use. */
  answerPing(isProbe: boolean): void {
    this.writer?.sendPong?.(isProbe, this.owner.unstartedBytes);
  }

  /** Goes on over this connection. The calls that have not settled are sent again. */
  attach({ sink, maxFrameBytes, createWriter }: ReadyConnection): void {
    this.sink = sink;
    this.writer = createWriter?.(this.outbox);
    this.ownCallee.setPeerMaxFrameBytes(maxFrameBytes);
    this.owner.onConnectionChange?.(true);
    if (this.ownCaller === undefined || this.writer === undefined) return;
    // Replies go first, or the release of a reference could overtake the reply that hands it back to its owner.
    this.ownCallee.replayAll();
    this.ownCaller.attach(this.writer);
  }

  /** The connection is gone. What was not yet written means nothing on another one, and is dropped. */
  detach(reason?: Error): void {
    this.sink = this.writer = undefined;
    this.ownCaller?.detach(this.issuedAtFlush, reason);
    this.flush();
    if (this.closure === undefined) this.owner.onConnectionChange?.(false);
  }

  /** Everything written so far has left. */
  drained(): void {
    this.observeSink();
    this.ownCaller?.setCongested(false);
    this.owner.scheduleEndTurn();
  }

  /** Finds out how much of what was written has left. A flush does so too. */
  observeSink(): void {
    this.outbox.observe(this.sink);
  }

  /** Sends the calls that waited for credit, and an acknowledgement if one is due. */
  endTurn(): void {
    if (this.closure === undefined) this.ownCaller?.endTurn();
  }

  /** Writes what has collected, as one write. */
  flush(): void {
    const { ownCaller, outbox } = this;
    if (ownCaller !== undefined) this.issuedAtFlush = ownCaller.issued;
    outbox.flush(this.sink);
    ownCaller?.setCongested(outbox.unsentBytes > this.settings.congestedBytes);
  }

  /**
   * The peer has forgotten this session, and the next `attach` begins another in its place. `Caller.endSession` says
   * which of this end's calls go on there. The peer's calls are aborted.
   */
  restart(code: RpcErrorCode, detail: string, runAnew: boolean, lastReceived?: number): void {
    const old = this.ownCallee;
    this.sink = this.writer = undefined;
    this.ownCallee = this.createCallee();
    this.ownCaller?.endSession(code, detail, runAnew, lastReceived);
    old.close('CANCELLED');
    this.flush();
  }

  /** Fails this end's calls, also later ones, aborts the peer's, and writes what is left. */
  close(code: RpcErrorCode & AbortCode, detail: string): void {
    this.closure = refusal(code, detail);
    this.ownCallee.close(code);
    this.ownCaller?.close(code, detail);
    this.flush();
    this.detach();
  }

  private createCallee(): Callee {
    return new Callee(this.settings, this.terms, this.outbox, this.owner);
  }

  private createCaller(): Caller {
    const caller = (this.ownCaller = new Caller(this.settings, this.terms.firstXid, this.outbox, this.owner));
    if (this.writer !== undefined) caller.attach(this.writer);
    return caller;
  }
}
