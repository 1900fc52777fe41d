import type { Region } from '../codec/region.js';
import type { Failure } from '../contract/errors.js';
import type { CallPort } from '../dispatch/remote-method.js';
import type { Invocable } from '../dispatch/stub.js';
import { Contracts } from '../objects/contracts.js';
import { Count } from '../objects/counts.js';
import { ObjectMethod } from '../objects/object-method.js';
import { RemotePeer } from '../objects/remote-peer.js';
import type { DirectSource } from '../server/direct-source.js';
import type { ServerLimits } from '../server/options.js';
import type { PollManager } from '../server/poll-manager.js';
import { CallIds } from '../session/call-id.js';
import type { Clock } from '../session/clock.js';
import { Request } from '../session/messages.js';
import { nativeFormat } from '../session/native/format.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import { MAIN_THREAD, NO_THREAD } from '../session/threads.js';
import type { Route } from './routes.js';

const CANCELLED: Failure = { code: 'CANCELLED', outcome: 'unknown', detail: 'its signal was aborted' };

/**
 * A client of this server, without a socket, for one call that returns a stream and for the pulls of that. Closing it
 * ends the stream, as the end of a client session would.
 */
export class StreamPort implements CallPort {
  readonly clock: Clock;
  readonly format = nativeFormat;
  readonly limits: ServerLimits;
  readonly callIds: CallIds;
  readonly address = 'this server';
  readonly method: Invocable;
  private readonly source: DirectSource;
  private readonly peer: RemotePeer;
  private readonly cancels = new Map<OutgoingCall, () => void>();
  private isClosed = false;

  constructor(
    private readonly manager: PollManager,
    private readonly route: Route,
    principal: unknown,
  ) {
    this.clock = manager.clock;
    this.limits = manager.settings.limits;
    this.source = manager.sessions.openDirect(principal);
    this.callIds = new CallIds(this.source.idPrefixes.client);
    this.peer = new RemotePeer(this, {
      isServer: false,
      thread: MAIN_THREAD,
      timeoutMs: Infinity,
      referenceCounts: new Int32Array(Count.WORDS),
      contracts: new Contracts(this.limits.maxDepth),
      directory: undefined,
      incoming: [],
      outgoing: [],
    });
    this.method = new ObjectMethod(
      this.peer,
      route.contract,
      route.declaration.object,
      route.declaration.method,
    );
  }

  send(call: OutgoingCall, region: Region, start: number, end: number): void {
    if (this.isClosed) return call.method.failed(call, CANCELLED);
    const { callNumber, hash, thread, extrasBytes, timeoutMs } = call;
    const request = Object.assign(new Request(nativeFormat), {
      ...{ region, start, end, extrasBytes, callNumber, hash, thread },
      flags: call.flags & 0xff,
      timeoutMs: timeoutMs === Infinity ? 0 : timeoutMs,
    });
    const endpoint = thread === NO_THREAD ? this.route.endpoint : this.manager.registry.upkeep;
    let isEnded = false;
    const ended = (): void => void ((isEnded = true), this.cancels.delete(call));
    const cancel = this.source.call(endpoint, request, {
      onReply: (reply) => (ended(), call.method.answered(call, reply)),
      onFailure: (failure) => (ended(), call.method.failed(call, failure)),
    });
    if (!isEnded) this.cancels.set(call, cancel);
  }

  cancel(call: OutgoingCall): void {
    this.cancels.get(call)?.();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.source.close();
    this.peer.sessionEnded();
  }
}
