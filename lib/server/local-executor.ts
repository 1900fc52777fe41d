import { notBound } from '../dispatch/directory.js';
import type { DispatchListener } from '../dispatch/dispatcher.js';
import type { ErrorListener } from '../dispatch/error-policy.js';
import { Count } from '../objects/counts.js';
import { revokeAll } from '../objects/owners.js';
import type { CallbackChannel } from '../objects/remote-peers.js';
import type { Clock, Stopwatch } from '../session/clock.js';
import { EXPIRED_IN_QUEUE } from '../session/failures.js';
import type { AbortCode, Reply } from '../session/messages.js';
import { MAIN_THREAD } from '../session/threads.js';
import { Allowance, WORK_MS } from '../shard/allowance.js';
import type { SessionNotice } from '../shard/control.js';
import type { Executor, ExecutorListener } from '../shard/executor.js';
import type { ThreadExtension } from '../shard/extension.js';
import { HandlerRuntime, type RuntimeSettings } from '../shard/runtime.js';
import type { AcceptedCall } from './call.js';

/** What the local executor needs of its server. */
export interface LocalContext extends ExecutorListener<AcceptedCall> {
  /** Has `endTurn` called at the end of this turn. */
  scheduleEndTurn(): void;
  /** Submits as many of its waiting calls as it has room for. */
  serveLocal(): void;
}

/**
 * Runs the objects that are bound on the poll manager's own thread. It has no queue: a call starts at once. It has
 * room for a few milliseconds of calls in a turn, so that replies, pings and probes keep flowing.
 */
export class LocalExecutor implements Executor<AcceptedCall>, DispatchListener {
  readonly index = 0;
  readonly referenceCounts = new Int32Array(Count.WORDS);
  private readonly runtime: HandlerRuntime;
  private readonly clock: Clock;
  private readonly perTurn = new Allowance();
  /** The calls of this turn, and when the first began. A fraction, so that V8 stores that as a double from the start. */
  private started = 0;
  private firstAt = 0.5;
  private isBacklogDue = false;
  private isStopped = false;

  constructor(
    settings: Omit<RuntimeSettings, 'shard' | 'thread' | 'referenceCounts'>,
    private readonly stopwatch: Stopwatch,
    private readonly listener: LocalContext,
    callbacks: CallbackChannel,
    readonly onError: ErrorListener,
  ) {
    const own = { ...settings, shard: undefined, thread: MAIN_THREAD, referenceCounts: this.referenceCounts };
    this.clock = settings.clock;
    this.runtime = new HandlerRuntime(own, this, callbacks);
  }

  get allowance(): number {
    return this.perTurn.calls;
  }

  hasRoom(): boolean {
    const { started } = this;
    return (
      started === 0 || (started < this.perTurn.calls && this.stopwatch.recent() - this.firstAt < WORK_MS)
    );
  }

  submit(call: AcceptedCall): void {
    const { listener, stopwatch } = this;
    const { endpoint } = call;
    if (!endpoint.registered) return listener.onFailure(call, notBound(endpoint.objectName));
    // The handlers before it in this turn may have taken any time.
    if (stopwatch.hasPassed(call.deadline)) return listener.onFailure(call, EXPIRED_IN_QUEUE);
    if (this.started++ === 0) {
      this.firstAt = stopwatch.time;
      listener.scheduleEndTurn();
    }
    this.runtime.dispatcher.run(endpoint.handler, call);
  }

  /** @param hasBacklog Calls wait for it. They start in the next turn, after this one's replies have been written. */
  endTurn(hasBacklog: boolean): void {
    this.started = 0;
    if (!hasBacklog || this.isBacklogDue) return;
    this.isBacklogDue = true;
    // Promise jobs run between the two, so the time includes what handlers do after an `await` that waits for nothing.
    this.clock.defer(this.serveBacklog);
    this.clock.defer(this.measureBacklog);
  }

  cancel(call: AcceptedCall, code: AbortCode): void {
    this.runtime.dispatcher.abort(call.ticket, code);
  }

  notify(notice: SessionNotice): void {
    this.runtime.receive(notice);
  }

  tryStart(ticket: number): boolean {
    this.listener.onDequeued(this.listener.callOf(ticket), this.stopwatch.time);
    return true;
  }

  onReply(ticket: number, reply: Reply): void {
    this.listener.onReply(this.listener.callOf(ticket), reply);
  }

  extend(extension: ThreadExtension): void {
    this.runtime.extend(extension);
  }

  /** Tells a client that one of the server's other threads has died. */
  reportDeath(sessionId: number, thread: number): void {
    this.runtime.peers.of(sessionId).reportDeath(thread);
  }

  /** Ends the references that this thread has given to an object. Returns false if there were none. */
  revoke(object: object): boolean {
    return revokeAll(object, this.runtime.peers.side);
  }

  drain(): void {
    this.runtime.drain();
  }

  stop(): void {
    this.isStopped = true;
    this.runtime.dispatcher.stop();
  }

  private readonly serveBacklog = (): void => {
    if (this.isStopped) return;
    this.stopwatch.resume();
    this.listener.serveLocal();
  };

  private readonly measureBacklog = (): void => {
    this.isBacklogDue = false;
    if (this.started > 0) this.perTurn.adapt(this.started, this.clock.now() - this.firstAt);
    this.listener.scheduleEndTurn();
  };
}
