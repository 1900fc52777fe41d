import { Region } from '../../codec/region.js';
import type { Clock } from '../../session/clock.js';
import { microtask } from '../../session/fake-timers.js';
import type { Connection, ConnectionListener } from '../connection.js';
import { MessageQueue, type MessageSink } from './message-queue.js';

/** The most that an unauthenticated peer can make a WebSocket library buffer. A larger PDU spans several messages. */
export const MAX_MESSAGE_BYTES = 256 * 1024;

/** `ws` and uWebSockets.js answer every ping, so a peer that pings and never reads would fill memory with pongs. */
export const MAX_UNREAD_PONGS = 1024;

// A WebSocket has no event for having drained.
const DRAIN_POLL_MS = 5;
const OPEN = 1;

interface SocketEvent {
  readonly type: string;
  readonly data?: unknown;
  readonly error?: Error;
}

/** What a browser's `WebSocket` and one from the `ws` package have in common, and the extras of the second. */
export interface WebSocketLike extends MessageSink {
  binaryType: string;
  readonly readyState: number;
  close(): void;
  addEventListener(
    type: 'open' | 'message' | 'error' | 'close',
    listener: (event: SocketEvent) => void,
  ): void;
  on?(type: 'ping', listener: () => void): unknown;
  terminate?(): void;
  pause?(): void;
  resume?(): void;
}

/** The same bytes, in pieces that each fit a message. */
export function* messagesOf(chunks: readonly Uint8Array[], messageBytes: number): Iterable<Uint8Array> {
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += messageBytes) yield chunk.subarray(at, at + messageBytes);
  }
}

/** A connection over a browser's WebSocket, or one from the `ws` package. */
export class WebSocketConnection implements Connection {
  /** Resolves when it is open, and rejects if it closes first. */
  readonly opened: Promise<void>;
  private listener: ConnectionListener | undefined;
  /** The messages that arrived before `start`. */
  private readonly undelivered: Uint8Array[] = [];
  private readonly messages: MessageQueue;
  private error: Error | undefined;
  private closed = false;
  private polling = false;
  private messageBytes = MAX_MESSAGE_BYTES;

  constructor(
    private readonly socket: WebSocketLike,
    private readonly clock: Clock,
  ) {
    // A browser's own socket shows its progress.
    this.messages = new MessageQueue(socket, socket.on !== undefined);
    socket.binaryType = 'arraybuffer';
    socket.addEventListener('message', ({ data }) => this.receive(data as ArrayBuffer | string));
    socket.addEventListener('error', ({ error }) => (this.error ??= error));
    let unreadPongs = 0;
    socket.on?.('ping', () => {
      unreadPongs = this.unsentBytes === 0 ? 0 : unreadPongs + 1;
      if (unreadPongs > MAX_UNREAD_PONGS) this.destroy();
    });
    this.opened = new Promise((resolve, reject) => {
      socket.addEventListener('open', () => resolve());
      socket.addEventListener('close', () => {
        // A browser gives no reason for a failure.
        reject(this.error ?? new Error('the WebSocket could not be opened'));
        this.reportClose();
      });
    });
    this.opened.catch(() => {});
  }

  get unsentBytes(): number {
    return this.messages.unsentBytes;
  }

  start(listener: ConnectionListener): void {
    this.listener = listener;
    if (this.closed || this.socket.readyState > OPEN) {
      this.closed = false;
      return this.reportClose();
    }
    for (const bytes of this.undelivered.splice(0))
      if (!this.closed) listener.onData(new Region(bytes), 0, bytes.length);
    this.resume();
  }

  limitMessages(bytes: number): void {
    this.messageBytes = Math.min(bytes, MAX_MESSAGE_BYTES);
  }

  write(chunks: Uint8Array[]): boolean {
    if (this.socket.readyState !== OPEN) return true;
    // A copy, because `ws` may keep what it is given.
    for (const message of messagesOf(chunks, this.messageBytes)) this.messages.send(new Uint8Array(message));
    this.awaitDrain();
    return true;
  }

  pause(): void {
    this.socket.pause?.();
  }

  resume(): void {
    this.socket.resume?.();
  }

  end(): void {
    this.resume();
    this.messages.flush();
    this.socket.close();
  }

  destroy(): void {
    if (this.socket.terminate === undefined) this.socket.close();
    else this.socket.terminate();
    this.reportClose();
  }

  private receive(data: ArrayBuffer | string): void {
    if (this.closed) return;
    if (typeof data === 'string') {
      this.error ??= new Error('the peer sent a text message');
      return this.destroy();
    }
    const bytes = new Uint8Array(data);
    if (this.listener === undefined) this.undelivered.push(bytes);
    else this.listener.onData(new Region(bytes), 0, bytes.length);
  }

  private awaitDrain(): void {
    if (this.polling || this.closed || this.unsentBytes === 0) return;
    this.polling = true;
    this.clock.after(DRAIN_POLL_MS, () => {
      this.polling = false;
      this.messages.feed();
      if (this.unsentBytes > 0) this.awaitDrain();
      else if (!this.closed) this.listener?.onDrain();
    });
  }

  private reportClose(): void {
    if (this.closed) return;
    this.closed = true;
    this.messages.clear();
    const { listener } = this;
    microtask(() => listener?.onClose(this.error));
  }
}

/** Resolves to a connection once `socket`, which must still be connecting, is open. */
export async function whenOpen(
  socket: WebSocketLike,
  clock: Clock,
  signal: AbortSignal,
): Promise<Connection> {
  const connection = new WebSocketConnection(socket, clock);
  if (signal.aborted) connection.destroy();
  signal.addEventListener('abort', () => connection.destroy(), { once: true });
  await connection.opened;
  return connection;
}
