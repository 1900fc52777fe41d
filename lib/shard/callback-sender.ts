import { decodePayload } from '../codec/format.js';
import type { Reader } from '../codec/reader.js';
import type { Region } from '../codec/region.js';
import type { Failure } from '../contract/errors.js';
import type { CallbackChannel } from '../objects/remote-peers.js';
import type { Reply } from '../session/messages.js';
import { nativeFormat } from '../session/native/format.js';
import { Flag, type OutgoingCall } from '../session/outgoing-call.js';
import type { Channel } from './channel.js';
import * as record from './record.js';

/** A shard's calls to its clients. The poll manager's `CallbackRelay` sends them on, and keeps their deadlines. */
export class CallbackSender implements CallbackChannel {
  private readonly calls = new Map<number, OutgoingCall>();
  /** Of the calls that have a signal. */
  private readonly tickets = new Map<OutgoingCall, number>();
  private lastTicket = 0;

  /** @param wake Has the poll manager woken for what was sent. */
  constructor(
    private readonly channel: Channel,
    private readonly wake: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.calls.size === 0;
  }

  send(sessionId: number, call: OutgoingCall, region: Region, start: number, end: number): void {
    do this.lastTicket = (this.lastTicket % 0x3fffffff) + 1;
    while (this.calls.has(this.lastTicket));
    this.calls.set(this.lastTicket, call);
    if (call.signal !== undefined) this.tickets.set(call, this.lastTicket);
    call.stage = 'sent';
    const prefix = start - record.Prefix.BYTES;
    region.view.setFloat64(prefix + record.Prefix.TIMEOUT, call.timeoutMs, true);
    region.view.setInt32(prefix + record.Prefix.FLAGS, call.flags, true);
    region.view.setInt32(prefix + record.Prefix.THREAD, call.thread, true);
    region.view.setFloat64(prefix + record.Prefix.CALL_NUMBER, call.callNumber, true);
    const payload = { region, start: prefix, end, extrasBytes: call.extrasBytes };
    this.channel.send(record.Kind.CALL, this.lastTicket, sessionId, payload);
    this.wake();
  }

  cancel(_sessionId: number, call: OutgoingCall): void {
    this.channel.send(record.Kind.ABORT, this.tickets.get(call) ?? 0, 0);
    this.wake();
  }

  onReply(ticket: number, reply: Reply): void {
    const call = this.calls.get(ticket)!;
    this.calls.delete(ticket);
    this.tickets.delete(call);
    call.stage = 'settled';
    call.method.answered(call, reply);
  }

  /** See `Mark.PROVISIONAL`. */
  onProvisionalReply(ticket: number, { status, region, start, end }: Reply): void {
    const call = this.calls.get(ticket)!;
    const decode = (reader: Reader): unknown => nativeFormat.readError(reader, status, []);
    call.flags |= Flag.ABANDONED;
    call.method.failed(call, decodePayload({ decode }, region, start, end, 8) as Failure);
  }
}
