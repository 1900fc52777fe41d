import type { Failure } from '../contract/errors.js';
import type { AbortCode } from '../dispatch/context.js';
import { Callee, type Duplicates, type ReplyWire } from '../session/callee.js';
import { ProtocolError } from '../session/framing.js';
import { Outbox } from '../session/outbox.js';
import { ReplyWindow } from '../session/reply-window.js';
import { SlabStore } from '../session/slabs.js';
import { CallQueue } from '../shard/queued-call.js';
import type { Connection } from '../transport/connection.js';
import type { BackChannel } from './back-channel.js';
import type { ServerCall } from './call.js';
import type { ServerLimits } from './options.js';

export interface SessionHost {
  readonly duplicates: Duplicates;
  /** Odd, and secret. */
  readonly salt: number;
  /** Has the session served and flushed at the end of this turn. */
  touch(session: ClientSession): void;
  abandoned(ticket: number, code: AbortCode): void;
}

export interface SessionTerms {
  readonly wire: ReplyWire;
  /** The xid before the client's first. */
  readonly floor: number;
  readonly keepsReplies: boolean;
  /** The client's limit. */
  readonly maxFrameBytes: number;
  readonly onFlushed?: () => void;
}

// Few sessions ever hold a call. The others look at this queue, which stays empty and in the processor's cache.
const NONE_HELD = new CallQueue<ServerCall>();

/** What the server remembers of one client, across its connections. */
export class ClientSession extends Callee {
  readonly maxFrameBytes: number;
  /** The newest connection, which gets the replies. */
  connection: Connection | undefined = undefined;
  /** What the connection had not yet sent at the last flush. */
  unsentBytes = 0;
  dirty = false;
  ended = false;
  silentMs = 0;
  /** How often its xids have wrapped. */
  lap = 0;
  /** Whether the shards may remember it, and so must hear when it ends. */
  hasPeers = false;
  /** Whether it may have references, and so must hear when a shard dies. */
  usesReferences = false;
  backChannel: BackChannel | undefined = undefined;
  principal: unknown = undefined;
  /** The shards that have been told the principal. */
  introducedTo: Set<object> | undefined = undefined;
  /** Whether `onFlushed` is wanted whenever `queuedCost` falls. */
  watchesQueue = false;
  private readonly onFlushed: (() => void) | undefined;

  /** Calls that wait until the client has taken more of its replies. */
  held = NONE_HELD;
  readonly store = new SlabStore();
  /** Its unanswered calls and their cost, and the cost of those that have not started. */
  calls = 0;
  cost = 0;
  queuedCost = 0;
  /** The replies expected from calls that are on their way to a handler, and from those started in this period. */
  queuedEstimate = 0;
  startedEstimate = 0;
  period = 0;

  constructor(
    readonly id: number,
    private readonly host: SessionHost,
    terms: SessionTerms,
  ) {
    const abandoned = (ticket: number): void =>
      host.abandoned(ticket, this.ended ? 'SESSION_EXPIRED' : 'CANCELLED');
    const window = new ReplyWindow(terms.floor, abandoned, host.salt);
    super(terms.wire, window, new Outbox(), host.duplicates, terms.keepsReplies);
    this.outbox.owner = this;
    this.maxFrameBytes = terms.maxFrameBytes;
    this.onFlushed = terms.onFlushed;
  }

  get canBeCalled(): boolean {
    return this.wire.ordered;
  }

  /** The replies that the client can free by itself. A classic one cannot, and those are dropped instead. */
  get keptBytes(): number {
    return this.wire.ordered ? this.outbox.heldBytes : this.outbox.pendingBytes;
  }

  /** Memory that replies take now, or soon will. */
  get replyPressure(): number {
    return this.keptBytes + this.unsentBytes + this.queuedEstimate + this.startedEstimate;
  }

  /** Duplicates, refusals and pings are answered whatever the pressure, so a client that abuses them is cut off. */
  checkBacklog({ maxKeptReplyBytes, maxFrameBytes }: ServerLimits): void {
    if (this.outbox.pendingBytes + this.unsentBytes > 2 * (maxKeptReplyBytes + maxFrameBytes)) {
      throw new ProtocolError('the client reads no replies');
    }
  }

  /** Answers a new request without running it. The answer is kept, so that a duplicate gets the same one. */
  refuse(xid: number, failure: Failure): void {
    this.fail(this.begin(xid, 0), xid, failure);
  }

  hold(call: ServerCall): void {
    if (this.held === NONE_HELD) this.held = new CallQueue();
    this.held.push(call);
  }

  wake(): void {
    this.host.touch(this);
  }

  flush(): void {
    this.outbox.flush(this.connection);
    this.unsentBytes = this.connection?.unsentBytes ?? 0;
    this.onFlushed?.();
  }
}
