import { type Failure, refusal } from '../contract/errors.js';
import type { CallbackChannel } from '../objects/remote-peers.js';
import { Alarm, type Clock } from '../session/clock.js';
import { CANCELLED_IN_QUEUE } from '../session/failures.js';
import type { AbortCode } from '../session/messages.js';
import { threadOfShard } from '../session/threads.js';
import { RingAllowance } from './allowance.js';
import { CallQueue } from './call-queue.js';
import { CallbackRelay } from './callback-relay.js';
import { type Channel, nextSequence, RECORDS_PER_WAKE_UP, sequenceIsAfter } from './channel.js';
import type { FromShard, ToShard } from './control.js';
import type { Executor, ExecutorListener } from './executor.js';
import type { ExecutorCall } from './executor-call.js';
import { Flag } from '../session/outgoing-call.js';
import * as record from './record.js';

/** What a shard needs of its server. */
export interface ShardContext<Call> {
  readonly clock: Clock;
  readonly listener: ExecutorListener<Call>;
  readonly callbacks: CallbackChannel;
  /** Has `Shard.flush` called at the end of this turn. */
  scheduleEndTurn(): void;
  /** Called before the calls that this thread had not started go to the shard's next one. */
  threadDied(shard: Executor<Call>, thread: number): void;
}

export const THREAD_GONE = refusal('OBJECT_GONE', 'the shard that the object lived on has died');

// A shard announces its replies only in batches, so it is polled in case a slow handler delays earlier ones.
const POLL_MS = 5;
// Decoding can kill a thread too, and a call that does so must not be passed on for ever.
const MAX_CRASHES = 3;

/** The poll manager's side of one shard. It outlives the shard's threads, each of which gets a new channel. */
export class Shard<Call extends ExecutorCall> implements Executor<Call> {
  readonly index: number;
  /** Set while it has shown no sign of life for `stuckShardMs`. */
  isStuck = false;
  private isReady = false;
  private answered = 0;
  private deaths = 0;
  private readonly listener: ExecutorListener<Call>;
  /** The calls that have found no room in the ring. */
  private readonly waiting = new CallQueue<Call>();
  /** The calls that were put in the ring, in its order: first the started ones, then from `firstQueued` the rest. */
  private readonly sent = new CallQueue<Call>();
  private firstQueued: Call | undefined = undefined;
  private readonly ring = new RingAllowance();
  /** When `takeReplies` last ran. The calls that it finds started next time did so soon after that. */
  private lookedAt = 0.5;
  private sequence = 0;
  private dirty = false;
  /** The calls that were put in the ring since the thread was last woken. */
  private unannounced = 0;
  private wakeUpsSeen = 0;
  private relay: CallbackRelay;
  private readonly poll: Alarm;

  /** @param onMessage Hears what the thread says about itself. */
  constructor(
    private readonly context: ShardContext<Call>,
    private readonly number: number,
    private channel: Channel,
    private readonly onMessage: (message: FromShard) => void,
  ) {
    this.index = number + 1;
    this.listener = context.listener;
    this.relay = this.createRelay();
    this.poll = new Alarm(context.clock, () => {
      this.takeReplies();
      this.pollWhileBusy();
    });
  }

  /** False until its thread has loaded its modules. */
  get ready(): boolean {
    return this.isReady;
  }

  /** How many calls it has answered. */
  get calls(): number {
    return this.answered;
  }

  get restarts(): number {
    return this.deaths;
  }

  get thread(): number {
    return threadOfShard(this.number, this.restarts);
  }

  /** Those of its calls that have not started. */
  get queueDepth(): number {
    const { lastStarted } = this.channel;
    let depth = this.waiting.size + this.listener.waitingFor(this);
    for (let call = this.firstQueued; call !== undefined; call = call.next)
      if (sequenceIsAfter(call.sequence, lastStarted)) depth++;
    return depth;
  }

  get vitals(): Int32Array {
    return this.channel.vitals;
  }

  /** Changes whenever its thread starts a call. */
  get lastStarted(): number {
    return this.channel.lastStarted;
  }

  get blockedMs(): number {
    return this.channel.blockedMs[0];
  }

  get referenceCounts(): Int32Array {
    return this.channel.referenceCounts;
  }

  /** How many of the calls that were routed to it are unanswered. */
  get load(): number {
    return this.sent.size + this.waiting.size + this.listener.waitingFor(this);
  }

  get allowance(): number {
    return this.ring.calls;
  }

  /** Whether its thread has announced something that `takeReplies` has not taken. */
  get hasNews(): boolean {
    return this.channel.wakeUps !== this.wakeUpsSeen;
  }

  setPolling(polling: boolean): void {
    this.channel.setPolling(polling);
  }

  hasRoom(): boolean {
    return this.waiting.size === 0 && this.ring.hasRoom();
  }

  submit(call: Call): void {
    if (this.waiting.size === 0 && this.put(call)) return;
    call.keepPayload();
    call.stage = 'waiting';
    this.waiting.push(call);
  }

  cancel(call: Call, code: AbortCode): void {
    if (call.cancelled) return;
    call.cancelled = true;
    if (call.stage === 'waiting') {
      this.waiting.remove(call);
      return this.listener.onFailure(call, CANCELLED_IN_QUEUE);
    }
    // Once the shard has started the call, its record may already have been overwritten with another.
    if (call.stage === 'inRing' && this.channel.outbound.isUnreleased(call.recordCursor)) {
      Atomics.or(
        this.channel.outbound.region.words,
        (call.recordAt >> 2) + record.Word.TAG,
        record.Mark.CANCELLED,
      );
    }
    this.channel.send(record.Kind.ABORT, call.ticket, record.ABORT_CODES.indexOf(code));
    this.scheduleFlush();
  }

  /** Fails the calls that have found no room in the ring. */
  failWaiting(failure: Failure): void {
    for (const call of this.waiting.takeAll()) this.listener.onFailure(call, failure);
  }

  notify(message: ToShard): void {
    this.channel.sendControl(message);
    this.scheduleFlush();
  }

  /** Wakes the thread for what this turn has given it. There, `Runner.runBatch` takes it. */
  flush(): void {
    if (!this.dirty) return;
    this.dirty = false;
    this.wake();
    this.pollWhileBusy();
  }

  /**
   * Takes what the thread has sent, and fills the room that it has made. It is called when the thread wakes this one
   * (see `Supervisor.launch`), by `BusyPoll`, and by the `poll` alarm.
   */
  takeReplies(): void {
    const { channel, waiting } = this;
    this.wakeUpsSeen = channel.wakeUps;
    this.takeRecords();
    this.noteStarted(channel.lastStarted);
    this.lookedAt = this.context.clock.now();
    this.ring.look(this.lookedAt);
    if (channel.inbound.release()) this.scheduleFlush();
    if (channel.hasSpill) {
      channel.flushSpill();
      this.scheduleFlush();
    }
    for (let call = waiting.first; call !== undefined; call = waiting.first) {
      if (!channel.hasRoomFor(call.end - call.start)) break;
      waiting.remove(call);
      this.put(call);
    }
  }

  /** Its thread has died. The calls that it started fail, unless they can run again, and the others go to `channel` in their order. */
  replace(channel: Channel, reason: string): void {
    const { thread } = this;
    const lastStarted = this.channel.seal();
    this.takeRecords();
    this.noteStarted(lastStarted);
    if (this.ready && this.firstQueued !== undefined && this.firstQueued === this.sent.first)
      this.firstQueued.crashes++;
    const calls = [...this.sent.takeAll(), ...this.waiting.takeAll()];
    this.channel.close();
    this.channel = channel;
    this.firstQueued = undefined;
    this.ring.clear();
    this.sequence = 0;
    this.isReady = this.isStuck = false;
    this.deaths++;
    this.relay.close();
    this.relay = this.createRelay();
    this.context.threadDied(this, thread);
    for (const call of calls) {
      if (call.stage === 'started') {
        const detail = `its shard died while the handler ran: ${reason}`;
        const failure = this.listener.onInterrupted(call, {
          code: 'SHARD_CRASHED',
          outcome: 'executed',
          detail,
        });
        if (failure === undefined) this.submit(call);
        else this.listener.onFailure(call, failure);
      } else if (call.cancelled) {
        this.listener.onFailure(call, CANCELLED_IN_QUEUE);
      } else if (call.thread !== 0) {
        this.listener.onFailure(call, THREAD_GONE);
      } else if (call.crashes >= MAX_CRASHES) {
        this.listener.onFailure(
          call,
          refusal('SHARD_CRASHED', `its shard died ${MAX_CRASHES} times before it could start: ${reason}`),
        );
      } else {
        this.submit(call);
      }
    }
  }

  close(): void {
    this.channel.seal();
    this.channel.close();
    this.poll.clear();
    this.isReady = false;
  }

  private createRelay(): CallbackRelay {
    return new CallbackRelay(this.context.callbacks, this.channel, () => this.scheduleFlush());
  }

  private put(call: Call): boolean {
    const { channel } = this;
    const size = call.end - call.start;
    const at = channel.tryPutCall(call);
    if (at < 0) return false;
    const { region } = channel.outbound;
    const { words } = region;
    const word = at >> 2;
    const mark = call.flags & Flag.SUSPECT ? record.Mark.SUSPECT : 0;
    words[word + record.Word.TAG] =
      record.Kind.CALL | ((call.flags & 0xff) << 8) | (call.format.id << 16) | mark;
    words[word + record.Word.TICKET] = call.ticket;
    words[word + record.Word.VALUE] = call.handlerIndex;
    words[word + record.Word.EXTRAS] = call.extrasBytes;
    channel.outbound.floats[(word + record.Word.DEADLINE) >> 1] = call.deadline;
    words[word + record.Word.HASH] = call.hash;
    words[word + record.Word.SESSION] = call.sessionId;
    channel.outbound.floats[(word + record.Word.CALL_NUMBER) >> 1] = call.callNumber;
    // Until it starts, the payload must stay where the next thread can get it.
    if (call.isRepeatable || channel.goesByPort(size)) {
      call.keepPayload();
    } else {
      call.dropPayload();
      call.region = region;
      call.start = at + record.Size.CALL_HEADER;
      call.end = call.start + size;
    }
    call.stage = 'inRing';
    call.recordAt = at;
    call.recordCursor = channel.outbound.cursor;
    call.sequence = this.sequence = nextSequence(this.sequence);
    this.sent.push(call);
    this.ring.put();
    this.firstQueued ??= call;
    this.scheduleFlush();
    if (++this.unannounced === RECORDS_PER_WAKE_UP) this.wake();
    return true;
  }

  private wake(): void {
    this.unannounced = 0;
    this.channel.outbound.publish();
    this.channel.wakeOther();
  }

  private takeRecords(): void {
    const { channel } = this;
    const { words } = channel.inbound.region;
    for (let at = channel.next(); at >= 0; at = channel.next()) {
      const word = at >> 2;
      const kind = record.kindOf(words[word + record.Word.TAG]);
      const ticket = words[word + record.Word.TICKET];
      if (kind === record.Kind.REPLY) this.takeReply(this.listener.callOf(ticket));
      else if (kind === record.Kind.CALL)
        this.relay.start(ticket, words[word + record.Word.VALUE], channel.body);
      else if (kind === record.Kind.ABORT) this.relay.cancel(ticket);
      else this.takeMessage(channel.readControl() as FromShard);
    }
  }

  private takeReply(call: Call): void {
    // The shard takes calls in order and answers a refused one at once, so those before this one have started.
    if (call.stage === 'inRing') this.noteStarted(call.sequence);
    this.sent.remove(call);
    this.answered++;
    this.listener.onReply(call, this.channel.body);
  }

  private takeMessage(message: FromShard): void {
    this.isReady ||= message.type === 'ready';
    this.onMessage(message);
  }

  private noteStarted(through: number): void {
    let call = this.firstQueued;
    for (; call !== undefined && !sequenceIsAfter(call.sequence, through); call = call.next) {
      this.ring.start();
      this.listener.onDequeued(call, this.lookedAt);
    }
    this.firstQueued = call;
  }

  private scheduleFlush(): void {
    if (this.dirty) return;
    this.dirty = true;
    this.context.scheduleEndTurn();
  }

  private pollWhileBusy(): void {
    if (this.ready && !this.poll.isSet && this.channel.outbound.hasUnread) this.poll.fireWithin(POLL_MS);
  }
}
