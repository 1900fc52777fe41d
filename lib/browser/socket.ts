import { ProtocolError } from '../protocol/framing.js';
import { MAX_MESSAGE_BYTES } from '../transport/websocket/connection.js';
import { greet, onPdu } from './conversation.js';
import type { Link } from './link.js';
import { joinPdus, type Pdu, pduSplitter } from './pdus.js';

/**
 * What is used of a `WebSocket`.
 * @keepNames
 */
export interface BrowserSocket {
  binaryType: string;
  readonly readyState: number;
  readonly bufferedAmount: number;
  onopen: (() => void) | undefined;
  onclose: (() => void) | undefined;
  onmessage: ((event: { data: ArrayBuffer | string }) => void) | undefined;
  send(data: Uint8Array): void;
  close(): void;
}

const OPEN = 1;

/** One WebSocket as a stream of PDUs, with the faults of `lossy` and `setReachable`. */
export class Socket {
  readonly outbox: Pdu[] = [];
  opened = false;
  /** It has lost bytes to `setReachable`, and cannot go on. */
  broken = false;
  /** Pings since the last bytes came. */
  pings = 0;

  constructor(
    private readonly link: Link,
    readonly socket: BrowserSocket,
  ) {
    const split = pduSplitter(link.settings.limits.maxFrameBytes);
    socket.binaryType = 'arraybuffer';
    // A browser never says why.
    socket.onclose = () =>
      link.drop(this.opened ? 'the connection closed' : 'the WebSocket could not be opened');
    socket.onopen = () => {
      this.opened = true;
      void greet(link, this);
    };
    socket.onmessage = ({ data }) => {
      if ((this.broken ||= !link.reachable)) return;
      this.pings = 0;
      if (typeof data === 'string') return link.drop('the server sent a text message');
      try {
        for (const frame of split(new Uint8Array(data))) if (link.socket === this) onPdu(link, frame);
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        link.turnedAway('PROTOCOL_ERROR', `what the server sent is not this protocol: ${error.message}`);
      }
    };
  }

  flush(): void {
    const { link, socket } = this;
    let bytes = joinPdus(this.outbox.splice(0));
    if (!bytes.length || socket.readyState !== OPEN || (this.broken ||= !link.reachable)) return;
    const cut = link.lossy?.strikes();
    if (cut) bytes = bytes.subarray(0, link.lossy!.share() * bytes.length);
    for (let at = 0; at < bytes.length;) socket.send(bytes.subarray(at, (at += MAX_MESSAGE_BYTES)));
    if (cut) link.drop('the connection closed');
  }

  /** The link hears no more of it. */
  close(onClosed?: () => void): void {
    const { socket } = this;
    socket.onopen = socket.onmessage = undefined;
    socket.onclose = onClosed;
    socket.close();
  }
}
