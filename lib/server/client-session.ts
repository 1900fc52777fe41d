import type { Failure } from '../contract/errors.js';
import type { IdPrefixes } from '../session/call-id.js';
import type { Log } from '../session/log.js';
import type { AbortCode, Reply, Request } from '../session/messages.js';
import { Session, type SessionOwner, type SessionSettings, type SessionTerms } from '../session/session.js';
import { SlabStore } from '../session/slabs.js';
import { Account, type AccountHolder } from './account.js';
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

/** One client on the server: it joins that client's `Session` to the pipeline, and to the end of each turn. */
export class ClientSession implements CallSource, SessionOwner, AccountHolder, TurnMember {
  readonly session: Session;
  readonly account = new Account<AcceptedCall>(this);
  readonly store = new SlabStore();
  readonly callbacks: Session | undefined;
  private identity: unknown = undefined;
  private address: string | undefined = undefined;
  private isDue = false;

  /** @param onFlushed Called after each write. */
  constructor(
    readonly id: number,
    readonly idPrefixes: IdPrefixes,
    private readonly context: SessionContext,
    terms: SessionTerms,
    private readonly onFlushed: (() => void) | undefined,
  ) {
    this.session = new Session(context.settings, terms, this);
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
    return this.account.unstartedBytes;
  }

  get replyBytes(): number {
    return this.session.callee.replyBytes;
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
    const refused = pipeline.admission.checkDraining(target.outlastsDrain) ?? callee.checkCallsInFlight();
    if (refused !== undefined) return callee.refuse(request.xid, refused);
    const call = pipeline.open(this, target, request);
    call.entry = callee.begin(request.xid, call.ticket);
    pipeline.submit(call);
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

  onConnectionChange(): void {
    this.context.pipeline.sources.stateChanged(this);
  }

  scheduleEndTurn(): void {
    if (this.isDue) return;
    this.isDue = true;
    this.context.turns.add(this);
  }

  endTurn(): void {
    const { session } = this;
    const { pipeline } = this.context;
    pipeline.startHeld(this);
    session.endTurn();
    // This flush covers what was added above. A sink in memory may answer during it, and then needs another turn.
    this.isDue = false;
    session.flush();
    this.onFlushed?.();
    // The write may have made room.
    if (pipeline.admission.canStartHeld(this.account)) this.scheduleEndTurn();
  }
}
