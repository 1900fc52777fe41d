import { nativeFormat } from '../session/native/format.js';
import { decodePayload } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import type { Failure } from '../contract/errors.js';
import type { CallPort } from '../dispatch/remote-method.js';
import type { Clock } from '../session/clock.js';
import { Flag, type OutgoingCall } from '../session/outgoing-call.js';
import type { SharedLimits } from '../session/settings.js';
import type { Channel } from './channel.js';
import * as record from './record.js';

/** A shard's calls to its clients. The poll manager sends them, retransmits them and keeps their deadlines. */
export class CallbackSender {
  private readonly calls = new Map<number, OutgoingCall>();
  private readonly tickets = new Map<OutgoingCall, number>();
  private lastTicket = 0;

  /** @param send Publishes a record, and has the poll manager woken. */
  constructor(
    private readonly clock: Clock,
    private readonly limits: SharedLimits,
    private readonly send: Channel['send'],
  ) {}

  get isEmpty(): boolean {
    return this.calls.size === 0;
  }

  portFor(sessionId: number): CallPort {
    return {
      clock: this.clock,
      format: nativeFormat,
      limits: this.limits,
      address: 'the client',
      send: (call, region, start, end) => this.start(sessionId, call, region, start, end),
      cancel: (call) => this.send(record.Kind.CANCEL_BACK, this.tickets.get(call) ?? 0, 0),
    };
  }

  answered(
    ticket: number,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
  ): void {
    const call = this.calls.get(ticket)!;
    this.calls.delete(ticket);
    this.tickets.delete(call);
    call.stage = 'settled';
    call.route.answered(call, status, region, start, end, extrasBytes);
  }

  /** The call lingers: `answered` is yet to come. */
  gaveUp(ticket: number, status: number, region: Region, start: number, end: number): void {
    const call = this.calls.get(ticket)!;
    const failure = decodePayload(
      { decode: (reader) => nativeFormat.readError(reader, status, []) },
      region,
      start,
      end,
      8,
    );
    call.flags |= Flag.ABANDONED;
    call.route.failed(call, failure as Failure);
  }

  private start(sessionId: number, call: OutgoingCall, region: Region, start: number, end: number): void {
    do this.lastTicket = (this.lastTicket % 0x3fffffff) + 1;
    while (this.calls.has(this.lastTicket));
    this.calls.set(this.lastTicket, call);
    if (call.signal !== undefined) this.tickets.set(call, this.lastTicket);
    call.stage = 'sent';
    const prefix = start - record.Prefix.BYTES;
    region.view.setFloat64(prefix + record.Prefix.TIMEOUT, call.timeoutMs, true);
    region.view.setInt32(prefix + record.Prefix.FLAGS, call.flags, true);
    region.view.setInt32(prefix + record.Prefix.THREAD, call.thread, true);
    this.send(record.Kind.CALL_BACK, this.lastTicket, sessionId, region, prefix, end, call.extrasBytes);
  }
}
