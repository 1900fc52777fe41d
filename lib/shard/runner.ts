import { flatFormat } from '../codec/flat/format.js';
import type { PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import type { CodecLimits } from '../codec/writer.js';
import { CANCELLED_IN_QUEUE, Dispatcher, type DispatchHost, EXPIRED_IN_QUEUE } from '../dispatch/dispatcher.js';
import type { Handler } from '../dispatch/handler.js';
import type { Clock } from '../protocol/clock.js';
import { type Channel, nextSequence } from './channel.js';
import * as record from './record.js';

export interface RunnerSettings {
  readonly shard: number;
  readonly instance: string;
  readonly limits: CodecLimits;
  readonly sendStacks: boolean;
}

const FORMATS: readonly PayloadFormat[] = [flatFormat];
// After this long, replies are announced and timers and sockets get a turn.
const BATCH_MS = 1;

/** The thread's side of a shard: it takes calls from the ring and puts their replies in the other. */
export class Runner implements DispatchHost {
  readonly shard: number;
  readonly instance: string;
  readonly limits: CodecLimits;
  readonly sendStacks: boolean;
  private readonly dispatcher: Dispatcher;
  private readonly call = {
    ticket: 0,
    format: flatFormat,
    sessionId: 0,
    xid: 0,
    lap: 0,
    flags: 0,
    hash: 0,
    extrasBytes: 0,
    deadline: Infinity,
  };
  private sequence = 0;
  /** Whether the poll manager is going to be woken without anything more being done. */
  private wakeComing = false;

  /** @param clockSkew What to add to a time on the poll manager's clock to get it on `clock`. */
  constructor(
    settings: RunnerSettings,
    readonly clock: Clock,
    private readonly clockSkew: number,
    private readonly channel: Channel,
    private readonly handlers: readonly (Handler | undefined)[],
    private readonly onStop: () => void,
  ) {
    this.shard = settings.shard;
    this.instance = settings.instance;
    this.limits = settings.limits;
    this.sendStacks = settings.sendStacks;
    this.dispatcher = new Dispatcher(this);
  }

  enter(): boolean {
    return this.channel.enter(this.sequence);
  }

  reply(ticket: number, status: number, region: Region, start: number, end: number): void {
    this.channel.send(record.REPLY, ticket, status, region, start, end);
    if (this.wakeComing) return;
    this.wakeComing = true;
    // After the promise jobs, so that handlers which finish together share a wake-up.
    process.nextTick(this.wakePollManager);
  }

  runBatch(): void {
    const { channel, clock } = this;
    const wakeWasComing = this.wakeComing;
    let worked = channel.hasSpill;
    this.wakeComing = true;
    channel.flushSpill();
    let now = clock.now();
    const until = now + BATCH_MS;
    // No call starts while a reply is spilled. That holds this thread back, and it means that a call which
    // has no reply in the ring, and is before one that started, has itself started.
    for (let at, count = 0; !channel.hasSpill && (at = channel.next()) >= 0; count++) {
      worked = true;
      if (count > 0) now = clock.now();
      this.take(at, now);
      if (now < until) continue;
      channel.wakeSelf();
      break;
    }
    this.wakeComing = wakeWasComing;
    if (!worked) return;
    // A refused call whose reply is spilled counts as not started, so its record must stay whole.
    if (!channel.hasSpill) channel.inbound.release();
    channel.wakeOther();
  }

  private readonly wakePollManager = (): void => {
    this.wakeComing = false;
    this.channel.wakeOther();
  };

  private take(at: number, now: number): void {
    const { channel, dispatcher, call } = this;
    const { view } = channel.inbound.region;
    const kind = view.getUint8(at + record.KIND_AT);
    const ticket = view.getInt32(at + record.TICKET_AT, true);
    const value = view.getInt32(at + record.VALUE_AT, true);
    if (kind === record.ABORT) return dispatcher.abort(ticket, record.ABORT_CODES[value]);
    if (kind === record.SESSION_END) return dispatcher.endSession(value);
    if (kind === record.STOP) return this.onStop();

    this.sequence = nextSequence(this.sequence);
    call.ticket = ticket;
    call.format = FORMATS[view.getUint8(at + record.FORMAT_AT)];
    call.deadline = view.getFloat64(at + record.DEADLINE_AT, true) + this.clockSkew;
    if (call.deadline <= now) return dispatcher.refuse(ticket, call.format, EXPIRED_IN_QUEUE);
    if (view.getUint8(at + record.CANCELLED_AT) !== 0) return dispatcher.refuse(ticket, call.format, CANCELLED_IN_QUEUE);
    call.flags = view.getUint8(at + record.FLAGS_AT);
    call.extrasBytes = view.getInt32(at + record.EXTRAS_AT, true);
    call.hash = view.getInt32(at + record.HASH_AT, true);
    call.sessionId = view.getInt32(at + record.SESSION_AT, true);
    call.xid = view.getInt32(at + record.XID_AT, true);
    call.lap = view.getInt32(at + record.LAP_AT, true);
    dispatcher.run(this.handlers[value]!, call, channel.payload, channel.payloadStart, channel.payloadEnd);
  }
}
