import type { Region } from '../codec/region.js';
import type { Directory } from '../dispatch/directory.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';
import type { CallPort } from '../dispatch/remote-method.js';
import { CallIds } from '../session/call-id.js';
import type { Clock } from '../session/clock.js';
import { nativeFormat } from '../session/native/format.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import type { SharedLimits } from '../session/settings.js';
import { Contracts } from './contracts.js';
import { type LocalSide, RemotePeer } from './remote-peer.js';

/** How long a call to a client may take, unless `withOptions` says otherwise. */
const CALLBACK_TIMEOUT_MS = 120_000;

/** The way from one thread of a server to each of its clients. It is a `CallPort` for each client session. */
export interface CallbackChannel {
  send(sessionId: number, call: OutgoingCall, region: Region, start: number, end: number): void;
  cancel(sessionId: number, call: OutgoingCall, reason: unknown): void;
}

export interface ThreadSettings {
  readonly clock: Clock;
  readonly limits: SharedLimits;
  readonly thread: number;
  readonly referenceCounts: Int32Array;
  readonly directory: Directory<unknown> | undefined;
  readonly interceptors: readonly ServerInterceptor[];
}

/** The clients that one thread of a server has dealt with, by client session. Plain calls make none. */
export class RemotePeers {
  readonly side: LocalSide;
  private readonly known = new Map<number, RemotePeer>();

  constructor(
    private readonly settings: ThreadSettings,
    private readonly callbacks: CallbackChannel,
  ) {
    const { thread, referenceCounts, directory, interceptors, limits } = settings;
    this.side = {
      isServer: true,
      thread,
      timeoutMs: CALLBACK_TIMEOUT_MS,
      referenceCounts,
      contracts: new Contracts(limits.maxDepth),
      directory,
      incoming: interceptors,
      outgoing: [],
    };
  }

  of(sessionId: number): RemotePeer {
    let peer = this.known.get(sessionId);
    if (peer === undefined)
      this.known.set(sessionId, (peer = new RemotePeer(this.portTo(sessionId), this.side)));
    return peer;
  }

  sessionEnded(sessionId: number): void {
    const peer = this.known.get(sessionId);
    this.known.delete(sessionId);
    peer?.sessionEnded();
  }

  private portTo(sessionId: number): CallPort {
    const { settings, callbacks } = this;
    return {
      clock: settings.clock,
      format: nativeFormat,
      limits: settings.limits,
      callIds: new CallIds(),
      address: 'the client',
      send: (call, region, start, end) => callbacks.send(sessionId, call, region, start, end),
      cancel: (call, reason) => callbacks.cancel(sessionId, call, reason),
    };
  }
}
