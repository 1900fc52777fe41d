import type { Failure } from '../contract/errors.js';
import { SMALL_REPLY_BYTES } from '../session/callee.js';
import { Alarm, type Clock, Stopwatch } from '../session/clock.js';
import { CANCELLED_IN_QUEUE } from '../session/failures.js';
import type { AbortCode, Intake, Reply, Request } from '../session/messages.js';
import { Flag } from '../session/outgoing-call.js';
import type { Executor } from '../shard/executor.js';
import type { ThreadExtension } from '../shard/extension.js';
import { THREAD_GONE } from '../shard/shard.js';
import { Admission, type AdmissionListener } from './admission/admission.js';
import { SHUTTING_DOWN } from './admission/verdicts.js';
import { type AcceptedCall, CallPool, type CallSource } from './call.js';
import { KnownSources } from './known-sources.js';
import { type LocalContext, LocalExecutor } from './local-executor.js';
import type { CallMeters } from './meters.js';
import type { ServerSettings } from './options.js';
import type { Endpoint, Registry } from './registry.js';
import { Router } from './router.js';

/** What a server with a store does for calls beyond the life of a thread or of a client session. */
export interface Durability {
  /** See `ExecutorListener`. */
  onInterrupted(call: AcceptedCall, death: Failure): Failure | undefined;
  /** The source's client is not going to send any stateful call up to this number again. */
  onSettled(source: CallSource, callNumber: number): void;
}

/**
 * Takes each call from its source through admission and the router to an executor, and its reply back. It decides
 * nothing itself.
 */
export class CallPipeline implements LocalContext, AdmissionListener<AcceptedCall> {
  readonly admission: Admission<AcceptedCall>;
  readonly router: Router;
  readonly local: LocalExecutor;
  readonly sources = new KnownSources();
  durability: Durability | undefined = undefined;
  private readonly calls = new CallPool();
  private readonly stopwatch: Stopwatch;
  /** Ends a turn when a waiting call is about to be late. */
  private readonly review: Alarm;
  // A fraction, so that V8 stores the field as a double from the start.
  private arrivedAt = 0.5;
  /** An extension sees every call, and reports of errors give every call a context. Either may remember any source. */
  private remembersEveryCaller: boolean;

  /** @param scheduleEndTurn Has `endTurn` called at the end of this turn. */
  constructor(
    settings: ServerSettings,
    private readonly clock: Clock,
    { directory }: Registry,
    private readonly meters: CallMeters,
    readonly scheduleEndTurn: () => void,
  ) {
    const { limits, sendStacks, exposeErrors, reportsErrors, maxOwedBytes, maxUnreadBytes } = settings;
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
    this.review = new Alarm(clock, scheduleEndTurn);
    this.admission = new Admission<AcceptedCall>({ ...limits, maxOwedBytes, maxUnreadBytes }, this);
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

  /** Gives a request that has passed `Admission.checkOpen` its ticket. `submit` must follow at once. */
  open(source: CallSource, endpoint: Endpoint, request: Request): AcceptedCall {
    const call = this.calls.take();
    call.source = source;
    call.sessionId = source.id;
    call.endpoint = endpoint;
    call.handlerIndex = endpoint.handlerIndex;
    call.isRepeatable = endpoint.isRepeatable;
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
  submit(call: AcceptedCall, intake: Intake): void {
    const { admission, router } = this;
    const refused = admission.admit(call, call.end - call.start, intake);
    if (refused !== undefined) {
      call.source.fail(call, refused);
      call.dropPayload();
      return this.calls.give(call);
    }
    this.meters.accepted(call);
    const misrouted = router.refusalOf(call);
    if (misrouted !== undefined) return this.onFailure(call, misrouted);
    call.executor = router.executorFor(call);
    if (admission.enter(call, call.executor)) return this.start(call);
    call.stage = 'backlog';
    call.keepPayload();
  }

  /** Sheds what would be late, and gives the executors what they have room for. The shards are woken after this. */
  endTurn(): void {
    const { admission, local } = this;
    if (!admission.needsReview) return local.endTurn(false);
    this.review.fireBy(admission.review(this.clock.now()));
    for (const shard of this.router.shards) admission.serve(shard);
    local.endTurn(admission.hasTurnsFor(local));
  }

  serveLocal(): void {
    this.admission.serve(this.local);
  }

  /** Aborts the handler's signal, or keeps the call from starting. */
  cancel(ticket: number, code: AbortCode): void {
    const call = this.calls.get(ticket);
    if (call.stage === 'backlog') this.refuse(call, CANCELLED_IN_QUEUE);
    else call.executor!.cancel(call, code);
  }

  /** The server is out of time to shut down. A call that has not left this thread can still be told that it did not run. */
  refuseUnstarted(): void {
    for (const shard of this.router.shards) shard.failWaiting(SHUTTING_DOWN);
    for (const call of this.calls.live()) if (call.stage === 'backlog') this.refuse(call, SHUTTING_DOWN);
  }

  /** See `ShardContext`. */
  threadDied(shard: Executor<AcceptedCall>, thread: number): void {
    for (const sessionId of this.sources.withReferences()) this.local.reportDeath(sessionId, thread);
    this.sources.loopback.threadDied(thread);
    this.sources.reintroduce(shard);
    for (const call of this.calls.live())
      if (call.stage === 'backlog' && call.thread === thread) this.refuse(call, THREAD_GONE);
    this.scheduleEndTurn();
  }

  /** A source's calls have been cancelled, and it makes no more. */
  sourceEnded(source: CallSource): void {
    this.sources.ended(source);
    this.admission.closeAccount(source.account);
    // This thread tells clients of a shard's death, and so may know a source that never called it.
    this.local.notify({ type: 'sessionEnded', sessionId: source.id });
  }

  /** Gives back the memory of a burst, if it is over. */
  trim(): void {
    this.calls.trim();
  }

  stop(): void {
    this.review.clear();
    this.local.stop();
  }

  callOf(ticket: number): AcceptedCall {
    return this.calls.get(ticket);
  }

  waitingFor(executor: Executor<AcceptedCall>): number {
    return this.admission.waitingFor(executor);
  }

  handOver(call: AcceptedCall): void {
    call.stage = 'new';
    const refused = call.executor === this.local ? call.source.checkCallsInFlight?.(1) : undefined;
    if (refused === undefined) this.start(call);
    else this.onFailure(call, refused);
  }

  refuse(call: AcceptedCall, failure: Failure): void {
    this.admission.withdraw(call);
    this.onFailure(call, failure);
  }

  onDequeued(call: AcceptedCall, time: number): void {
    if (call.hasLeftQueue) return void (call.stage = 'started');
    const runs = !call.cancelled && call.deadline > time;
    if (runs) this.meters.queueTime.add(time - call.arrivedAt, 1);
    this.leaveQueue(call, runs);
  }

  onReply(call: AcceptedCall, reply: Reply): void {
    const { source } = call;
    const isError = reply.status < 0;
    const isLarge = reply.end - reply.start > SMALL_REPLY_BYTES;
    const dropped = source.reply(call, reply);
    // Small replies are counted as the turn ends.
    if (isLarge) source.account.recount();
    if (dropped !== undefined && dropped.length > 0)
      call.executor!.notify({ type: 'takeBack', sessionId: source.id, ids: dropped });
    this.finish(call, isError || dropped !== undefined);
  }

  onInterrupted(call: AcceptedCall, death: Failure): Failure | undefined {
    return this.durability === undefined ? death : this.durability.onInterrupted(call, death);
  }

  onFailure(call: AcceptedCall, failure: Failure): void {
    if (call.mayHaveRun) failure = { code: failure.code, outcome: 'unknown', detail: failure.detail };
    call.source.fail(call, failure);
    this.finish(call, true);
  }

  private start(call: AcceptedCall): void {
    const executor = call.executor!;
    if (call.endpoint.remembersCaller || this.remembersEveryCaller || call.flags & Flag.MASKED)
      this.sources.introduce(call, executor);
    executor.submit(call);
  }

  private leaveQueue(call: AcceptedCall, runs: boolean): void {
    call.stage = 'started';
    call.hasLeftQueue = true;
    if (!call.isRepeatable) call.dropPayload();
    this.admission.dequeued(call, runs);
  }

  private finish(call: AcceptedCall, failed: boolean): void {
    if (!call.hasLeftQueue) this.leaveQueue(call, false);
    if (call.isRepeatable) call.dropPayload();
    this.admission.discharge(call);
    this.meters.answered(call, failed);
    this.calls.give(call);
  }
}
