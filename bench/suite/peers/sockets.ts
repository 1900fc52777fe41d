/** Length-prefixed frames on `node:net`, for the peers that bring no transport of their own. */
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export async function listen(accept: (socket: Socket) => void): Promise<number> {
  const server = createServer({ noDelay: true }, (socket) => accept(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

export async function dial(port: number): Promise<Socket> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  await once(socket, 'connect');
  return socket;
}

/** `start` is past the frame's length. A split frame is joined once. */
export function readFrames(
  socket: Socket,
  onFrame: (buffer: Buffer, start: number, end: number) => void,
): void {
  let parts: Buffer[] = [];
  let missing = 0;
  socket.on('data', (buffer: Buffer) => {
    if (parts.length > 0) {
      parts.push(buffer);
      if ((missing -= buffer.length) > 0) return;
      buffer = Buffer.concat(parts);
      parts = [];
    }
    for (let at = 0; at < buffer.length;) {
      const size = buffer.length - at < 4 ? 4 : buffer.readUInt32BE(at);
      if (at + size > buffer.length) {
        missing = at + size - buffer.length;
        parts.push(buffer.subarray(at));
        return;
      }
      onFrame(buffer, at + 4, at + size);
      at += size;
    }
  });
}

// Above this, a second buffer in the write is cheaper than a copy.
const COPY_BYTES = 16 * 1024;

/** Returns a function that sends one frame. With `corked`, a tick's frames share one write. */
export function frameSender(socket: Socket, corked: boolean): (message: Uint8Array) => void {
  const uncork = (): void => socket.uncork();
  return (message) => {
    const large = message.length > COPY_BYTES;
    if ((corked || large) && socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(uncork);
    }
    const frame = Buffer.allocUnsafe(large ? 4 : 4 + message.length);
    frame.writeUInt32BE(4 + message.length);
    if (!large) frame.set(message, 4);
    socket.write(frame);
    if (large) socket.write(message);
  };
}
