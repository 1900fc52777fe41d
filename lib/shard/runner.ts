import { deserialize } from 'node:v8';
import { classicFormat } from '../classic/marshal/format.js';
import { nativeFormat } from '../session/native/format.js';
import type { PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import { messageOf } from '../contract/errors.js';
import type { RemotePeer } from '../objects/remote-peer.js';
import { RemotePeers } from '../objects/remote-peers.js';
import {
  CANCELLED_IN_QUEUE,
  Dispatcher,
  type DispatchHost,
  EXPIRED_IN_QUEUE,
} from '../dispatch/dispatcher.js';
import type { Handler } from '../dispatch/handler.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';
import { type Clock, Stopwatch } from '../session/clock.js';
import { Extras } from '../session/native/bodies.js';
import type { SharedLimits } from '../session/settings.js';
import { MAIN_THREAD, threadOfShard } from '../session/threads.js';
import { type Channel, nextSequence } from './channel.js';
import { CallbackSender } from './callback-sender.js';
import * as record from './record.js';
import { textOf, textRegion } from '../cluster/slots/shard-slots.js';
import { type ClusterTerms, SlotGate } from '../cluster/slots/gate.js';
import type { Resident } from '../cluster/slots/hooks.js';
import { ThreadSlots, type SlotOrder } from '../cluster/slots/thread-slots.js';

export interface RunnerSettings {
  readonly shard: number;
  readonly thread: number;
  readonly instance: string;
  readonly limits: SharedLimits;
  readonly sendStacks: boolean;
  readonly cluster?: ClusterTerms | undefined;
}

/** What a thread has loaded. */
export interface Program {
  readonly handlers: readonly (Handler | undefined)[];
  readonly interceptors: readonly ServerInterceptor[];
  readonly residents?: readonly Resident[];
}

const FORMATS: readonly PayloadFormat[] = [nativeFormat, classicFormat];
// After this long, replies are announced and timers and sockets get a turn.
const BATCH_MS = 1;

/** The thread's side of a shard: it takes calls from the ring and puts their replies in the other. */
export class Runner implements DispatchHost {
  readonly shard: number;
  readonly instance: string;
  readonly limits: SharedLimits;
  readonly sendStacks: boolean;
  readonly ownership: SlotGate | undefined;
  private readonly keeper: ThreadSlots | undefined;
  private readonly dispatcher: Dispatcher;
  private readonly handlers: Program['handlers'];
  private readonly outlet: CallbackSender;
  private readonly counterparts: RemotePeers;
  private readonly call = {
    ticket: 0,
    format: nativeFormat,
    sessionId: 0,
    xid: 0,
    lap: 0,
    flags: 0,
    hash: 0,
    extrasBytes: 0,
    deadline: Infinity,
  };
  private readonly stopwatch: Stopwatch;
  private sequence = 0;
  private unanswered = 0;
  /** Whether the poll manager is going to be woken without anything more being done. */
  private wakeComing = false;

  /** @param clockSkew What to add to a time on the poll manager's clock to get it on `clock`. */
  constructor(
    settings: RunnerSettings,
    readonly clock: Clock,
    private readonly clockSkew: number,
    private readonly channel: Channel,
    { handlers, interceptors, residents = [] }: Program,
    private readonly onStop: () => void,
  ) {
    this.shard = settings.shard;
    this.instance = settings.instance;
    this.limits = settings.limits;
    this.sendStacks = settings.sendStacks;
    this.dispatcher = new Dispatcher(this);
    const { cluster } = settings;
    this.ownership =
      cluster && new SlotGate(cluster, clock, clockSkew, settings.thread !== threadOfShard(this.shard, 0));
    const keeperHost = {
      clock,
      abort: (ticket: number) => this.dispatcher.abort(ticket, 'CANCELLED'),
      complain: (message: string) => this.report(0, message),
    };
    this.keeper = cluster && new ThreadSlots(keeperHost, this.ownership!, residents, cluster.handoverMs);
    this.stopwatch = new Stopwatch(clock);
    this.handlers = handlers;
    this.outlet = new CallbackSender(clock, this.limits, (...parts) => this.send(...parts));
    const side = {
      thread: settings.thread,
      tally: channel.tally,
      directory: undefined,
      incoming: interceptors,
    };
    this.counterparts = new RemotePeers(side, this.limits.maxDepth, (sessionId) =>
      this.outlet.portFor(sessionId),
    );
  }

  /** Whether no handler is waiting for anything. */
  get idle(): boolean {
    return this.unanswered === 0 && this.outlet.isEmpty && this.keeper?.busy !== true;
  }

  peerOf(sessionId: number): RemotePeer {
    return this.counterparts.of(sessionId);
  }

  enter(): boolean {
    return this.channel.enter(this.sequence);
  }

  reply(
    ticket: number,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
  ): void {
    this.unanswered--;
    this.send(record.Kind.REPLY, ticket, status, region, start, end, extrasBytes);
  }

  runBatch(): void {
    const { channel, stopwatch } = this;
    const wakeWasComing = this.wakeComing;
    let worked = channel.hasSpill;
    this.wakeComing = true;
    channel.flushSpill();
    const until = stopwatch.resume() + BATCH_MS;
    // No call starts while a reply is spilled. That holds this thread back, and it means that a call which
    // has no reply in the ring, and is before one that started, has itself started.
    for (let at; !channel.hasSpill && (at = channel.next()) >= 0;) {
      worked = true;
      this.take(at);
      if (stopwatch.time < until) continue;
      channel.wakeSelf();
      break;
    }
    this.wakeComing = wakeWasComing;
    if (!worked) return;
    // A refused call whose reply is spilled counts as not started, so its record must stay whole.
    if (!channel.hasSpill) channel.inbound.release();
    channel.wakeOther();
  }

  private send(
    kind: record.Kind,
    ticket: number,
    value: number,
    region?: Region,
    start?: number,
    end?: number,
    extrasBytes?: number,
  ): void {
    this.channel.send(kind, ticket, value, region, start, end, extrasBytes);
    if (this.wakeComing) return;
    this.wakeComing = true;
    // After the promise jobs, so that handlers which finish together share a wake-up.
    process.nextTick(this.wakePollManager);
  }

  private report(ticket: number, problem: string): void {
    const body = textRegion(problem);
    this.send(record.Kind.SLOT_REPORT, ticket, 0, body, 0, body.bytes.length);
  }

  private readonly wakePollManager = (): void => {
    this.wakeComing = false;
    this.channel.wakeOther();
  };

  private take(at: number): void {
    const { channel, dispatcher, call } = this;
    const { words } = channel.inbound.region;
    const word = at >> 2;
    const tag = words[word + record.Word.TAG];
    const kind = record.kindOf(tag);
    const ticket = words[word + record.Word.TICKET];
    const value = words[word + record.Word.VALUE];
    if (kind !== record.Kind.CALL) return this.obey(kind, ticket, value, words[word + record.Word.EXTRAS]);

    this.sequence = nextSequence(this.sequence);
    this.unanswered++;
    call.ticket = ticket;
    call.format = FORMATS[(tag >> 16) & 0xff];
    call.deadline = channel.inbound.floats[(word + record.Word.DEADLINE) >> 1] + this.clockSkew;
    if (this.stopwatch.hasPassed(call.deadline))
      return dispatcher.refuse(ticket, call.format, EXPIRED_IN_QUEUE);
    if ((tag & record.CANCELLED) !== 0) return dispatcher.refuse(ticket, call.format, CANCELLED_IN_QUEUE);
    call.flags = (tag >> 8) & 0xff;
    call.extrasBytes = words[word + record.Word.EXTRAS];
    call.hash = words[word + record.Word.HASH];
    call.sessionId = words[word + record.Word.SESSION];
    call.xid = words[word + record.Word.XID];
    call.lap = words[word + record.Word.LAP];
    const handler = value === record.UNDECLARED_HANDLER ? undefined : this.handlers[value];
    dispatcher.run(handler, call, channel.payload, channel.payloadStart, channel.payloadEnd);
  }

  private obey(kind: record.Kind, ticket: number, value: number, extrasBytes: number): void {
    const { payload, payloadStart, payloadEnd } = this.channel;
    switch (kind) {
      case record.Kind.ABORT:
        return this.dispatcher.abort(ticket, record.ABORT_CODES[value]);
      case record.Kind.SESSION_END:
        this.ownership?.sessionEnded(value);
        return this.counterparts.sessionEnded(value);
      case record.Kind.TAKE_BACK:
        return this.peerOf(value).takeBack(
          Extras.decode(payload, payloadStart, payloadEnd).given!,
          MAIN_THREAD,
        );
      case record.Kind.PRINCIPAL:
        // What is deserialised may keep a view of its input.
        this.counterparts.of(value).principal = deserialize(payload.bytes.slice(payloadStart, payloadEnd));
        return;
      case record.Kind.ANSWER:
        return this.outlet.answered(ticket, value, payload, payloadStart, payloadEnd, extrasBytes);
      case record.Kind.GAVE_UP:
        return this.outlet.gaveUp(ticket, value, payload, payloadStart, payloadEnd);
      case record.Kind.SLOT_ORDER:
        return void this.keeper!.obey(
          JSON.parse(textOf(payload, payloadStart, payloadEnd)) as SlotOrder,
        ).then(
          () => this.report(ticket, ''),
          (error) => this.report(ticket, messageOf(error)),
        );
      default:
        return this.onStop();
    }
  }
}
