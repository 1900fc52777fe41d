import { Buffer } from 'node:buffer';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { Region } from '../codec/region.js';
import type { ConnectionListener } from './connection.js';

/** Every socket of this thread reads into this buffer, one at a time, so a read allocates nothing. */
let readBuffer: Region | undefined;
/** Node calls `onread` as a method of the socket, but does not promise to. Once it has, sockets share one callback. */
let calledAsMethod = false;

function onRead(this: LeanSocket, size: number): boolean {
  this.listener?.onData(readBuffer!, 0, size);
  return true;
}

/**
 * A socket whose reads touch as few of its own objects as they can. On a server with many clients, each of those has
 * left the processor's cache since that client's last call.
 */
export class LeanSocket extends Socket {
  listener: ConnectionListener | undefined = undefined;
  /** Negative where it may not be written to. */
  descriptor = -1;

  static {
    // Node asks at each read, and its own getter would fetch the stream's state.
    Object.defineProperty(this.prototype, 'destroyed', { value: false, writable: true });
  }

  constructor(handle: object | undefined) {
    const self = (): LeanSocket => this;
    function onOwnRead(this: unknown, size: number): boolean {
      calledAsMethod = this === self();
      return onRead.call(self(), size);
    }
    readBuffer ??= new Region(Buffer.allocUnsafeSlow(256 * 1024));
    const onread = { buffer: readBuffer.bytes, callback: calledAsMethod ? onRead : onOwnRead };
    super({ handle, onread } as SocketConstructorOpts);
  }

  start(listener: ConnectionListener): void {
    this.listener = listener;
    this.descriptor = (this as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  }

  override _destroy(error: Error | null, callback: (error?: Error | null) => void): void {
    (this as { destroyed: boolean }).destroyed = true;
    // The number is about to be free for another file.
    this.descriptor = -1;
    super._destroy(error, callback);
  }
}
