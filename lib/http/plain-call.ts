import { decodePayload } from '../codec/format.js';
import { failureFrom } from '../codec/value-error.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import type { Failure } from '../contract/errors.js';
import type { CallListener } from '../server/direct-source.js';
import type { PollManager } from '../server/poll-manager.js';
import { formatCallId } from '../session/call-id.js';
import type { Timer } from '../session/clock.js';
import { type Reply, Request } from '../session/messages.js';
import { Extras } from '../session/native/bodies.js';
import { errorIn, nativeFormat } from '../session/native/format.js';
import { Flag, KEYED } from '../session/outgoing-call.js';
import { DEFAULT_TIMEOUT_MS } from '../dispatch/stub.js';
import { type HttpCallOptions, timedOut } from './call-options.js';
import type { Caller } from './callers.js';
import type { OpenRequest } from './open-request.js';
import type { Route } from './routes.js';

// A timer, or the clock of another thread, may be early by this much.
const CLOCK_SLACK_MS = 2;

/** A request that has been read, and is ready to become a call. */
export interface Order {
  readonly manager: PollManager;
  readonly request: OpenRequest;
  readonly route: Route;
  readonly options: HttpCallOptions;
  readonly args: unknown[];
}

export interface Outcomes {
  /** @param json Of the result, if there is one. */
  returned(order: Order, json: string | undefined): void;
  failed(order: Order, error: Error | Failure, callId: string | undefined): void;
}

/** A call whose result is one value. It takes the way of a call through `context.get`. */
export class PlainCall implements CallListener {
  private readonly number: number;
  private cancel: (() => void) | undefined = undefined;
  private deadline: Timer | undefined = undefined;
  private dueAt = Infinity;
  private isSettled = false;

  constructor(
    private readonly order: Order,
    private readonly caller: Caller,
    private readonly outcomes: Outcomes,
  ) {
    this.number = ++caller.callsMade;
    caller.openCalls++;
  }

  private get callId(): string {
    return formatCallId(this.caller.source.idPrefixes.client, this.number);
  }

  start(): void {
    const { manager, route, options } = this.order;
    const { endpoint } = route;
    const { source } = this.caller;
    const writer = Writer.borrow(manager.settings.limits);
    let request;
    try {
      request = this.encode(writer);
    } catch (thrown) {
      writer.giveBack();
      return this.onFailure(failureFrom(thrown, 'BAD_ARGUMENTS', 'not-executed'));
    }
    // A server that is closing refuses, though it would still pass a handler's call on.
    const router =
      route.keyHasher === undefined || manager.draining ? undefined : manager.loopback.keyedRouter;
    this.cancel =
      router === undefined
        ? source.call(endpoint, request, this)
        : router.route(
            { source, endpoint, request, extras: { ...route.declaration, ...options }, callId: this.callId },
            this,
          );
    writer.giveBack();
    if (!this.isSettled)
      this.await(router === undefined ? manager.pipeline.lastArrival : manager.clock.now());
  }

  onReply(reply: Reply): void {
    const { manager, route, options } = this.order;
    const { status, region, start, end, extrasBytes } = reply;
    // A handler that heeds its signal fails at the deadline, and that may be heard of first.
    if (status < 0 && manager.clock.now() + CLOCK_SLACK_MS >= this.dueAt)
      return this.onFailure(timedOut(options.timeoutMs));
    if (status < 0) return this.onFailure(errorIn(reply, route.contract.errors));
    let json;
    try {
      const value = decodePayload(
        route.codec.result,
        region,
        start,
        end - extrasBytes,
        manager.settings.limits.maxDepth,
      );
      json = value === undefined ? undefined : route.writeJson(value);
    } catch (thrown) {
      return this.onFailure(failureFrom(thrown, 'BAD_REPLY', 'executed'));
    }
    if (this.settle()) this.outcomes.returned(this.order, json);
  }

  onFailure(error: Error | Failure): void {
    if (this.settle()) this.outcomes.failed(this.order, error, this.callId);
  }

  private encode(writer: Writer): Request {
    const { manager, route, options, args } = this.order;
    const { metadata, idempotencyKey } = options;
    const request = new Request(nativeFormat);
    route.codec.args.encode(writer, args);
    if (metadata !== undefined) {
      const { bytes } = Extras.encode({ metadata, idempotencyKey });
      writer.appendBytes(bytes);
      request.extrasBytes = bytes.length;
    }
    if (route.keyHasher !== undefined) {
      request.flags = KEYED;
      request.hash = route.keyHasher(args);
    }
    if (idempotencyKey !== undefined) request.flags |= Flag.IDEMPOTENCY_KEY;
    if (manager.settings.masksHttpErrors) request.flags |= Flag.MASKED;
    request.callNumber = this.number;
    request.timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    request.region = writer.region;
    request.start = PAYLOAD_START;
    request.end = writer.end;
    return request;
  }

  /** The default deadline is long, and is looked at with the server's ticks. That spares most calls a timer. */
  private await(startedAt: number): void {
    const { manager, request, options } = this.order;
    const { clock } = manager;
    this.dueAt = startedAt + (options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    const expire = (): void => {
      this.onFailure(timedOut(options.timeoutMs));
      this.cancel!();
    };
    request.onCancelled = () => this.settle() && this.cancel!();
    if (options.timeoutMs !== undefined) this.deadline = clock.after(options.timeoutMs, expire);
    else request.onTick = () => !this.isSettled && clock.now() >= this.dueAt && expire();
  }

  private settle(): boolean {
    if (this.isSettled) return false;
    this.deadline?.cancel();
    this.caller.openCalls--;
    return (this.isSettled = true);
  }
}
