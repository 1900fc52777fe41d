import type { Region } from '../codec/region.js';
import { type Failure, refusal } from '../contract/errors.js';
import type { AbortCode } from '../dispatch/context.js';
import { CANCELLED_IN_QUEUE } from '../dispatch/dispatcher.js';
import { Alarm, type Clock } from '../session/clock.js';
import type { SlabStore } from '../session/slabs.js';
import { threadOfShard } from '../session/threads.js';
import { type Channel, nextSequence, sequenceIsAfter } from './channel.js';
import { CallQueue, type QueuedCall } from './queued-call.js';
import * as record from './record.js';

export interface ShardHost<Call extends QueuedCall> {
  readonly clock: Clock;
  callOf(ticket: number): Call;
  /** Where a call's payload is kept when it cannot be in a ring. */
  storeFor(call: Call): SlabStore;
  /** Has `Shard.flush` called at the end of this turn. */
  wake(): void;
  started(call: Call): void;
  answered(call: Call, status: number, region: Region, start: number, end: number, extrasBytes: number): void;
  failed(call: Call, failure: Failure): void;
  /** The shard's thread makes or cancels a call to a client. */
  callsBack(shard: Shard<Call>, report: record.Report): void;
  threadDied(shard: Shard<Call>, thread: number): void;
}

export const THREAD_GONE = refusal('OBJECT_GONE', 'the shard that the object lived on has died');

// A shard wakes the poll manager once per batch. If a handler then computes for long, this finds the replies before it.
const POLL_MS = 5;
// Decoding can kill a thread too, and a call that does so must not be passed on for ever.
const MAX_CRASHES = 3;

/** The poll manager's side of one shard. It outlives the shard's threads, each of which gets a new channel. */
export class Shard<Call extends QueuedCall> {
  ready = false;
  /** How many calls it has answered, and how many of its threads have died. */
  calls = 0;
  restarts = 0;
  private readonly waiting = new CallQueue<Call>();
  /** The calls that were put in the ring, in its order: first the started ones, then from `firstQueued` the rest. */
  private readonly sent = new CallQueue<Call>();
  private firstQueued: Call | undefined;
  private sequence = 0;
  private dirty = false;
  private ringsDrained = 0;
  private readonly poll: Alarm;

  constructor(
    private readonly host: ShardHost<Call>,
    private readonly number: number,
    private channel: Channel,
    /** Hears what the thread says about itself. */
    private readonly onReport: (report: record.Report) => void,
  ) {
    this.poll = new Alarm(host.clock, () => {
      this.drain();
      this.pollWhileBusy();
    });
  }

  get thread(): number {
    return threadOfShard(this.number, this.restarts);
  }

  /** Those of its calls that have not started. */
  get queueDepth(): number {
    const { entered } = this.channel;
    let depth = this.waiting.size;
    for (let call = this.firstQueued; call !== undefined; call = call.next)
      if (sequenceIsAfter(call.sequence, entered)) depth++;
    return depth;
  }

  get vitals(): Int32Array {
    return this.channel.vitals;
  }

  /** Changes whenever its thread starts a call. */
  get entered(): number {
    return this.channel.entered;
  }

  get lingeredMs(): number {
    return this.channel.lingered[0];
  }

  get tally(): Int32Array {
    return this.channel.tally;
  }

  /** The calls that it has and has not answered. */
  get load(): number {
    return this.sent.size + this.waiting.size;
  }

  get hasNews(): boolean {
    return this.channel.rings !== this.ringsDrained;
  }

  /** Whether this turn has given it something that its thread can take at once. */
  get hasFreshWork(): boolean {
    return this.dirty && this.ready;
  }

  attend(attentive: boolean): void {
    this.channel.attend(attentive);
  }

  /** Copies the payload. */
  submit(call: Call, source: Region, start: number, end: number): void {
    if (this.waiting.size > 0 || !this.put(call, source, start, end)) this.defer(call, source, start, end);
  }

  cancel(call: Call, code: AbortCode): void {
    if (call.cancelled) return;
    call.cancelled = true;
    if (call.stage === 'waiting') {
      this.waiting.remove(call);
      return this.host.failed(call, CANCELLED_IN_QUEUE);
    }
    // Once the shard has started the call, its record may already have been overwritten with another.
    if (call.stage === 'queued' && this.channel.outbound.isUnreleased(call.recordCursor)) {
      Atomics.or(
        this.channel.outbound.region.words,
        (call.recordAt >> 2) + record.Word.TAG,
        record.CANCELLED,
      );
    }
    this.tell(record.Kind.ABORT, call.ticket, record.ABORT_CODES.indexOf(code));
  }

  tell(...parts: Parameters<Channel['send']>): void {
    this.channel.send(...parts);
    this.touch();
  }

  /** Wakes the thread, once for everything that this turn gave it. */
  flush(): void {
    if (!this.dirty) return;
    this.dirty = false;
    this.channel.outbound.publish();
    this.channel.wakeOther();
    this.pollWhileBusy();
  }

  /** Wakes the thread, blocks until it has been through a batch, and takes the replies. */
  runBatch(timeoutMs: number): void {
    this.flush();
    this.channel.awaitRing(this.ringsDrained, timeoutMs);
    this.drain();
  }

  drain(): void {
    const { channel, waiting } = this;
    this.ringsDrained = channel.rings;
    this.takeReplies();
    this.noteStarted(channel.entered);
    if (channel.inbound.release()) this.touch();
    if (channel.hasSpill) {
      channel.flushSpill();
      this.touch();
    }
    for (let call = waiting.first; call !== undefined; call = waiting.first) {
      if (!channel.hasRoomFor(call.end - call.start)) break;
      waiting.remove(call);
      this.put(call, call.region, call.start, call.end);
    }
  }

  /** Its thread has died. The calls that it started fail, and the others go to `channel` in their order. */
  replace(channel: Channel, reason: string): void {
    const { thread } = this;
    const entered = this.channel.seal();
    this.takeReplies();
    this.noteStarted(entered);
    if (this.ready && this.firstQueued !== undefined && this.firstQueued === this.sent.first)
      this.firstQueued.crashes++;
    const calls = [...this.sent.takeAll(), ...this.waiting.takeAll()];
    this.channel.close();
    this.channel = channel;
    this.firstQueued = undefined;
    this.sequence = 0;
    this.ready = false;
    this.restarts++;
    this.host.threadDied(this, thread);
    for (const call of calls) {
      if (call.stage === 'started') {
        const detail = `its shard died while the handler ran: ${reason}`;
        this.host.failed(call, { code: 'SHARD_CRASHED', outcome: 'executed', detail });
      } else if (call.cancelled) {
        this.host.failed(call, CANCELLED_IN_QUEUE);
      } else if (call.thread !== 0) {
        this.host.failed(call, THREAD_GONE);
      } else if (call.crashes >= MAX_CRASHES) {
        this.host.failed(
          call,
          refusal('SHARD_CRASHED', `its shard died ${MAX_CRASHES} times before it could start: ${reason}`),
        );
      } else {
        this.submit(call, call.region, call.start, call.end);
      }
    }
  }

  close(): void {
    this.channel.seal();
    this.channel.close();
    this.poll.clear();
    this.ready = false;
  }

  private defer(call: Call, source: Region, start: number, end: number): void {
    call.park(this.host.storeFor(call), source, start, end);
    call.stage = 'waiting';
    this.waiting.push(call);
  }

  private put(call: Call, source: Region, start: number, end: number): boolean {
    const { channel } = this;
    const at = channel.put(source, start, end);
    if (at < 0) return false;
    const { region } = channel.outbound;
    const { words } = region;
    const word = at >> 2;
    words[word + record.Word.TAG] = record.Kind.CALL | (call.flags << 8) | (call.format.id << 16);
    words[word + record.Word.TICKET] = call.ticket;
    words[word + record.Word.VALUE] = call.handlerIndex;
    words[word + record.Word.EXTRAS] = call.extrasBytes;
    channel.outbound.floats[(word + record.Word.DEADLINE) >> 1] = call.deadline;
    words[word + record.Word.HASH] = call.hash;
    words[word + record.Word.SESSION] = call.sessionId;
    words[word + record.Word.XID] = call.xid;
    words[word + record.Word.LAP] = call.lap;
    // Until it starts, the payload must stay where the next thread can get it.
    if (channel.goesAside(end - start)) {
      call.park(this.host.storeFor(call), source, start, end);
    } else {
      call.dropPayload();
      call.region = region;
      call.start = at + record.Size.CALL_HEADER;
      call.end = call.start + end - start;
    }
    call.stage = 'queued';
    call.recordAt = at;
    call.recordCursor = channel.outbound.cursor;
    call.sequence = this.sequence = nextSequence(this.sequence);
    this.sent.push(call);
    this.firstQueued ??= call;
    this.touch();
    return true;
  }

  private takeReplies(): void {
    const { channel, host } = this;
    const { words } = channel.inbound.region;
    for (let at = channel.next(); at >= 0; at = channel.next()) {
      const word = at >> 2;
      const kind = record.kindOf(words[word + record.Word.TAG]);
      if (kind !== record.Kind.REPLY) {
        this.takeReport(kind, word);
        continue;
      }
      const call = host.callOf(words[word + record.Word.TICKET]);
      // The shard takes calls in order and answers a refused one at once, so those before this one have started.
      if (call.stage === 'queued') this.noteStarted(call.sequence);
      this.sent.remove(call);
      this.calls++;
      const status = words[word + record.Word.VALUE];
      host.answered(
        call,
        status,
        channel.payload,
        channel.payloadStart,
        channel.payloadEnd,
        words[word + record.Word.EXTRAS],
      );
    }
  }

  private takeReport(kind: record.Kind, word: number): void {
    const { inbound, payload: region, payloadStart: start, payloadEnd: end } = this.channel;
    const [ticket, value, extrasBytes] = inbound.region.words.subarray(word + record.Word.TICKET);
    const report = { kind, ticket, value, extrasBytes, region, start, end };
    this.ready ||= kind === record.Kind.READY;
    if (kind === record.Kind.CALL_BACK || kind === record.Kind.CANCEL_BACK) this.host.callsBack(this, report);
    else this.onReport(report);
  }

  private noteStarted(through: number): void {
    let call = this.firstQueued;
    for (; call !== undefined && !sequenceIsAfter(call.sequence, through); call = call.next) {
      call.dropPayload();
      this.host.started(call);
    }
    this.firstQueued = call;
  }

  private touch(): void {
    if (this.dirty) return;
    this.dirty = true;
    this.host.wake();
  }

  private pollWhileBusy(): void {
    if (this.ready && !this.poll.isSet && this.channel.outbound.hasUnread) this.poll.fireWithin(POLL_MS);
  }
}
