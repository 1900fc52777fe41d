import { type Failure, refusal } from '../contract/errors.js';
import { CALL_OVERHEAD_BYTES } from './credit.js';
import type { Dialect } from './dialect.js';
import { FORGOTTEN, sendFailure } from './failures.js';
import { ProtocolError } from './framing.js';
import type { AbortCode, Reply } from './messages.js';
import { Extras } from './native/bodies.js';
import type { Outbox } from './outbox.js';
import { isAfter, ReplyWindow } from './reply-window.js';

/** How many requests were seen again, by the state of their xid. */
export interface Duplicates {
  INPROGRESS: number;
  DONE: number;
  FORGOTTEN: number;
}

/** What all the sessions of one end add up together. */
export class CalleeCounts {
  readonly duplicates: Duplicates = { INPROGRESS: 0, DONE: 0, FORGOTTEN: 0 };
  /** Calls that were refused at the limit `maxCallsInFlight`. */
  refused = 0;
}

/** What all the sessions of one end have in common when they answer. */
export interface CalleeSettings {
  /** What error messages call this end and the other. */
  readonly self: string;
  readonly peer: string;
  readonly maxCallsInFlight: number;
  /** How much a peer may leave unread of the replies to its duplicates, beyond one copy of each that is kept. */
  readonly maxRepeatedBytes: number;
  /** The most credit that the peer paces its calls with. */
  readonly creditBytes: number;
  /** See `ReplyWindow`. */
  readonly salt: number;
  readonly counts: CalleeCounts;
}

/** What the two ends of one session have agreed on. */
export interface CalleeTerms {
  readonly dialect: Dialect;
  readonly peerFirstXid: number;
  /** False if the peer never retransmits. */
  readonly keepsReplies: boolean;
}

export interface CalleeListener {
  /**
   * The peer has given up on a running call. That counts as in flight until `reply`, `fail` or `forget`.
   * @param wantsReply Whether the peer may still want to hear how it ends.
   */
  abort(ticket: number, code: AbortCode, wantsReply: boolean): void;
  /** The failure to send in place of a large reply, if that is to be dropped. */
  checkReply?(bytes: number): Failure | undefined;
}

// A reply up to this size, as every failure is, is sent whatever the limits.
export const SMALL_REPLY_BYTES = 2048;
// A refusal has an entry only for as long as it takes to answer it.
const REFUSAL_TICKET = 0;

/** The answering half of a session: it lets each call through once, and keeps its reply until that is acknowledged. */
export class Callee {
  /** The calls that have begun and have not been answered, whether their caller still waits or not. */
  private running = 0;
  private taken = 0;
  /** At most this much of what is unread are replies that were sent again. */
  private repeatedBytes = 0;
  private peerMaxFrameBytes = Infinity;
  private abortCode: AbortCode = 'CANCELLED';
  private readonly dialect: Dialect;
  private readonly keepsReplies: boolean;
  private readonly window: ReplyWindow;
  private readonly maxEntries: number;

  constructor(
    private readonly settings: CalleeSettings,
    { dialect, peerFirstXid, keepsReplies }: CalleeTerms,
    private readonly outbox: Outbox,
    private readonly listener: CalleeListener,
  ) {
    const { maxCallsInFlight, creditBytes, salt } = settings;
    this.dialect = dialect;
    this.keepsReplies = keepsReplies;
    this.window = new ReplyWindow(
      (peerFirstXid - 1) | 0,
      (ticket) => listener.abort(ticket, this.abortCode, false),
      salt,
    );
    // An honest peer has its calls in flight and its credit outstanding. As many may have settled before its last
    // chance to acknowledge, and as many again since.
    const honestEntries = 3 * (maxCallsInFlight + creditBytes / CALL_OVERHEAD_BYTES) + 1024;
    this.maxEntries = dialect.acknowledges ? honestEntries : Infinity;
  }

  get callsInFlight(): number {
    return this.running;
  }

  /** How many requests were new. It numbers the calls of a peer that does not number them itself. */
  get requestsTaken(): number {
    return this.taken;
  }

  /** No request up to this xid is new. In a dialect that orders its requests, it is the last one that was taken. */
  get floor(): number {
    return this.window.floor;
  }

  /** The size of the reply window. */
  get entries(): number {
    return this.window.size;
  }

  get keptBytes(): number {
    return this.window.keptBytes;
  }

  /** What the peer has yet to read. */
  get unreadBytes(): number {
    return this.outbox.pendingBytes + this.outbox.unsentBytes;
  }

  /** The memory of the replies that are kept or unread. One that is both, or is sent again, is in memory once. */
  get replyBytes(): number {
    const { repeatedBytes } = this;
    const sharedBytes = repeatedBytes === 0 ? 0 : Math.min(repeatedBytes, this.window.keptBytes);
    return Math.max(this.outbox.heldBytes, this.unreadBytes - sharedBytes);
  }

  /** The part of that which the peer could free. One that does not acknowledge is bounded by `dropOldReply` instead. */
  get owedBytes(): number {
    return this.dialect.acknowledges ? this.replyBytes : this.unreadBytes;
  }

  /** Changes whenever the peer acknowledges a reply, or takes some of a backlog. */
  get progress(): number {
    return this.outbox.progress + (this.keepsReplies ? this.taken - this.window.size : 0);
  }

  setPeerMaxFrameBytes(bytes: number): void {
    this.peerMaxFrameBytes = bytes;
  }

  /**
   * Frees the replies that a request's watermark covers, and returns whether its xid is new. If so, `begin`, `replyAtOnce` or `refuse` must follow.
   * Otherwise the request is a duplicate, and has been dealt with. Throws `ProtocolError`.
   */
  receiveRequest(xid: number, watermark: number): boolean {
    const { window } = this;
    if (this.dialect.ordersRequests) {
      if (this.isDuplicate(xid)) return false;
      // Behind a call that has hung for half a lap of xids, the watermark would seem to lie ahead.
      if (isAfter(xid, watermark)) window.acknowledgeThrough(watermark);
    } else if (this.keepsReplies) {
      // Forgetting replies may have raised the floor past calls that the peer has only now given up.
      if (watermark > window.floor) window.floor = watermark;
      window.acknowledgeThrough(watermark);
      if (this.isDuplicate(xid)) return false;
    }
    if (window.size > this.maxEntries)
      throw new ProtocolError(`the ${this.settings.peer} acknowledges no replies`);
    this.taken++;
    return true;
  }

  /**
   * The refusal of a new request, if the peer has as many calls in flight as it may.
   * @param uncounted How many of its unanswered calls do not count.
   */
  checkCallsInFlight(uncounted = 0): Failure | undefined {
    if (this.running - uncounted < this.settings.maxCallsInFlight) return undefined;
    const { self, peer, maxCallsInFlight, counts } = this.settings;
    counts.refused++;
    const limit = `the ${self}'s limit maxCallsInFlight (${maxCallsInFlight})`;
    return refusal('OVERLOADED', `this ${peer} has reached ${limit}`);
  }

  /** Returns the call's entry. One `reply`, `fail` or `forget` must follow. */
  begin(xid: number, ticket: number): number {
    this.running++;
    return this.add(xid, ticket);
  }

  /** Answers a new request at once. The reply is kept like any other, so that a duplicate gets the same one. */
  replyAtOnce(xid: number, reply: Reply): void {
    this.sendAndKeep(this.add(xid, REFUSAL_TICKET), reply);
  }

  refuse(xid: number, failure: Failure): void {
    sendFailure(this.dialect.format, failure, (reply) => this.replyAtOnce(xid, reply));
  }

  /**
   * Sends the reply to a call, unless nobody waits for it any more. One that breaks a limit is replaced with a failure.
   * The ids of the references that it would have given are then returned, for their thread to take back.
   */
  reply(entry: number, ticket: number, reply: Reply): readonly number[] | undefined {
    this.running--;
    if (!this.window.isRunning(entry, ticket)) return undefined;
    const size = reply.end - reply.start;
    const replacement = size > SMALL_REPLY_BYTES ? this.failureOfReply(size) : undefined;
    if (replacement === undefined) return void this.sendAndKeep(entry, reply);
    const { region, end, extrasBytes } = reply;
    const dropped = extrasBytes > 0 ? Extras.decode(region, end - extrasBytes, end) : undefined;
    // The ids stay out of the failure, because their list alone may be too large for the peer.
    const extras = dropped && Extras.encode({ thread: dropped.thread }).bytes;
    // Memory is short, and after a large reply the failure would open a large slab.
    this.outbox.compactly(() =>
      sendFailure(this.dialect.format, replacement, (failure) => this.sendAndKeep(entry, failure), extras),
    );
    return dropped?.given ?? [];
  }

  fail(entry: number, ticket: number, failure: Failure): void {
    sendFailure(this.dialect.format, failure, (reply) => this.reply(entry, ticket, reply));
  }

  /** In place of `reply`, for a call whose reply is not wanted. */
  forget(): void {
    this.running--;
  }

  /** The peer has given up on a call, and may still want to hear how it ended. */
  cancel(xid: number, code: AbortCode): void {
    const ticket = this.window.ticketOf(xid);
    if (ticket >= 0) this.listener.abort(ticket, code, true);
  }

  /** Every call but these has settled at the peer. With `more`, the list goes on in the next call. */
  acknowledgeAllBut(outstanding: Int32Array, more: boolean): void {
    for (let at = 0; at < outstanding.length; at++) this.window.spare(outstanding[at]);
    if (!more) this.window.acknowledgeOthers();
  }

  /**
   * Replaces the kept replies after the oldest `spareBytes` with a failure, and returns how many. Those that are small,
   * or that may give references, stay. If none is spared, the small ones move together, out of the slabs that they pin.
   */
  dropKeptReplies(spareBytes: number, failure: Failure): number {
    const { window, outbox, dialect } = this;
    let dropped = 0;
    let bytes = 0;
    outbox.compactly(() => {
      for (const xid of window.kept()) {
        const { slab, start, end } = window.replyOf(xid);
        const keepAt = (at: number): void => window.replace(xid, outbox.slab, at, outbox.slab.used);
        if ((bytes += end - start) <= spareBytes) continue;
        if (end - start <= SMALL_REPLY_BYTES) {
          if (spareBytes === 0) keepAt(outbox.append(0, slab.region, start, end));
        } else if (!dialect.replyHasExtras(slab.region, start)) {
          sendFailure(dialect.format, failure, (reply) => keepAt(this.write(xid, reply)));
          dropped++;
        }
      }
    });
    return dropped;
  }

  replayAll(): void {
    for (const xid of this.window.kept()) this.replay(xid);
  }

  /** For a peer that does not acknowledge. See `ReplyWindow.dropReply`. */
  dropOldReply(): boolean {
    return this.window.dropReply();
  }

  /** See `ReplyWindow.forgetDropped`. */
  forgetDropped(recent: number): void {
    this.window.forgetDropped(recent);
  }

  /** Gives back memory that only a busy session needs. */
  trim(): void {
    this.window.trim();
  }

  /** Frees the kept replies, and aborts the running calls with this code. */
  close(code: AbortCode): void {
    this.abortCode = code;
    this.window.clear();
  }

  private isDuplicate(xid: number): boolean {
    const state = this.window.stateOf(xid);
    if (state === 'NEW') return false;
    this.settings.counts.duplicates[state]++;
    if (state === 'FORGOTTEN') sendFailure(this.dialect.format, FORGOTTEN, (reply) => this.write(xid, reply));
    if (state === 'DONE') this.answerAgain(xid);
    return true;
  }

  /** A small duplicate draws a large reply at any limit, so a peer that sends many and does not read is cut off. */
  private answerAgain(xid: number): void {
    const { maxRepeatedBytes, peer } = this.settings;
    this.repeatedBytes = Math.min(this.repeatedBytes, this.unreadBytes) + this.replay(xid);
    if (this.repeatedBytes > this.window.keptBytes + maxRepeatedBytes)
      throw new ProtocolError(`the ${peer} reads no replies`);
  }

  private failureOfReply(size: number): Failure | undefined {
    const { peer } = this.settings;
    if (this.dialect.replyHeaderBytes + size > this.peerMaxFrameBytes) {
      const detail = `the reply is larger than the ${peer}'s limit maxFrameBytes (${this.peerMaxFrameBytes})`;
      return { code: 'TOO_LARGE', outcome: 'executed', detail };
    }
    return this.listener.checkReply?.(size);
  }

  private add(xid: number, ticket: number): number {
    if (this.dialect.ordersRequests) this.window.floor = xid;
    return this.window.add(xid, ticket);
  }

  /** The window keeps the very bytes that are written, by holding their slab of the outbox. */
  private sendAndKeep(entry: number, reply: Reply): void {
    const { window, outbox } = this;
    const at = this.write(window.xidOf(entry), reply);
    if (this.keepsReplies) window.keep(entry, outbox.slab, at, outbox.slab.used);
    else window.remove(entry);
  }

  /** Returns where the PDU starts in the outbox's slab. */
  private write(xid: number, reply: Reply): number {
    const { dialect, outbox } = this;
    const at = outbox.append(dialect.replyHeaderBytes, reply.region, reply.start, reply.end);
    dialect.writeReplyHeader(outbox.slab.region, at, xid, reply);
    return at;
  }

  /** Returns the size of the reply. */
  private replay(xid: number): number {
    const { slab, start, end } = this.window.replyOf(xid);
    this.outbox.repeat(slab, start, end);
    return end - start;
  }
}
