import { NO_ENTRY } from '../session/reply-window.js';
import { QueuedCall } from '../shard/queued-call.js';
import type { Shard } from '../shard/shard.js';
import type { Endpoint } from './registry.js';
import type { ClientSession } from './session.js';

/** A call that the server has accepted and not answered. */
export class ServerCall extends QueuedCall {
  session!: ClientSession;
  endpoint!: Endpoint;
  /** Its entry in the reply window, or `NO_ENTRY` once its caller has stopped waiting. */
  entry = NO_ENTRY;
  shard: Shard<ServerCall> | undefined = undefined;
  /** What it counts against the limit on queued bytes. */
  cost = 0;
  arrivedAt = 0.5;
  /** What it counts against its client session's budget for replies, and in which period. */
  estimate = 0;
  period = 0;
}

/** The calls, by ticket. Their number is bounded by the limit on queued bytes. */
export class CallPool {
  private calls: ServerCall[] = [];
  private free: ServerCall | undefined;
  inUse = 0;

  take(): ServerCall {
    let call = this.free;
    if (call === undefined) this.calls.push((call = new ServerCall(this.calls.length)));
    this.free = call.next;
    call.next = undefined;
    call.cancelled = false;
    call.crashes = 0;
    this.inUse++;
    return call;
  }

  give(call: ServerCall): void {
    call.stage = 'free';
    call.shard = undefined;
    call.next = this.free;
    this.free = call;
    this.inUse--;
  }

  get(ticket: number): ServerCall {
    return this.calls[ticket];
  }

  live(): ServerCall[] {
    return this.calls.filter((call) => call.stage !== 'free');
  }

  /** A free call still points at its last client session and object. This lets go of them, and of a burst's calls. */
  trim(): void {
    if (this.inUse === 0) {
      this.calls = [];
      this.free = undefined;
    }
  }
}
