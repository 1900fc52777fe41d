import { RemotePeer, type Side } from './remote-peer.js';
import { Contracts } from './contracts.js';
import type { CallPort } from '../dispatch/remote-method.js';

/** How long a call to a client may take, unless `withOptions` says otherwise. */
const CALLBACK_TIMEOUT_MS = 120_000;

export type ServerSide = Pick<Side, 'thread' | 'tally' | 'directory' | 'incoming'>;

/** The clients that one thread of a server has dealt with, by client session. Plain calls make none. */
export class RemotePeers {
  readonly side: Side;
  private readonly known = new Map<number, RemotePeer>();

  constructor(
    side: ServerSide,
    maxDepth: number,
    private readonly portFor: (sessionId: number) => CallPort,
  ) {
    this.side = {
      ...side,
      isServer: true,
      timeoutMs: CALLBACK_TIMEOUT_MS,
      contracts: new Contracts(maxDepth),
      outgoing: [],
    };
  }

  of(sessionId: number): RemotePeer {
    let counterpart = this.known.get(sessionId);
    if (counterpart === undefined)
      this.known.set(sessionId, (counterpart = new RemotePeer(this.portFor(sessionId), this.side)));
    return counterpart;
  }

  sessionEnded(sessionId: number): void {
    const counterpart = this.known.get(sessionId);
    this.known.delete(sessionId);
    counterpart?.sessionEnded();
  }
}
