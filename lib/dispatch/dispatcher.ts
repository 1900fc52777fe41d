import { decodePayload, type PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import { toValueError } from '../codec/value-error.js';
import { type CodecLimits, PAYLOAD_START, Writer } from '../codec/writer.js';
import { type Failure, refusal } from '../contract/errors.js';
import { Alarm, nextScan } from '../protocol/clock.js';
import type { IncomingCall } from '../protocol/incoming-call.js';
import { Extras } from '../protocol/native/bodies.js';
import { KEYED } from '../protocol/outgoing-call.js';
import { type AbortCode, Context, type ContextHost, SessionPeer } from './context.js';
import type { Handler } from './handler.js';

export interface DispatchHost extends ContextHost {
  readonly limits: CodecLimits;
  readonly sendStacks: boolean;
  /** Called as the last step before a handler. If it returns false, the call is dropped without a reply. */
  enter(): boolean;
  /** Called once for each call. It must copy the payload, unless the region is disposable. */
  reply(ticket: number, status: number, region: Region, start: number, end: number): void;
}

const NO_METADATA = Object.freeze({});
export const EXPIRED_IN_QUEUE = refusal('TIMEOUT', 'its deadline passed before it could start');
export const CANCELLED_IN_QUEUE = refusal('CANCELLED', 'it was cancelled before it could start');

/** Decodes a request, runs its handler and encodes the reply, on whichever thread has the handler. */
export class Dispatcher {
  /** Of the running calls that have one, by ticket. */
  private readonly contexts = new Map<number, Context>();
  private readonly peers = new Map<number, SessionPeer>();
  private readonly deadlines: Alarm;

  constructor(private readonly host: DispatchHost) {
    this.deadlines = new Alarm(host.clock, () => this.expire());
  }

  /** Done with `call` and with the bytes when it returns. */
  run(handler: Handler, call: IncomingCall, region: Region, start: number, end: number): void {
    const { ticket, format } = call;
    const { host } = this;
    let args: unknown[];
    let context: Context | undefined;
    try {
      const payloadEnd = end - call.extrasBytes;
      args = decodePayload(
        handler.codecFor(format).args,
        region,
        start,
        payloadEnd,
        host.limits.maxDepth,
      ) as unknown[];
      if (host.shard !== undefined && handler.keyHasher !== undefined) {
        // On the wrong shard, the call would split its key's state in two.
        if ((call.flags & KEYED) === 0 || handler.keyHasher(args) !== call.hash) {
          return this.refuse(
            ticket,
            format,
            refusal('BAD_ARGUMENTS', 'the hash in the request is not that of its key'),
          );
        }
      }
      if (handler.method.context) args.push((context = this.contextFor(call, region, payloadEnd, end)));
    } catch (thrown) {
      const error = toValueError(thrown);
      return this.refuse(
        ticket,
        format,
        refusal(error.overLimit ? 'TOO_LARGE' : 'BAD_ARGUMENTS', error.explain()),
      );
    }

    if (!host.enter()) return;
    let result: unknown;
    try {
      result = invoke(handler, args);
      if (isThenable(result)) return this.await(handler, call, context, result);
    } catch (thrown) {
      return this.threw(ticket, format, thrown);
    }
    this.returned(handler, ticket, format, result);
  }

  refuse(ticket: number, format: PayloadFormat, failure: Failure): void {
    const writer = Writer.borrow(this.host.limits);
    this.send(ticket, format.writeFailure(writer, failure), writer);
  }

  abort(ticket: number, code: AbortCode): void {
    this.contexts.get(ticket)?.abort(code);
  }

  endSession(sessionId: number): void {
    const peer = this.peers.get(sessionId);
    this.peers.delete(sessionId);
    peer?.abort('SESSION_EXPIRED');
  }

  stop(): void {
    this.deadlines.clear();
  }

  private contextFor(call: IncomingCall, region: Region, start: number, end: number): Context {
    const metadata = start < end ? Extras.decode(region, start, end).metadata : undefined;
    let peer = this.peers.get(call.sessionId);
    if (peer === undefined) this.peers.set(call.sessionId, (peer = new SessionPeer()));
    return new Context(this.host, call, peer, metadata ?? NO_METADATA);
  }

  private await(
    handler: Handler,
    call: IncomingCall,
    context: Context | undefined,
    result: PromiseLike<unknown>,
  ): void {
    const { ticket, format } = call;
    // Adopting it makes sure that a thenable of the user's own answers once.
    Promise.resolve(result).then(
      (value) => {
        if (context !== undefined) this.contexts.delete(ticket);
        this.returned(handler, ticket, format, value);
      },
      (thrown: unknown) => {
        if (context !== undefined) this.contexts.delete(ticket);
        this.threw(ticket, format, thrown);
      },
    );
    if (context === undefined) return;
    this.contexts.set(ticket, context);
    this.deadlines.ringBy(call.deadline);
  }

  private returned(handler: Handler, ticket: number, format: PayloadFormat, result: unknown): void {
    const writer = Writer.borrow(this.host.limits);
    let status = 0;
    try {
      const codec = handler.codecFor(format);
      codec.result.encode(writer, result);
      if (codec.hasStatus) status = (result as { status: number }).status;
    } catch (thrown) {
      const error = toValueError(thrown);
      const code = error.overLimit ? 'TOO_LARGE' : 'BAD_REPLY';
      status = format.writeFailure(writer, { code, outcome: 'executed', detail: error.explain() });
    }
    this.send(ticket, status, writer);
  }

  private threw(ticket: number, format: PayloadFormat, thrown: unknown): void {
    const writer = Writer.borrow(this.host.limits);
    this.send(ticket, format.writeThrown(writer, thrown, this.host.sendStacks), writer);
  }

  private send(ticket: number, status: number, writer: Writer): void {
    this.host.reply(ticket, status, writer.region, PAYLOAD_START, writer.end);
    writer.giveBack();
  }

  private expire(): void {
    const now = this.host.clock.now();
    let earliest = Infinity;
    for (const context of this.contexts.values()) {
      const dueAt = Context.dueAt(context);
      if (dueAt <= now) context.abort('TIMEOUT');
      else earliest = Math.min(earliest, dueAt);
    }
    this.deadlines.ringBy(nextScan(earliest, now, this.contexts.size));
  }
}

function invoke({ implementation }: Handler, args: unknown[]): unknown {
  // A call with a fixed count can be inlined, and a spread cannot.
  if (args.length === 1) return implementation(args[0]);
  if (args.length === 2) return implementation(args[0], args[1]);
  return implementation(...args);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return (
    typeof value === 'object' && value !== null && typeof (value as PromiseLike<unknown>).then === 'function'
  );
}
