import type { Failure } from '../contract/errors.js';
import { randomPrefixes } from '../session/call-id.js';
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

/**
 * The way in for calls that have no client session. They pass admission, the router and the interceptors like any
 * other, but have no reply window: whoever makes them does not retransmit. They cannot carry references.
 */
export class DirectSource implements CallSource, AccountHolder {
  readonly account: Account<AcceptedCall>;
  readonly idPrefixes = randomPrefixes();
  readonly callbacks = undefined;
  /** Its listeners take each reply at once. */
  readonly client = undefined;
  readonly isConnected = true;
  /** By ticket. */
  private readonly listeners = new Map<number, CallListener>();
  private callsMade = 0;

  constructor(
    readonly id: number,
    readonly principal: unknown,
    private readonly pipeline: CallPipeline,
  ) {
    this.account = pipeline.admission.openAccount(this);
  }

  /** Returns what cancels the call. */
  call(endpoint: Endpoint, request: Request, listener: CallListener): () => void {
    const { pipeline, listeners } = this;
    const refused = pipeline.admission.checkOpen(endpoint.outlastsDrain, request.intake);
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
    call.callNumber = ++this.callsMade;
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
    return listener;
  }
}
