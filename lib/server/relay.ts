import { nativeFormat } from '../session/native/format.js';
import type { Region } from '../codec/region.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import type { Failure } from '../contract/errors.js';
import { FAILURE_LIMITS } from '../session/callee.js';
import { OutgoingCall, type Route } from '../session/outgoing-call.js';
import * as record from '../shard/record.js';
import type { Shard } from '../shard/shard.js';
import { type BackChannel, SESSION_OVER } from './back-channel.js';
import type { ServerCall } from './call.js';

const nothing = (): void => {};

/** Carries the calls of one thread of a shard to their clients, and the replies back, without decoding either. */
export class Relay implements Route {
  readonly objectHash = 0;
  readonly idempotent = false;
  readonly readonly = false;
  readonly proc = -1;
  readonly declaration = undefined;
  methodId = 0;
  declaredIn: object | undefined = undefined;
  readonly thread: number;
  /** By the thread's own ticket, which is also each call's attachment. */
  private readonly calls = new Map<number, { call: OutgoingCall; channel: BackChannel }>();

  constructor(private readonly shard: Shard<ServerCall>) {
    this.thread = shard.thread;
  }

  start(channel: BackChannel | undefined, { ticket, extrasBytes, region, start, end }: record.Report): void {
    const call = new OutgoingCall(
      this,
      region.view.getFloat64(start + record.Prefix.TIMEOUT, true),
      nothing,
      nothing,
    );
    call.flags = region.view.getInt32(start + record.Prefix.FLAGS, true);
    call.thread = region.view.getInt32(start + record.Prefix.THREAD, true);
    call.extrasBytes = extrasBytes;
    call.attachment = ticket;
    if (channel === undefined) return this.failed(call, SESSION_OVER);
    this.calls.set(ticket, { call, channel });
    channel.send(call, region, start + record.Prefix.BYTES, end);
  }

  cancel(ticket: number): void {
    const found = this.calls.get(ticket);
    found?.channel.cancel(found.call, undefined);
  }

  /** Its thread has died. */
  cancelAll(): void {
    for (const ticket of this.calls.keys()) this.cancel(ticket);
  }

  answered(
    call: OutgoingCall,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
  ): void {
    this.tell(record.Kind.ANSWER, call, status, region, start, end, extrasBytes);
  }

  failed(call: OutgoingCall, failure: Failure): void {
    const writer = Writer.borrow(FAILURE_LIMITS);
    const status = nativeFormat.writeFailure(writer, failure);
    const kind = call.stage === 'sent' ? record.Kind.GAVE_UP : record.Kind.ANSWER;
    this.tell(kind, call, status, writer.region, PAYLOAD_START, writer.end, 0);
    writer.giveBack();
  }

  private tell(
    kind: record.Kind,
    call: OutgoingCall,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
  ): void {
    const ticket = call.attachment as number;
    if (kind === record.Kind.ANSWER) this.calls.delete(ticket);
    if (this.shard.thread === this.thread)
      this.shard.tell(kind, ticket, status, region, start, end, extrasBytes);
  }
}
