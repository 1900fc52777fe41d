import type { Failure } from '../contract/errors.js';
import type { CallbackChannel } from '../objects/remote-peers.js';
import { sendFailure } from '../session/failures.js';
import type { Payload, Reply } from '../session/messages.js';
import { nativeFormat } from '../session/native/format.js';
import { OutgoingCall, type CalledMethod } from '../session/outgoing-call.js';
import type { Channel } from './channel.js';
import * as record from './record.js';

const nothing = (): void => {};

/** Carries the calls of one thread of a shard to their clients, and the replies back, without decoding either. */
export class CallbackRelay implements CalledMethod {
  // The extras of each call say what it is for.
  readonly objectHash = 0;
  readonly idempotent = false;
  readonly readonly = false;
  readonly proc = -1;
  readonly declaration = undefined;
  methodId = 0;
  declaredIn: object | undefined = undefined;
  private readonly byTicket = new Map<number, { call: OutgoingCall; sessionId: number }>();
  private readonly tickets = new Map<OutgoingCall, number>();

  /** @param wake Has the shard woken for what was sent. */
  constructor(
    private readonly clients: CallbackChannel,
    private readonly channel: Channel,
    private readonly wake: () => void,
  ) {}

  start(ticket: number, sessionId: number, { region, start, end, extrasBytes }: Payload): void {
    const { view } = region;
    const call = new OutgoingCall(
      this,
      view.getFloat64(start + record.Prefix.TIMEOUT, true),
      nothing,
      nothing,
    );
    call.flags = view.getInt32(start + record.Prefix.FLAGS, true);
    call.thread = view.getInt32(start + record.Prefix.THREAD, true);
    call.callNumber = view.getFloat64(start + record.Prefix.CALL_NUMBER, true);
    call.extrasBytes = extrasBytes;
    this.byTicket.set(ticket, { call, sessionId });
    this.tickets.set(call, ticket);
    this.clients.send(sessionId, call, region, start + record.Prefix.BYTES, end);
  }

  cancel(ticket: number): void {
    const found = this.byTicket.get(ticket);
    if (found !== undefined) this.clients.cancel(found.sessionId, found.call, undefined);
  }

  /** Its thread has died, so its calls are cancelled, and nothing more is sent to it. */
  close(): void {
    this.tickets.clear();
    for (const ticket of this.byTicket.keys()) this.cancel(ticket);
    this.byTicket.clear();
  }

  answered(call: OutgoingCall, reply: Reply): void {
    this.pass(call, reply, false);
  }

  failed(call: OutgoingCall, failure: Failure): void {
    sendFailure(nativeFormat, failure, (reply) => this.pass(call, reply, call.stage === 'sent'));
  }

  private pass(call: OutgoingCall, reply: Reply, provisional: boolean): void {
    const ticket = this.tickets.get(call);
    if (ticket === undefined) return;
    if (!provisional) {
      this.tickets.delete(call);
      this.byTicket.delete(ticket);
    }
    this.channel.send(
      record.Kind.REPLY | (provisional ? record.Mark.PROVISIONAL : 0),
      ticket,
      reply.status,
      reply,
    );
    this.wake();
  }
}
