import type { Region } from '../codec/region.js';
import { refusal } from '../contract/errors.js';
import { Caller, type CallerHost } from '../session/caller.js';
import type { Clock } from '../session/clock.js';
import { NativeWriter } from '../session/native/writer.js';
import type { Outbox } from '../session/outbox.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import type { ServerSettings } from './options.js';

/** As much of a client session as it needs. */
interface Session {
  readonly outbox: Outbox;
  readonly maxFrameBytes: number;
  readonly unsentBytes: number;
  readonly ended: boolean;
  readonly canBeCalled: boolean;
}

export const SESSION_OVER = refusal('SESSION_EXPIRED', 'its client session has ended');
const NOT_CALLABLE = refusal('UNAVAILABLE', 'the classic dialect has no calls to a client');

/** The server's calls to one client, from whichever thread. */
export class BackChannel implements CallerHost {
  readonly holdsOutbox = false;
  readonly trouble = undefined;
  readonly onAnswered = undefined;
  readonly caller: Caller;
  readonly outbox: Outbox;
  readonly maxQueuedBytes: number;

  constructor(
    private readonly session: Session,
    private readonly settings: ServerSettings,
    readonly clock: Clock,
    readonly wake: () => void,
  ) {
    this.outbox = session.outbox;
    this.maxQueuedBytes = settings.limits.maxKeptReplyBytes;
    this.caller = new Caller(this, 1);
  }

  send(call: OutgoingCall, region: Region, start: number, end: number): void {
    if (this.session.ended) call.route.failed(call, SESSION_OVER);
    else if (!this.session.canBeCalled) call.route.failed(call, NOT_CALLABLE);
    else this.caller.start(call, region, start, end);
  }

  cancel(call: OutgoingCall, reason: unknown): void {
    this.caller.abandon(call, 'CANCELLED', 'its signal was aborted', reason);
  }

  attach(): void {
    this.caller.attach(new NativeWriter(this.outbox, this.settings.creditBytes, this.session.maxFrameBytes));
  }

  endTurn(): void {
    this.caller.congested = this.session.unsentBytes > this.settings.creditBytes;
    this.caller.endTurn();
  }

  sessionEnded(): void {
    this.caller.close(SESSION_OVER.code, SESSION_OVER.detail);
  }
}
