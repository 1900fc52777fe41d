import { nativeFormat } from '../session/native/format.js';
import type { Region } from '../codec/region.js';
import { refusal } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import { RemotePeer, type Side } from '../objects/remote-peer.js';
import { Directory } from '../dispatch/directory.js';
import { CANCELLED_IN_QUEUE, Dispatcher, type DispatchHost } from '../dispatch/dispatcher.js';
import { type Handler, handlersOf } from '../dispatch/handler.js';
import { Contracts } from '../objects/contracts.js';
import { revokeAll } from '../objects/owners.js';
import { Count } from '../objects/counts.js';
import type { CallPort } from '../dispatch/remote-method.js';
import { Callee, dropReply, tooLargeForCaller } from '../session/callee.js';
import type { Clock } from '../session/clock.js';
import { ProtocolError } from '../session/framing.js';
import * as pdu from '../session/native/pdu.js';
import type { Outbox } from '../session/outbox.js';
import { Flag } from '../session/outgoing-call.js';
import { isAfter, ReplyWindow } from '../session/reply-window.js';
import type { SharedLimits } from '../session/settings.js';
import { MAIN_THREAD } from '../session/threads.js';
import type { ClientSettings } from './options.js';

export interface ResponderHost extends CallPort {
  readonly outbox: Outbox;
  readonly settings: ClientSettings;
  wake(): void;
}

/** A client's answering half: its named objects and the references that it has given, and the server's calls to them. */
export class Responder implements DispatchHost {
  readonly counterpart: RemotePeer;
  readonly side: Side;
  readonly clock: Clock;
  readonly limits: SharedLimits;
  readonly instance: string;
  readonly shard = undefined;
  readonly ownership = undefined;
  readonly sendStacks = false;
  /** The server's limit. */
  maxReplyBytes = pdu.MIN_FRAME_BYTES;
  private readonly directory = new Directory<Handler>();
  private readonly dispatcher: Dispatcher;
  private callee: Callee | undefined;
  /** The calls in progress, by ticket. */
  private readonly running = new Map<number, { xid: number; entry: number }>();
  private lastTicket = 0;
  private lap = 0;

  constructor(private readonly host: ResponderHost) {
    const { timeoutMs, interceptors } = host.settings;
    this.clock = host.clock;
    this.limits = host.limits;
    this.instance = host.clock.random().toString(16).slice(2);
    this.side = {
      isServer: false,
      thread: MAIN_THREAD,
      timeoutMs,
      tally: new Int32Array(Count.WORDS),
      contracts: new Contracts(host.limits.maxDepth),
      directory: this.directory,
      incoming: [],
      outgoing: interceptors,
      onNoExports: () => host.wake(),
    };
    this.counterpart = new RemotePeer(host, this.side);
    this.dispatcher = new Dispatcher(this);
  }

  /** Whether the server has anything to call. */
  get isCallable(): boolean {
    return this.counterpart.exports.size + this.directory.listings.size > 0;
  }

  bind(name: string, service: Service, object: object): void {
    this.directory.assertFree(name);
    const handlers = handlersOf(service, object, 'The object given to bind()', {
      name,
      shards: 0,
      interceptors: [],
    });
    const entries = new Map(Object.keys(service.methods).map((method, at) => [method, handlers[at]]));
    this.directory.listings.set(name, { service, object, entries });
    this.host.wake();
  }

  unbind(nameOrObject: string | object): boolean {
    const revoked = typeof nameOrObject !== 'string' && revokeAll(nameOrObject, this.side);
    this.host.wake();
    return this.directory.remove(nameOrObject).length > 0 || revoked;
  }

  /** A connection is ready, and the client's own calls have yet to be sent again. */
  attached(): void {
    this.callee?.replayAll();
  }

  sessionEnded(): void {
    this.callee?.window.clear();
    this.callee = undefined;
    this.lap = 0;
    this.counterpart.sessionEnded();
  }

  stop(): void {
    this.dispatcher.stop();
  }

  /** Takes a CALL, an ACK or a CANCEL. */
  onPdu(tag: number, region: Region, start: number, end: number): void {
    const callee = (this.callee ??= this.createCallee());
    const kind = pdu.kindOf(tag);
    const xid = region.words[(start >> 2) + pdu.Word.FIRST];
    if (kind === pdu.Kind.ACK) pdu.readAck(callee.window, tag, region, start, end);
    else if (kind === pdu.Kind.CALL) this.onCall(callee, xid, pdu.flagsOf(tag), region, start, end);
    else
      this.dispatcher.abort(
        callee.window.ticketOf(xid),
        pdu.flagsOf(tag) & pdu.EXPIRED ? 'TIMEOUT' : 'CANCELLED',
      );
  }

  peerOf(): RemotePeer {
    return this.counterpart;
  }

  enter(): boolean {
    return true;
  }

  reply(
    ticket: number,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
    holder: number,
  ): void {
    const call = this.running.get(ticket);
    if (call === undefined) return;
    this.running.delete(ticket);
    if (pdu.Size.HEADER + end - start <= this.maxReplyBytes) {
      return this.callee!.reply(call.entry, call.xid, status, region, start, end, extrasBytes);
    }
    const { given, extras } = dropReply(region, end, extrasBytes);
    this.counterpart.takeBack(given, holder);
    this.callee!.fail(call.entry, call.xid, tooLargeForCaller('server', this.maxReplyBytes), extras);
  }

  private createCallee(): Callee {
    const abandoned = (ticket: number): void => {
      this.running.delete(ticket);
      this.dispatcher.abort(ticket, 'CANCELLED');
    };
    const window = new ReplyWindow(0, abandoned, (this.clock.random() * 2 ** 32) | 1);
    const { outbox, settings } = this.host;
    return new Callee(
      pdu.nativeReplyWire,
      window,
      outbox,
      { INPROGRESS: 0, DONE: 0, FORGOTTEN: 0 },
      settings.retransmit,
    );
  }

  private onCall(
    callee: Callee,
    xid: number,
    flags: number,
    region: Region,
    start: number,
    end: number,
  ): void {
    const { words } = region;
    const word = start >> 2;
    const { window } = callee;
    const { maxCallsInFlight } = this.limits;
    const payload = start + pdu.Size.CALL_HEADER;
    if (payload > end) throw new ProtocolError('a CALL is shorter than its header');
    if (!callee.isNew(xid)) return;
    const extrasBytes = pdu.checkExtras(words[word + pdu.Word.EXTRAS], end - payload);
    if (xid >= 0 && window.floor < 0) this.lap++;
    if (isAfter(xid, words[word + pdu.Word.SECOND])) window.acknowledgeThrough(words[word + pdu.Word.SECOND]);
    if (window.size > 2 * maxCallsInFlight + 100_000)
      throw new ProtocolError('the server acknowledges no replies');

    const ticket = (this.lastTicket = (this.lastTicket + 1) & 0x3fffffff);
    const entry = callee.begin(xid, ticket);
    if (flags & Flag.ABANDONED) return callee.fail(entry, xid, CANCELLED_IN_QUEUE);
    if (this.running.size >= maxCallsInFlight) {
      return callee.fail(
        entry,
        xid,
        refusal('OVERLOADED', `the client has reached its limit maxCallsInFlight (${maxCallsInFlight})`),
      );
    }
    this.running.set(ticket, { xid, entry });
    const deadline = this.clock.now() + (words[word + pdu.Word.TIMEOUT] >>> 0 || Infinity);
    const call = {
      ticket,
      format: nativeFormat,
      sessionId: this.counterpart.epoch,
      xid,
      lap: this.lap,
      flags: 0,
      hash: 0,
      extrasBytes,
      deadline,
    };
    this.dispatcher.run(undefined, call, region, payload, end);
  }
}
