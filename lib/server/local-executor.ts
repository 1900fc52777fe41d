import { notBound } from '../dispatch/directory.js';
import type { DispatchListener } from '../dispatch/dispatcher.js';
import type { ErrorListener } from '../dispatch/error-policy.js';
import { Count } from '../objects/counts.js';
import { revokeAll } from '../objects/owners.js';
import type { CallbackChannel } from '../objects/remote-peers.js';
import type { Stopwatch } from '../session/clock.js';
import { EXPIRED_IN_QUEUE } from '../session/failures.js';
import type { AbortCode, Reply } from '../session/messages.js';
import { MAIN_THREAD } from '../session/threads.js';
import type { SessionNotice } from '../shard/control.js';
import type { Executor, ExecutorListener } from '../shard/executor.js';
import type { ThreadExtension } from '../shard/extension.js';
import { HandlerRuntime, type RuntimeSettings } from '../shard/runtime.js';
import type { AcceptedCall } from './call.js';

/** Runs the objects that are bound on the poll manager's own thread. It has no queue: a call starts at once. */
export class LocalExecutor implements Executor<AcceptedCall>, DispatchListener {
  readonly referenceCounts = new Int32Array(Count.WORDS);
  private readonly runtime: HandlerRuntime;

  constructor(
    settings: Omit<RuntimeSettings, 'shard' | 'thread' | 'referenceCounts'>,
    private readonly stopwatch: Stopwatch,
    private readonly listener: ExecutorListener<AcceptedCall>,
    callbacks: CallbackChannel,
    readonly onError: ErrorListener,
  ) {
    const own = { ...settings, shard: undefined, thread: MAIN_THREAD, referenceCounts: this.referenceCounts };
    this.runtime = new HandlerRuntime(own, this, callbacks);
  }

  submit(call: AcceptedCall): void {
    const { listener } = this;
    const { endpoint } = call;
    if (!endpoint.registered) return listener.onFailure(call, notBound(endpoint.objectName));
    // The handlers before it in this turn may have taken any time.
    if (this.stopwatch.hasPassed(call.deadline)) return listener.onFailure(call, EXPIRED_IN_QUEUE);
    this.runtime.dispatcher.run(endpoint.handler, call);
  }

  cancel(call: AcceptedCall, code: AbortCode): void {
    this.runtime.dispatcher.abort(call.ticket, code);
  }

  notify(notice: SessionNotice): void {
    this.runtime.receive(notice);
  }

  tryStart(ticket: number): boolean {
    this.listener.onDequeued(this.listener.callOf(ticket));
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
    this.runtime.dispatcher.stop();
  }
}
