import { decodePayload, type PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import { failureFrom } from '../codec/value-error.js';
import { type CodecLimits, PAYLOAD_START, Writer } from '../codec/writer.js';
import { type Failure, refusal } from '../contract/errors.js';
import { shardOfHash } from '../contract/key.js';
import { Alarm, nextScan } from '../session/clock.js';
import type { IncomingCall } from '../session/incoming-call.js';
import { Extras, type ExtrasValue } from '../session/native/bodies.js';
import { KEYED } from '../session/outgoing-call.js';
import { type AbortCode, Context, type ContextHost } from './context.js';
import type { RemotePeer } from '../objects/remote-peer.js';
import { Handler, isThenable } from './handler.js';
import { Exchange } from '../objects/call-references.js';
import { NOT_OWNER, OUTLIVED_TENURE, type Ownership, type Tenure } from './tenure.js';
import { FailureError } from './failure-error.js';

export interface DispatchHost extends ContextHost {
  readonly limits: CodecLimits;
  readonly sendStacks: boolean;
  /** Set on a server in a cluster. */
  readonly ownership: Ownership | undefined;
  peerOf(sessionId: number): RemotePeer;
  /** Called as the last step before a handler. If it returns false, the call is dropped without a reply. */
  enter(): boolean;
  /**
   * Called once for each call. It must copy the payload, unless the region is disposable.
   * @param holder The thread of the peer that the references in the reply were given to.
   */
  reply(
    ticket: number,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
    holder: number,
  ): void;
}

const NO_METADATA = Object.freeze({});
const NO_EXTRAS: ExtrasValue = Object.freeze({});
export const EXPIRED_IN_QUEUE = refusal('TIMEOUT', 'its deadline passed before it could start');
export const CANCELLED_IN_QUEUE = refusal('CANCELLED', 'it was cancelled before it could start');
export const KEY_ELSEWHERE = refusal(
  'CROSS_SHARD',
  'its key belongs to another shard than its target or its references',
);
const WRONG_HASH = refusal('BAD_ARGUMENTS', 'the hash in the request is not that of its key');

/** Decodes a request, runs its handler and encodes the reply, on whichever thread has the handler. */
export class Dispatcher {
  /** Of the running calls that have one, by ticket. */
  private readonly contexts = new Map<number, Context>();
  private readonly deadlines: Alarm;

  constructor(private readonly host: DispatchHost) {
    this.deadlines = new Alarm(host.clock, () => this.expire());
  }

  /** Done with `call` and with the bytes when it returns. Without a handler, the call's extras say what it is for. */
  run(handler: Handler | undefined, call: IncomingCall, region: Region, start: number, end: number): void {
    if (handler === undefined || handler.hasReferences)
      return this.runWithReferences(handler, call, region, start, end);
    let args: unknown[];
    let context: Context | undefined;
    try {
      args = this.decode(handler, call, region, start, end);
      if (handler.takesContext) context = this.contextFor(call, extrasOf(call, region, end));
    } catch (thrown) {
      return this.refuse(call.ticket, call.format, objectionIn(thrown));
    }
    this.start(handler, call, args, context, undefined);
  }

  refuse(ticket: number, format: PayloadFormat, failure: Failure, exchange?: Exchange): void {
    const writer = Writer.borrow(this.host.limits);
    this.send(ticket, format.writeFailure(writer, failure), writer, exchange);
  }

  abort(ticket: number, code: AbortCode): void {
    this.contexts.get(ticket)?.abort(code);
  }

  stop(): void {
    this.deadlines.clear();
  }

  private runWithReferences(
    declared: Handler | undefined,
    call: IncomingCall,
    region: Region,
    start: number,
    end: number,
  ): void {
    const counterpart = this.host.peerOf(call.sessionId);
    let exchange: Exchange | undefined;
    let handler: Handler;
    let args: unknown[];
    try {
      exchange = new Exchange(counterpart, extrasOf(call, region, end));
      const found = declared ?? counterpart.handlerFor(exchange.extras);
      if (!(found instanceof Handler)) throw new FailureError(found);
      handler = found;
      args = exchange.decode(handler, () => this.decode(handler, call, region, start, end));
      const slot = call.hash & (this.host.ownership?.mask ?? -1);
      if (handler.keyHasher !== undefined && shardOfHash(slot, handler.shards) !== this.host.shard)
        throw new FailureError(KEY_ELSEWHERE);
    } catch (thrown) {
      return this.refuse(call.ticket, call.format, objectionIn(thrown), exchange);
    }
    this.start(
      handler,
      call,
      args,
      handler.takesContext ? this.contextFor(call, exchange.extras) : undefined,
      exchange,
    );
  }

  private decode(
    handler: Handler,
    call: IncomingCall,
    region: Region,
    start: number,
    end: number,
  ): unknown[] {
    const codec = handler.codecFor(call.format).args;
    const args = decodePayload(
      codec,
      region,
      start,
      end - call.extrasBytes,
      this.host.limits.maxDepth,
    ) as unknown[];
    // On the wrong shard, the call would split its key's state in two.
    if (
      handler.keyHasher !== undefined &&
      ((call.flags & KEYED) === 0 || handler.keyHasher(args) !== call.hash)
    ) {
      throw new FailureError(WRONG_HASH);
    }
    return args;
  }

  private contextFor(call: IncomingCall, { metadata }: ExtrasValue): Context {
    const { peer, principal } = this.host.peerOf(call.sessionId);
    return new Context(this.host, call, peer, principal, metadata ?? NO_METADATA);
  }

  private start(
    handler: Handler,
    call: IncomingCall,
    args: unknown[],
    context: Context | undefined,
    exchange: Exchange | undefined,
  ): void {
    const { ticket, format } = call;
    const { ownership } = this.host;
    let tenure: Tenure | undefined;
    if (ownership !== undefined && handler.hashOfKey !== undefined) {
      tenure = ownership.admit(call, handler.keyHasher === undefined ? handler.hashOfKey(args) : call.hash);
      if (tenure === undefined) return this.refuse(ticket, format, NOT_OWNER, exchange);
      if (context !== undefined) Context.admit(context, tenure);
    }
    if (context !== undefined) args.push(context);
    if (!this.host.enter()) return;
    let result: unknown;
    try {
      result = invoke(handler, args);
      if (isThenable(result))
        return this.await(
          handler,
          call,
          tenure === undefined ? result : during(tenure, ticket, result),
          context,
          exchange,
        );
    } catch (thrown) {
      return this.threw(ticket, format, thrown, exchange);
    }
    this.returned(handler, ticket, format, result, context, exchange);
  }

  private await(
    handler: Handler,
    call: IncomingCall,
    result: PromiseLike<unknown>,
    context: Context | undefined,
    exchange: Exchange | undefined,
  ): void {
    const { ticket, format } = call;
    // Adopting it makes sure that a thenable of the user's own answers once.
    Promise.resolve(result).then(
      (value) => {
        if (context !== undefined) this.contexts.delete(ticket);
        this.returned(handler, ticket, format, value, context, exchange);
      },
      (thrown: unknown) => {
        if (context !== undefined) this.contexts.delete(ticket);
        this.threw(ticket, format, thrown, exchange);
      },
    );
    if (context === undefined) return;
    this.contexts.set(ticket, context);
    this.deadlines.fireBy(call.deadline);
  }

  private returned(
    handler: Handler,
    ticket: number,
    format: PayloadFormat,
    result: unknown,
    context: Context | undefined,
    exchange: Exchange | undefined,
  ): void {
    const writer = Writer.borrow(this.host.limits);
    let status = 0;
    try {
      const codec = handler.codecFor(format);
      if (exchange === undefined) codec.result.encode(writer, result);
      else exchange.encode(codec.result, writer, result, context);
      if (codec.hasStatus) status = (result as { status: number }).status;
    } catch (thrown) {
      status = format.writeFailure(writer, failureFrom(thrown, 'BAD_REPLY', 'executed'));
    }
    this.send(ticket, status, writer, exchange);
  }

  private threw(
    ticket: number,
    format: PayloadFormat,
    thrown: unknown,
    exchange: Exchange | undefined,
  ): void {
    const { limits, sendStacks } = this.host;
    if (thrown instanceof FailureError && thrown.failure !== undefined)
      return this.refuse(ticket, format, thrown.failure, exchange);
    const writer = Writer.borrow(limits);
    const status =
      thrown instanceof FailureError
        ? format.writeThrown(writer, thrown.cause, sendStacks, 'not-executed')
        : format.writeThrown(writer, thrown, sendStacks);
    this.send(ticket, status, writer, exchange);
  }

  private send(ticket: number, status: number, writer: Writer, exchange: Exchange | undefined): void {
    const extrasBytes = exchange === undefined ? 0 : exchange.finish(writer, status >= 0);
    this.host.reply(
      ticket,
      status,
      writer.region,
      PAYLOAD_START,
      writer.end,
      extrasBytes,
      exchange?.caller ?? 0,
    );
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
    this.deadlines.fireBy(nextScan(earliest, now, this.contexts.size));
  }
}

/** The caller must not take for done what a handler did to its slot's state after that was saved. */
async function during({ running }: Tenure, ticket: number, result: PromiseLike<unknown>): Promise<unknown> {
  running.add(ticket);
  try {
    const value = await result;
    if (running.has(ticket)) return value;
    throw new FailureError(OUTLIVED_TENURE);
  } finally {
    running.delete(ticket);
  }
}

function extrasOf({ extrasBytes }: IncomingCall, region: Region, end: number): ExtrasValue {
  return extrasBytes > 0 ? Extras.decode(region, end - extrasBytes, end) : NO_EXTRAS;
}

function objectionIn(thrown: unknown): Failure {
  return (
    (thrown instanceof FailureError ? thrown.failure : undefined) ??
    failureFrom(thrown, 'BAD_ARGUMENTS', 'not-executed')
  );
}

function invoke({ implementation }: Handler, args: unknown[]): unknown {
  // A call with a fixed count can be inlined, and a spread cannot.
  if (args.length === 1) return implementation(args[0]);
  if (args.length === 2) return implementation(args[0], args[1]);
  return implementation(...args);
}
