import type { Failure } from '../contract/errors.js';
import { type IdPrefixes, randomPrefixes } from '../session/call-id.js';
import type { Reply, Request } from '../session/messages.js';
import type { Account, AccountHolder } from './admission/account.js';
import type { AcceptedCall, CallSource } from './call.js';
import type { CallPipeline } from './pipeline.js';
import type { Endpoint } from './registry.js';

/** Hears how one call ended, once, and perhaps before `DirectSource.call` returns. */
export interface CallListener {
  onReply(reply: Reply): void;
  /** The call ended without a reply from its thread. */
  onFailure(failure: Failure): void;
}

export interface DirectTerms {
  /** What the ids of its calls begin with, if they are numbered elsewhere. */
  readonly idPrefix?: string;
  /** Whether a server that is shutting down still takes its calls. */
  readonly outlastsDrain?: boolean;
  /** See `IdPrefixes`. */
  readonly isMember?: boolean;
}

/**
 * The way in for calls that have no client session. They pass admission, the router and the interceptors like any
 * other, but have no reply window: whoever makes them does not retransmit. They give no references, and nothing can
 * call them back.
 */
export class DirectSource implements CallSource, AccountHolder {
  readonly account: Account<AcceptedCall>;
  readonly idPrefixes: IdPrefixes;
  readonly callbacks = undefined;
  /** Its listeners take each reply at once. */
  readonly client = undefined;
  readonly isConnected = true;
  /** By ticket. */
  private readonly listeners = new Map<number, CallListener>();
  private callsMade = 0;
  private isClosing = false;

  constructor(
    readonly id: number,
    public principal: unknown,
    private readonly pipeline: CallPipeline,
    private readonly terms: DirectTerms,
  ) {
    const prefixes = randomPrefixes();
    this.idPrefixes = { ...prefixes, client: terms.idPrefix ?? prefixes.client, isMember: terms.isMember };
    this.account = pipeline.admission.openAccount(this);
  }

  get isIdle(): boolean {
    return this.listeners.size === 0;
  }

  /** Returns what cancels the call. */
  call(endpoint: Endpoint, request: Request, listener: CallListener): () => void {
    const { pipeline, listeners } = this;
    const refused = pipeline.admission.checkOpen(
      this.terms.outlastsDrain ?? endpoint.outlastsDrain,
      request.intake,
    );
    if (refused !== undefined) {
      listener.onFailure(refused);
      return () => {};
    }
    pipeline.noteArrival();
    const call = pipeline.open(this, endpoint, request);
    const { ticket } = call;
    // A copy, because a listener may serve many calls, and a ticket is used again.
    const own: CallListener = {
      onReply: (reply) => listener.onReply(reply),
      onFailure: (failure) => listener.onFailure(failure),
    };
    call.callNumber ||= ++this.callsMade;
    call.xid = call.callNumber | 0;
    listeners.set(ticket, own);
    pipeline.submit(call, request.intake);
    return () => void (listeners.get(ticket) === own && pipeline.cancel(ticket, 'CANCELLED'));
  }

  /** Aborts the calls that have not ended. Their listeners still hear how they do. */
  close(): void {
    for (const ticket of this.listeners.keys()) this.pipeline.cancel(ticket, 'SESSION_EXPIRED');
    this.pipeline.sourceEnded(this);
  }

  /** It makes no more calls, and closes once those that it has made have ended. */
  closeWhenIdle(): void {
    if (this.isIdle) this.close();
    else this.isClosing = true;
  }

  reply(call: AcceptedCall, reply: Reply): undefined {
    this.takeListener(call).onReply(reply);
  }

  fail(call: AcceptedCall, failure: Failure): void {
    this.takeListener(call).onFailure(failure);
  }

  scheduleEndTurn(): void {
    this.pipeline.scheduleEndTurn();
  }

  private takeListener({ ticket }: AcceptedCall): CallListener {
    const listener = this.listeners.get(ticket)!;
    this.listeners.delete(ticket);
    if (this.isClosing && this.isIdle) this.close();
    return listener;
  }
}
