import type { PayloadFormat } from '../codec/format.js';
import { EMPTY_REGION } from '../codec/region.js';
import type { DispatchListener } from '../dispatch/dispatcher.js';
import type { ErrorSettings, FailedCall } from '../dispatch/error-policy.js';
import { type Clock, Stopwatch } from '../session/clock.js';
import { CANCELLED_IN_QUEUE, EXPIRED_IN_QUEUE } from '../session/failures.js';
import type { IncomingCall, Reply } from '../session/messages.js';
import type { SharedLimits } from '../session/settings.js';
import { CallbackSender } from './callback-sender.js';
import { type Channel, nextSequence, RECORDS_PER_WAKE_UP } from './channel.js';
import type { FromShard, ToShard } from './control.js';
import type { ExtensionHost, ThreadFeature } from './extension.js';
import { portableError } from './portable-error.js';
import type { Program } from './program.js';
import { Flag } from '../session/outgoing-call.js';
import * as record from './record.js';
import { HandlerRuntime } from './runtime.js';

export interface RunnerSettings extends ErrorSettings {
  readonly shard: number;
  readonly thread: number;
  readonly limits: SharedLimits;
  readonly asyncContext: boolean;
  readonly clock: Clock;
  /** What to add to a time on the poll manager's clock to get it on `clock`. */
  readonly clockSkew: number;
  /** By id. */
  readonly formats: readonly PayloadFormat[];
}

// After this long, replies are announced and timers and sockets get a turn.
const BATCH_MS = 1;

/** The thread's side of a shard: it takes calls from one ring, and puts their replies in the other. */
export class Runner implements DispatchListener {
  private readonly runtime: HandlerRuntime;
  private readonly handlers: Program['handlers'];
  private readonly callbacks: CallbackSender;
  private readonly stopwatch: Stopwatch;
  /** The call that is being taken. */
  private readonly call: { -readonly [Field in keyof IncomingCall]: IncomingCall[Field] };
  /** Its number in the ring. */
  private sequence = 0;
  private unanswered = 0;
  /** In a batch, the replies since it began or since the poll manager was last woken. */
  private unannounced = 0;
  /** Whether the poll manager is going to be woken without anything more being done. */
  private wakeComing = false;

  constructor(
    private readonly settings: RunnerSettings,
    private readonly channel: Channel,
    { handlers, interceptors }: Pick<Program, 'handlers' | 'interceptors'>,
    private readonly onStop: () => void,
  ) {
    const { referenceCounts } = channel;
    this.handlers = handlers;
    this.stopwatch = new Stopwatch(settings.clock);
    this.callbacks = new CallbackSender(channel, () => this.wakeSoon());
    this.runtime = new HandlerRuntime(
      { ...settings, interceptors, referenceCounts, directory: undefined },
      this,
      this.callbacks,
    );
    this.call = {
      ticket: 0,
      format: settings.formats[0],
      sessionId: 0,
      callNumber: 0,
      flags: 0,
      hash: 0,
      deadline: Infinity,
      region: EMPTY_REGION,
      start: 0,
      end: 0,
      extrasBytes: 0,
    };
  }

  /** Whether no handler is waiting for anything. */
  get idle(): boolean {
    return this.unanswered === 0 && this.callbacks.isEmpty && !this.runtime.extensionIsBusy;
  }

  extend(create: (host: ExtensionHost) => ThreadFeature): void {
    const { runtime } = this;
    const abort = (ticket: number): void => runtime.dispatcher.abort(ticket, 'CANCELLED');
    const post = (body: unknown): void => this.post({ type: 'extension', body });
    runtime.extend(create({ clock: this.settings.clock, abort, post }));
  }

  /** Runs at each wake-up: see `runShard`. */
  runBatch(): void {
    const { channel, stopwatch } = this;
    const wakeWasComing = this.wakeComing;
    let worked = channel.hasSpill;
    this.wakeComing = true;
    this.unannounced = 0;
    channel.flushSpill();
    const until = stopwatch.resume() + BATCH_MS;
    // Nothing starts while a reply is spilled. After a crash, the poll manager takes every unanswered call up to
    // `lastStarted` as started, so the refusal of an earlier one must be in the ring by then.
    for (let at; !channel.hasSpill && (at = channel.next()) >= 0;) {
      worked = true;
      if (this.unannounced >= RECORDS_PER_WAKE_UP) this.announce();
      this.take(at >> 2);
      if (stopwatch.time < until) continue;
      channel.wakeSelf();
      break;
    }
    this.call.region = EMPTY_REGION;
    this.wakeComing = wakeWasComing;
    if (!worked) return;
    // A refused call whose reply is spilled counts as not started, so its record must stay whole.
    if (!channel.hasSpill) channel.inbound.release();
    channel.wakeOther();
  }

  tryStart(): boolean {
    return this.channel.tryStart(this.sequence);
  }

  onReply(ticket: number, reply: Reply): void {
    this.unanswered--;
    this.unannounced++;
    this.channel.send(record.Kind.REPLY, ticket, reply.status, reply);
    this.wakeSoon();
  }

  onError(error: unknown, call: FailedCall): void {
    const report = { type: 'callFailed', error: portableError(error), call } as const;
    try {
      this.post(report);
    } catch {
      // The user's code has put something that cannot be cloned into one of these.
      this.post({ ...report, call: { ...call, principal: undefined, metadata: {} } });
    }
  }

  private take(word: number): void {
    const { channel, runtime, callbacks } = this;
    const { words } = channel.inbound.region;
    const tag = words[word + record.Word.TAG];
    const ticket = words[word + record.Word.TICKET];
    switch (record.kindOf(tag)) {
      case record.Kind.CALL:
        return this.takeCall(word, tag, ticket);
      case record.Kind.REPLY:
        if (tag & record.Mark.PROVISIONAL) return callbacks.onProvisionalReply(ticket, channel.body);
        return callbacks.onReply(ticket, channel.body);
      case record.Kind.ABORT:
        return runtime.dispatcher.abort(ticket, record.ABORT_CODES[words[word + record.Word.VALUE]]);
      case record.Kind.CONTROL: {
        const message = channel.readControl() as ToShard;
        if (message.type === 'drain') return runtime.drain();
        return message.type === 'stop' ? this.onStop() : runtime.receive(message);
      }
    }
  }

  private takeCall(word: number, tag: number, ticket: number): void {
    const { call, channel, settings } = this;
    const { dispatcher } = this.runtime;
    const { body } = channel;
    const { words } = channel.inbound.region;
    this.sequence = nextSequence(this.sequence);
    this.unanswered++;
    call.ticket = ticket;
    call.flags = ((tag >> 8) & 0xff) | (tag & record.Mark.SUSPECT ? Flag.SUSPECT : 0);
    call.format = settings.formats[(tag >> 16) & 0xff];
    call.deadline = channel.inbound.floats[(word + record.Word.DEADLINE) >> 1] + settings.clockSkew;
    if (this.stopwatch.hasPassed(call.deadline)) return dispatcher.refuse(call, EXPIRED_IN_QUEUE);
    if (tag & record.Mark.CANCELLED) return dispatcher.refuse(call, CANCELLED_IN_QUEUE);
    call.hash = words[word + record.Word.HASH];
    call.sessionId = words[word + record.Word.SESSION];
    call.callNumber = channel.inbound.floats[(word + record.Word.CALL_NUMBER) >> 1];
    call.region = body.region;
    call.start = body.start;
    call.end = body.end;
    call.extrasBytes = body.extrasBytes;
    const index = words[word + record.Word.VALUE];
    dispatcher.run(index === record.UNDECLARED_HANDLER ? undefined : this.handlers[index], call);
  }

  private post(message: FromShard): void {
    this.channel.sendControl(message);
    this.wakeSoon();
  }

  private announce(): void {
    this.unannounced = 0;
    this.channel.wakeOther();
  }

  private wakeSoon(): void {
    if (this.wakeComing) return;
    this.wakeComing = true;
    // After the promise jobs, so that handlers which finish together share a wake-up.
    this.afterJobs(this.wakePollManager);
  }

  protected afterJobs(task: () => void): void {
    process.nextTick(task);
  }

  private readonly wakePollManager = (): void => {
    this.wakeComing = false;
    this.channel.wakeOther();
  };
}
