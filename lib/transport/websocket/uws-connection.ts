import type { WebSocket } from '@trufflesuite/uws-js-unofficial';
import { Region } from '../../codec/region.js';
import { microtask } from '../../session/fake-timers.js';
import type { Connection, ConnectionListener } from '../connection.js';
import { MAX_MESSAGE_BYTES, MAX_UNREAD_PONGS, messagesOf } from './connection.js';

/** What `send` returns for a message that it has discarded. */
const DROPPED = 2;

/** A connection that uWebSockets.js has accepted. Any use of its socket after that has closed throws. */
export class UwsConnection implements Connection {
  private listener: ConnectionListener | undefined;
  private ending = false;
  private unreadPongs = 0;
  private messageBytes = MAX_MESSAGE_BYTES;

  constructor(private socket: WebSocket<unknown> | undefined) {}

  get unsentBytes(): number {
    return this.socket?.getBufferedAmount() ?? 0;
  }

  start(listener: ConnectionListener): void {
    this.listener = listener;
  }

  limitMessages(bytes: number): void {
    this.messageBytes = Math.min(bytes, MAX_MESSAGE_BYTES);
  }

  write(chunks: Uint8Array[]): boolean {
    for (const message of messagesOf(chunks, this.messageBytes)) {
      // A stream with a hole cannot go on, and retransmission repairs a cut.
      if (this.socket?.send(message, true) === DROPPED) this.destroy();
    }
    return true;
  }

  // uWebSockets.js cannot pause a socket. Only the classic dialect pauses, and it does not run over WebSocket.
  pause(): void {}
  resume(): void {}

  /**
   * The library reports a close at once, while the kernel may still hold the last replies, and a server that then
   * stops would reset the connection. The answer to a ping shows that the peer has read them.
   */
  end(): void {
    this.ending = true;
    this.socket?.ping();
  }

  destroy(): void {
    this.socket?.close();
    this.closed();
  }

  // The listener passes the library's events to the methods below.

  /** The library detaches `message` when this returns. */
  received(message: ArrayBuffer, isBinary: boolean): void {
    if (!isBinary) this.destroy();
    else if (this.socket !== undefined)
      this.listener?.onData(new Region(new Uint8Array(message)), 0, message.byteLength);
  }

  drained(): void {
    if (this.unsentBytes === 0) this.listener?.onDrain();
  }

  pinged(): void {
    this.unreadPongs = this.unsentBytes === 0 ? 0 : this.unreadPongs + 1;
    if (this.unreadPongs > MAX_UNREAD_PONGS) this.destroy();
  }

  ponged(): void {
    if (this.ending) this.socket?.end(1000);
  }

  closed(): void {
    if (this.socket === undefined) return;
    this.socket = undefined;
    microtask(() => this.listener?.onClose(undefined));
  }
}
