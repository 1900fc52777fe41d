import type { Region } from '../codec/region.js';
import type { CodecLimits } from '../codec/writer.js';
import { type Failure, refusal } from '../contract/errors.js';
import type { AbortCode } from '../dispatch/context.js';
import type { RemotePeer } from '../objects/remote-peer.js';
import { notBound } from '../dispatch/directory.js';
import {
  CANCELLED_IN_QUEUE,
  Dispatcher,
  type DispatchHost,
  EXPIRED_IN_QUEUE,
} from '../dispatch/dispatcher.js';
import { dropReply, tooLargeForCaller } from '../session/callee.js';
import { Alarm, type Clock, Stopwatch } from '../session/clock.js';
import { CALL_OVERHEAD_BYTES } from '../session/credit.js';
import { Flag } from '../session/outgoing-call.js';
import { NO_ENTRY } from '../session/reply-window.js';
import type { SlabStore } from '../session/slabs.js';
import type { Report } from '../shard/record.js';
import { Shard, type ShardHost } from '../shard/shard.js';
import type { SlotGate } from '../cluster/slots/gate.js';
import { channels } from '../transport/diagnostics.js';
import { CallPool, type ServerCall } from './call.js';
import type { Callbacks } from './callbacks.js';
import { Meters } from './meters.js';
import type { ServerSettings } from './options.js';
import type { Endpoint } from './registry.js';
import { Router } from './router.js';
import type { ClientSession } from './session.js';

export interface SchedulerHost {
  readonly clock: Clock;
  readonly instance: string;
  readonly settings: ServerSettings;
  wake(): void;
  touch(session: ClientSession): void;
  readonly callbacks: Callbacks;
  /** As many calls have come as `RPC_COUNT` says. Returns that number. */
  counted(): number;
}

export const SHUTTING_DOWN: Failure = {
  ...refusal('UNAVAILABLE', 'the server is shutting down'),
  closing: true,
};

const MIN_REPLY_ESTIMATE_BYTES = 2048;
// A handler that has run this long may be waiting for a call that is held, so its reply stops being expected.
const STUCK_MS = 50;

function eventOf({ endpoint, sessionId, xid }: ServerCall): object {
  return { object: endpoint.objectName, method: endpoint.label, session: sessionId, xid: xid >>> 0 };
}

/** Takes each new call to its handler, on this thread or on a shard, and its reply back to its client session. */
export class Scheduler implements DispatchHost, ShardHost<ServerCall> {
  readonly calls = new CallPool();
  readonly clock: Clock;
  readonly meters: Meters;
  readonly instance: string;
  readonly limits: CodecLimits;
  readonly sendStacks: boolean;
  readonly shard = undefined;
  readonly router = new Router();
  ownership: SlotGate | undefined = undefined;
  draining = false;
  answeredCalls = 0;
  refusedCalls = 0;
  private readonly stopwatch: Stopwatch;
  private arrivedAt = 0.5;
  private readonly settings: ServerSettings;
  private readonly dispatcher: Dispatcher;
  private cost = 0;
  private untilCount: number;
  /** The client sessions that have held calls. */
  private readonly holding = new Set<ClientSession>();
  private readonly stuck: Alarm;

  constructor(private readonly host: SchedulerHost) {
    this.clock = host.clock;
    this.stopwatch = new Stopwatch(host.clock);
    this.instance = host.instance;
    this.meters = new Meters(host.clock, () => host.wake());
    this.settings = host.settings;
    this.untilCount = host.settings.count?.every ?? 0;
    this.limits = host.settings.limits;
    this.sendStacks = host.settings.sendStacks;
    this.dispatcher = new Dispatcher(this);
    this.stuck = new Alarm(host.clock, () => this.stopExpecting());
  }

  /** Bytes have arrived, and the requests in them are about to be accepted. */
  reading(): void {
    this.arrivedAt = this.stopwatch.resume();
  }

  /** Returns the call for a new request, to be filled in and submitted, or refuses the request. */
  accept(
    session: ClientSession,
    xid: number,
    endpoint: Endpoint,
    payloadBytes: number,
  ): ServerCall | undefined {
    const cost = payloadBytes + CALL_OVERHEAD_BYTES;
    const objection = this.objection(session, endpoint, cost);
    if (objection !== undefined) {
      this.refusedCalls++;
      return void session.refuse(xid, objection);
    }
    const call = this.calls.take();
    call.session = session;
    call.sessionId = session.id;
    call.format = session.wire.format;
    call.xid = xid;
    call.lap = session.lap;
    call.entry = session.begin(xid, call.ticket);
    call.endpoint = endpoint;
    call.handlerIndex = endpoint.handlerIndex;
    call.cost = cost;
    call.arrivedAt = this.arrivedAt;
    call.estimate = 0;
    call.thread = 0;
    call.stage = 'held';
    this.cost += cost;
    session.calls++;
    session.cost += cost;
    session.queuedCost += cost;
    endpoint.accepted++;
    if (channels.callStart.hasSubscribers) channels.callStart.publish(eventOf(call));
    if (this.untilCount > 0 && --this.untilCount === 0) this.untilCount = this.host.counted();
    return call;
  }

  /** Done with the bytes when it returns, unless the region is disposable. */
  submit(call: ServerCall, region: Region, start: number, end: number): void {
    const { session } = call;
    if (session.held.size === 0 && session.replyPressure < this.settings.replyBudgetBytes) {
      return this.route(call, region, start, end);
    }
    call.park(session.store, region, start, end);
    session.hold(call);
    if (session.held.size > 1) return;
    this.holding.add(session);
    this.stuck.fireWithin(STUCK_MS);
  }

  /** Starts as many of a client session's held calls as its replies leave room for. */
  release(session: ClientSession, budgetBytes = this.settings.replyBudgetBytes): void {
    const { held } = session;
    if (held.size > 0) this.stopwatch.resume();
    while (held.first !== undefined && session.replyPressure < budgetBytes) {
      const call = held.first;
      const { slab } = call;
      held.remove(call);
      slab.holds++;
      this.route(call, call.region, call.start, call.end);
      slab.release();
    }
  }

  /** Aborts the handler's signal, or answers at once if the call has not left this thread's queues. */
  cancel(call: ServerCall, code: AbortCode): void {
    if (call.shard !== undefined) return call.shard.cancel(call, code);
    if (call.stage === 'started') return this.dispatcher.abort(call.ticket, code);
    call.session.held.remove(call);
    this.failed(call, CANCELLED_IN_QUEUE);
  }

  peerOf(sessionId: number): RemotePeer {
    return this.host.callbacks.peerOf(sessionId);
  }

  callsBack(shard: Shard<ServerCall>, report: Report): void {
    this.host.callbacks.relay(shard, report);
  }

  threadDied(shard: Shard<ServerCall>, thread: number): void {
    this.host.callbacks.threadDied(shard, thread);
  }

  stop(): void {
    this.stuck.clear();
    this.dispatcher.stop();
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
  ): void {
    this.answered(this.calls.get(ticket), status, region, start, end, extrasBytes);
  }

  callOf(ticket: number): ServerCall {
    return this.calls.get(ticket);
  }

  storeFor(call: ServerCall): SlabStore {
    return call.session.store;
  }

  wake(): void {
    this.host.wake();
  }

  started(call: ServerCall): void {
    const { session } = call;
    call.stage = 'started';
    call.period = session.period;
    session.queuedCost -= call.cost;
    session.queuedEstimate -= call.estimate;
    session.startedEstimate += call.estimate;
    if (session.watchesQueue) this.host.touch(session);
  }

  answered(
    call: ServerCall,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
  ): void {
    const { session, endpoint } = call;
    const size = end - start;
    const faded = endpoint.replyEstimate - (endpoint.replyEstimate >> 3);
    endpoint.replyEstimate = Math.max(size, faded, MIN_REPLY_ESTIMATE_BYTES);
    const objection = size > MIN_REPLY_ESTIMATE_BYTES ? this.replyObjection(session, size) : undefined;
    if (objection !== undefined) {
      const { given, extras } = dropReply(region, end, extrasBytes);
      if (given.length > 0) this.host.callbacks.takeBack(call, given);
      return this.failed(call, objection, extras);
    }
    // The dialect's reply has no room for an error, so without this nobody would know of it.
    if (status < 0 && call.format.needsProc)
      this.settings.log.write('warn', `${endpoint.label} failed with the classic status ${status}`);
    if (call.entry !== NO_ENTRY) session.reply(call.entry, call.xid, status, region, start, end, extrasBytes);
    this.finish(call, status < 0);
  }

  failed(call: ServerCall, failure: Failure, extras?: Uint8Array): void {
    if (call.entry !== NO_ENTRY) call.session.fail(call.entry, call.xid, failure, extras);
    this.finish(call, true);
  }

  private objection(session: ClientSession, endpoint: Endpoint, cost: number): Failure | undefined {
    const { maxCallsInFlight, maxQueuedBytes } = this.settings.limits;
    if (this.draining && !endpoint.outlastsDrain) return SHUTTING_DOWN;
    if (session.calls >= maxCallsInFlight) {
      return refusal(
        'OVERLOADED',
        `this client has reached the server's limit maxCallsInFlight (${maxCallsInFlight})`,
      );
    }
    // A client may hold as much as is free, so that there is always some left for the next one.
    if (session.cost + cost > maxQueuedBytes - this.cost) {
      return refusal(
        'OVERLOADED',
        `this client has its share of the server's limit maxQueuedBytes (${maxQueuedBytes})`,
      );
    }
    return undefined;
  }

  /** Only a handler's reply is large enough to get here. */
  private replyObjection(session: ClientSession, size: number): Failure | undefined {
    const { maxKeptReplyBytes } = this.settings.limits;
    if (size + session.wire.headerBytes > session.maxFrameBytes)
      return tooLargeForCaller('client', session.maxFrameBytes);
    if (Math.max(session.keptBytes, session.unsentBytes) < maxKeptReplyBytes) return undefined;
    const detail = `the reply was dropped at the server's limit maxKeptReplyBytes (${maxKeptReplyBytes})`;
    return { code: 'OVERLOADED', outcome: 'executed', detail };
  }

  private route(call: ServerCall, region: Region, start: number, end: number): void {
    const { session, endpoint } = call;
    const { handler } = endpoint;
    call.estimate = endpoint.replyEstimate;
    session.queuedEstimate += call.estimate;
    if (call.flags & Flag.ROUTED) session.hasPeers = true;
    if (endpoint.remembersCaller) {
      session.hasPeers = true;
      session.usesReferences ||= endpoint.hasReferences;
    }
    const place =
      call.thread !== 0
        ? this.router.ownerFor(call)
        : handler === undefined
          ? this.router.shardFor(call)
          : undefined;
    if (place instanceof Shard) {
      if (endpoint.remembersCaller) this.host.callbacks.introduce(session, place);
      return (call.shard = place).submit(call, region, start, end);
    }
    if (place !== undefined) return this.failed(call, place);
    if (!endpoint.registered) return this.failed(call, notBound(endpoint.objectName));
    // The handlers before it in this turn may have taken any time.
    if (this.stopwatch.hasPassed(call.deadline)) return this.failed(call, EXPIRED_IN_QUEUE);
    this.started(call);
    call.dropPayload();
    this.dispatcher.run(handler, call, region, start, end);
  }

  private finish(call: ServerCall, failed: boolean): void {
    const { session } = call;
    if (call.stage !== 'started') {
      call.dropPayload();
      this.started(call);
    }
    if (call.period === session.period) session.startedEstimate -= call.estimate;
    session.calls--;
    session.cost -= call.cost;
    this.cost -= call.cost;
    this.answeredCalls++;
    if (failed) call.endpoint.meter.errors++;
    this.meters.answered(call.endpoint.meter, call.arrivedAt);
    if (channels.callEnd.hasSubscribers)
      channels.callEnd.publish({ ...eventOf(call), failed, durationMs: this.clock.now() - call.arrivedAt });
    this.calls.give(call);
    if (session.held.size > 0) this.host.touch(session);
  }

  private stopExpecting(): void {
    for (const session of this.holding) {
      const next = session.held.first;
      if (next === undefined) {
        this.holding.delete(session);
      } else if (session.startedEstimate > 0) {
        session.startedEstimate = 0;
        session.period++;
        // Otherwise a crowd of waiters on a method that has yet to answer would get in a few at a time.
        next.endpoint.replyEstimate = Math.max(next.endpoint.replyEstimate >> 1, MIN_REPLY_ESTIMATE_BYTES);
        this.host.touch(session);
      }
    }
    if (this.holding.size > 0) this.stuck.fireWithin(STUCK_MS);
  }
}
