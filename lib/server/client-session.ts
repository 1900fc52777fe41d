import type { Failure } from '../contract/errors.js';
import type { IdPrefixes } from '../session/call-id.js';
import type { Callee } from '../session/callee.js';
import type { Log } from '../session/log.js';
import type { AbortCode, Reply, Request } from '../session/messages.js';
import { Session, type SessionOwner, type SessionSettings, type SessionTerms } from '../session/session.js';
import type { Account, AccountHolder, ReplyHolder } from './admission/account.js';
import type { AcceptedCall, CallSource } from './call.js';
import type { CallPipeline } from './pipeline.js';
import { Endpoint } from './registry.js';
import type { TurnMember, Turns } from './turns.js';

/** What all the client sessions of a server share. */
export interface SessionContext {
  readonly settings: SessionSettings;
  readonly pipeline: CallPipeline;
  readonly turns: Turns;
  readonly log: Log;
}

/** What only a client session's dialect can do. */
export interface SessionControl {
  /** Closes its connection at once, if it has one. */
  disconnect(): void;
  /** Frees all of its replies, even if that ends it. */
  expel(): void;
  /** Called after each write. */
  onFlushed?(): void;
}

/** One client on the server: it joins that client's `Session` to the pipeline, and to the end of each turn. */
export class ClientSession implements CallSource, SessionOwner, AccountHolder, ReplyHolder, TurnMember {
  readonly session: Session;
  readonly account: Account<AcceptedCall>;
  readonly callbacks: Session | undefined;
  private identity: unknown = undefined;
  private address: string | undefined = undefined;
  private isDue = false;

  constructor(
    readonly id: number,
    readonly idPrefixes: IdPrefixes,
    private readonly context: SessionContext,
    terms: SessionTerms,
    private readonly control: SessionControl,
  ) {
    this.session = new Session(context.settings, terms, this);
    this.account = context.pipeline.admission.openAccount(this);
    this.callbacks = terms.dialect.callsBack ? this.session : undefined;
  }

  get principal(): unknown {
    return this.identity;
  }

  get serverAddress(): string | undefined {
    return this.address;
  }

  get isConnected(): boolean {
    return this.session.isAttached;
  }

  get unstartedBytes(): number {
    return this.account.requestBytes;
  }

  get client(): ReplyHolder {
    return this;
  }

  get replies(): Callee {
    return this.session.callee;
  }

  /** A connection has been accepted for this principal. */
  identify(principal: unknown, serverAddress: string | undefined): void {
    this.address = serverAddress;
    this.identity = principal;
    this.context.pipeline.sources.connectionChanged(this);
  }

  /**
   * Takes a request that is no duplicate.
   * @param target What it is for, or why that cannot be found.
   */
  accept(request: Request, target: Endpoint | Failure): void {
    const { callee } = this.session;
    const { pipeline } = this.context;
    if (!(target instanceof Endpoint)) return callee.refuse(request.xid, target);
    // A client that is at its limit must still hear that the server is going away.
    const refused =
      pipeline.admission.checkOpen(target.outlastsDrain, request.intake) ?? this.checkCallsInFlight(0);
    if (refused !== undefined) return callee.refuse(request.xid, refused);
    const call = pipeline.open(this, target, request);
    call.entry = callee.begin(request.xid, call.ticket);
    pipeline.submit(call, request.intake);
  }

  /**
   * A call that waits for a bound object counts only from its turn, so that a burst of calls which end at once is not
   * refused for being spread over several turns.
   */
  checkCallsInFlight(own: number): Failure | undefined {
    return this.session.callee.checkCallsInFlight(this.account.waitingFor(this.context.pipeline.local) + own);
  }

  reply(call: AcceptedCall, reply: Reply): readonly number[] | undefined {
    const { session } = this;
    // Without this, nobody would know of the error.
    if (reply.status < 0 && !session.dialect.describesErrors)
      this.context.log.write('warn', `${call.endpoint.label} failed with the classic status ${reply.status}`);
    return session.callee.reply(call.entry, call.ticket, reply);
  }

  fail(call: AcceptedCall, failure: Failure): void {
    this.session.callee.fail(call.entry, call.ticket, failure);
  }

  abort(ticket: number, code: AbortCode): void {
    this.context.pipeline.cancel(ticket, code);
  }

  checkReply(bytes: number): Failure | undefined {
    return this.context.pipeline.admission.checkReply(this.account, bytes);
  }

  observeConnection(): void {
    this.session.observeSink();
  }

  dropReplies(spareBytes: number, failure: Failure): number {
    const dropped = this.session.callee.dropKeptReplies(spareBytes, failure);
    this.session.flush();
    if (dropped > 0)
      this.context.log.write('warn', `${dropped} calls of a client failed: ${failure.detail}`, {
        session: this.id,
      });
    return dropped;
  }

  disconnect(): void {
    if (this.isConnected)
      this.context.log.write('warn', 'closed the connection of a client that left too many replies unread', {
        session: this.id,
      });
    this.control.disconnect();
  }

  expel(): void {
    this.control.expel();
  }

  onConnectionChange(): void {
    this.account.recount();
    this.context.pipeline.sources.stateChanged(this);
  }

  scheduleEndTurn(): void {
    if (this.isDue) return;
    this.isDue = true;
    this.context.turns.add(this);
  }

  endTurn(): void {
    const { session } = this;
    session.endTurn();
    // This flush covers what was added above. A sink in memory may answer during it, and then needs another turn.
    this.isDue = false;
    session.flush();
    this.control.onFlushed?.();
    this.account.recount();
  }
}
