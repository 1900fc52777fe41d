import type { Failure } from '../contract/errors.js';
import { type Clock, Stopwatch } from '../session/clock.js';
import { CANCELLED_IN_QUEUE } from '../session/failures.js';
import type { AbortCode, Reply, Request } from '../session/messages.js';
import type { Executor, ExecutorListener } from '../shard/executor.js';
import type { ThreadExtension } from '../shard/extension.js';
import { Admission, SHUTTING_DOWN } from './admission.js';
import { type AcceptedCall, CallPool, type CallSource } from './call.js';
import { KnownSources } from './known-sources.js';
import { LocalExecutor } from './local-executor.js';
import type { CallMeters } from './meters.js';
import type { ServerSettings } from './options.js';
import type { Endpoint, Registry } from './registry.js';
import { Router } from './router.js';

/**
 * Takes each call from its source through admission and the router to an executor, and its reply back. It decides
 * nothing itself.
 */
export class CallPipeline implements ExecutorListener<AcceptedCall> {
  readonly admission: Admission<AcceptedCall>;
  readonly router: Router;
  readonly local: LocalExecutor;
  readonly sources = new KnownSources();
  private readonly calls = new CallPool();
  private readonly stopwatch: Stopwatch;
  // A fraction, so that V8 stores the field as a double from the start.
  private arrivedAt = 0.5;
  /** An extension sees every call, and reports of errors give every call a context. Either may remember any source. */
  private remembersEveryCaller: boolean;

  constructor(
    settings: ServerSettings,
    clock: Clock,
    { directory }: Registry,
    private readonly meters: CallMeters,
  ) {
    const { limits, sendStacks, exposeErrors, reportsErrors, replyBudgetBytes } = settings;
    const runtime = {
      clock,
      limits,
      sendStacks,
      asyncContext: settings.asyncContext,
      exposeErrors,
      reportsErrors,
      directory,
      interceptors: settings.interceptors.all,
    };
    this.remembersEveryCaller = reportsErrors;
    this.stopwatch = new Stopwatch(clock);
    this.admission = new Admission({ maxQueuedBytes: limits.maxQueuedBytes, replyBudgetBytes }, clock);
    this.local = new LocalExecutor(runtime, this.stopwatch, this, this.sources, settings.onError);
    this.router = new Router(this.local);
  }

  get callsInFlight(): number {
    return this.calls.inUse;
  }

  /** The calls that are unanswered. */
  get liveCalls(): readonly AcceptedCall[] {
    return this.calls.live();
  }

  /** Those of every thread. */
  get referenceCounts(): Int32Array[] {
    return [this.local, ...this.router.shards].map((executor) => executor.referenceCounts);
  }

  /** Adds a feature to this thread. The shards get theirs from `ShardPool`. */
  extend(extension: ThreadExtension): void {
    this.remembersEveryCaller = true;
    this.local.extend(extension);
    this.router.useKeyMask(extension.keyMask);
  }

  /** Requests have arrived, and are about to be opened. They share one reading of the clock. */
  noteArrival(): void {
    this.arrivedAt = this.stopwatch.resume();
  }

  /** That reading. */
  get lastArrival(): number {
    return this.arrivedAt;
  }

  /** Gives a request its ticket. `submit` must follow at once. */
  open(source: CallSource, endpoint: Endpoint, request: Request): AcceptedCall {
    const call = this.calls.take();
    call.source = source;
    call.sessionId = source.id;
    call.endpoint = endpoint;
    call.handlerIndex = endpoint.handlerIndex;
    call.format = request.format;
    call.xid = request.xid;
    call.callNumber = request.callNumber;
    call.flags = request.flags;
    call.hash = request.hash;
    call.thread = request.thread;
    call.region = request.region;
    call.start = request.start;
    call.end = request.end;
    call.extrasBytes = request.extrasBytes;
    call.arrivedAt = this.arrivedAt;
    // As one expression, V8 would box the sum.
    if (request.timeoutMs === 0) call.deadline = Infinity;
    else call.deadline = this.arrivedAt + request.timeoutMs;
    return call;
  }

  /** The call's source hears of it once, in `reply` or in `fail`, and perhaps before this returns. */
  submit(call: AcceptedCall): void {
    const { admission } = this;
    const { source, endpoint } = call;
    const refused = admission.admit(source.account, call, call.end - call.start, endpoint.outlastsDrain);
    if (refused !== undefined) {
      source.fail(call, refused);
      call.dropPayload();
      return this.calls.give(call);
    }
    this.meters.accepted(call);
    if (admission.holdIfNoRoom(source.account, call)) call.keepPayload();
    else this.route(call);
  }

  /** Starts as many of a source's held calls as its replies leave room for. */
  startHeld({ account }: CallSource): void {
    if (account.isHolding) this.stopwatch.resume();
    for (let call; (call = this.admission.nextToStart(account)) !== undefined;) this.route(call);
  }

  /** Starts all of them, whatever the room. */
  startAllHeld({ account }: CallSource): void {
    if (account.isHolding) this.stopwatch.resume();
    for (let call; (call = account.takeHeld()) !== undefined;) this.route(call);
  }

  /** Aborts the handler's signal, or keeps the call from starting. */
  cancel(ticket: number, code: AbortCode): void {
    const call = this.calls.get(ticket);
    if (call.executor !== undefined) return call.executor.cancel(call, code);
    call.source.account.takeHeld(call);
    this.onFailure(call, CANCELLED_IN_QUEUE);
  }

  /** The server is out of time to shut down. A call that has not left this thread can still be told that it did not run. */
  refuseUnstarted(): void {
    for (const call of this.calls.live()) {
      if (call.executor !== undefined || call.stage === 'free') continue;
      call.source.account.takeHeld(call);
      this.onFailure(call, SHUTTING_DOWN);
    }
    for (const shard of this.router.shards) shard.failWaiting(SHUTTING_DOWN);
  }

  /** See `ShardContext`. */
  threadDied(shard: Executor<AcceptedCall>, thread: number): void {
    for (const sessionId of this.sources.withReferences()) this.local.reportDeath(sessionId, thread);
    this.sources.reintroduce(shard);
  }

  /** A source's calls have been cancelled, and it makes no more. */
  sourceEnded(source: CallSource): void {
    this.sources.ended(source);
    // This thread tells clients of a shard's death, and so may know a source that never called it.
    this.local.notify({ type: 'sessionEnded', sessionId: source.id });
  }

  /** Gives back the memory of a burst, if it is over. */
  trim(): void {
    this.calls.trim();
  }

  stop(): void {
    this.admission.stop();
    this.local.stop();
  }

  callOf(ticket: number): AcceptedCall {
    return this.calls.get(ticket);
  }

  onDequeued(call: AcceptedCall): void {
    call.stage = 'started';
    call.dropPayload();
    call.source.account.start(call);
  }

  onReply(call: AcceptedCall, reply: Reply): void {
    const { source } = call;
    const isError = reply.status < 0;
    call.replyEstimate.observe(reply.end - reply.start);
    const dropped = source.reply(call, reply);
    if (dropped !== undefined && dropped.length > 0)
      call.executor!.notify({ type: 'takeBack', sessionId: source.id, ids: dropped });
    this.finish(call, isError || dropped !== undefined);
  }

  onFailure(call: AcceptedCall, failure: Failure): void {
    call.source.fail(call, failure);
    this.finish(call, true);
  }

  private route(call: AcceptedCall): void {
    const { router } = this;
    const refused = router.refusalOf(call);
    if (refused !== undefined) return this.onFailure(call, refused);
    const executor = (call.executor = router.executorFor(call));
    call.source.account.expect(call);
    if (call.endpoint.remembersCaller || this.remembersEveryCaller) this.sources.introduce(call, executor);
    executor.submit(call);
  }

  private finish(call: AcceptedCall, failed: boolean): void {
    if (call.stage !== 'started') this.onDequeued(call);
    this.admission.discharge(call.source.account, call);
    this.meters.answered(call, failed);
    this.calls.give(call);
  }
}
