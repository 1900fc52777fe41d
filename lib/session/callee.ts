import { type CodecLimits, PAYLOAD_START, Writer } from '../codec/writer.js';
import type { PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import type { Failure } from '../contract/errors.js';
import { Extras } from './native/bodies.js';
import type { Outbox } from './outbox.js';
import { NO_ENTRY, type ReplyWindow } from './reply-window.js';
import { SlabStore } from './slabs.js';

/** What differs between the dialects when a call is answered. */
export interface ReplyWire {
  readonly format: PayloadFormat;
  readonly headerBytes: number;
  /** Requests arrive in the order of their xids, so any that is not after the last one is old. */
  readonly ordered: boolean;
  writeHeader(
    region: Region,
    at: number,
    size: number,
    xid: number,
    status: number,
    extrasBytes: number,
  ): void;
}

/** How many requests were seen again, by the state of their xid. */
export interface Duplicates {
  INPROGRESS: number;
  DONE: number;
  FORGOTTEN: number;
}

export const FAILURE_LIMITS: CodecLimits = { maxFrameBytes: 4096, maxDepth: 8 };
const FORGOTTEN: Failure = {
  code: 'FORGOTTEN',
  outcome: 'unknown',
  detail: 'this request is a duplicate, and its reply is no longer kept',
};

/**
 * A small reply that is alone in its window is kept here, beside those of other sessions, so that a quiet session
 * has no buffer of its own to fetch from memory. It holds one small slab at most, as it would by itself.
 */
const loneReplies = new SlabStore(false);
const LONE_REPLY_BYTES = 256;

export function tooLargeForCaller(caller: 'client' | 'server', maxFrameBytes: number): Failure {
  const detail = `the reply is larger than the ${caller}'s limit maxFrameBytes (${maxFrameBytes})`;
  return { code: 'TOO_LARGE', outcome: 'executed', detail };
}

/**
 * Splits the extras of a reply that cannot be sent: the ids that its thread must take back, and the extras of the
 * failure that replaces it. The ids stay behind because their list alone may be too large for the caller.
 */
export function dropReply(
  region: Region,
  end: number,
  extrasBytes: number,
): { given: number[]; extras?: Uint8Array } {
  if (extrasBytes === 0) return { given: [] };
  const { thread, given = [] } = Extras.decode(region, end - extrasBytes, end);
  return { given, extras: Extras.encode({ thread }).bytes };
}

/** The answering half of a client session: it lets each call through once, and keeps its reply until acknowledged. */
export class Callee {
  /** @param keepsReplies False if the caller never retransmits. */
  constructor(
    readonly wire: ReplyWire,
    readonly window: ReplyWindow,
    readonly outbox: Outbox,
    private readonly duplicates: Duplicates,
    readonly keepsReplies: boolean,
  ) {}

  /** True if the request must run. A duplicate is dealt with here. */
  isNew(xid: number): boolean {
    const state = this.window.stateOf(xid);
    if (state === 'NEW') return true;
    this.duplicates[state]++;
    if (state === 'FORGOTTEN') this.fail(NO_ENTRY, xid, FORGOTTEN);
    if (state === 'DONE') this.replay(xid);
    return false;
  }

  /**
   * Sends every kept reply again, ahead of this side's own calls. Otherwise, on a new connection, the release of a
   * reference could arrive before the reply that hands that reference back to its owner.
   */
  replayAll(): void {
    for (const xid of this.window.kept()) this.replay(xid);
  }

  /** Returns the entry of a new request. */
  begin(xid: number, ticket: number): number {
    if (this.wire.ordered) this.window.floor = xid;
    return this.window.add(xid, ticket);
  }

  /** Takes a copy of the payload, or the whole region if that is disposable. With `NO_ENTRY`, nothing is kept. */
  reply(
    entry: number,
    xid: number,
    status: number,
    source: Region,
    start: number,
    end: number,
    extrasBytes: number,
  ): void {
    const { outbox, wire, window } = this;
    const size = wire.headerBytes + end - start;
    const at = outbox.append(wire.headerBytes, source, start, end);
    wire.writeHeader(outbox.slab.region, at, size, xid, status, extrasBytes);
    if (entry === NO_ENTRY) return;
    if (!this.keepsReplies) return window.remove(entry);
    // The classic dialect's limit counts what each outbox holds.
    if (window.size > 1 || size > LONE_REPLY_BYTES || !wire.ordered)
      return window.keep(entry, outbox.slab, at, at + size);
    const keptAt = loneReplies.add(0, outbox.slab.region, at, at + size);
    window.keep(entry, loneReplies.slab, keptAt, keptAt + size);
  }

  /** @param extras From `dropReply`, if this replaces a reply. */
  fail(entry: number, xid: number, failure: Failure, extras?: Uint8Array): void {
    const writer = Writer.borrow(FAILURE_LIMITS);
    const status = this.wire.format.writeFailure(writer, failure);
    if (extras !== undefined) writer.appendTrailer(extras);
    this.reply(entry, xid, status, writer.region, PAYLOAD_START, writer.end, extras?.length ?? 0);
    writer.giveBack();
  }

  private replay(xid: number): void {
    const { slab, start, end } = this.window.replyOf(xid);
    this.outbox.append(0, slab.region, start, end);
  }
}
