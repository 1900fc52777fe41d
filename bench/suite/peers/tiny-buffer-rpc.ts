import type { Socket } from 'node:net';
import c from 'compact-encoding';
import RPC from 'tiny-buffer-rpc';
import type { Api, Peer } from '../api.js';
import handlers from '../handlers.js';
import { compactOrder } from './compact-order.js';
import { dial, frameSender, listen, readFrames } from './sockets.js';

/**
 * `uncorked` is a write per message, and `corked` corks the socket for a tick. `batched` is the library at its best:
 * a tick's messages share one frame, as they would with its undocumented `cork()`.
 */
export type Mode = 'uncorked' | 'corked' | 'batched';

function batchSender(socket: Socket): (message: Buffer) => void {
  let parts: Buffer[] = [Buffer.alloc(4)];
  function writeFrame(): void {
    const frame = Buffer.concat(parts);
    frame.writeUInt32BE(frame.length);
    parts = [parts[0]];
    socket.write(frame);
  }
  return (message) => void (parts.push(message) === 2 && process.nextTick(writeFrame));
}

function attach(socket: Socket, mode: Mode): Api {
  const rpc = new RPC(mode === 'batched' ? batchSender(socket) : frameSender(socket, mode === 'corked'));
  readFrames(socket, (buffer, start, end) => rpc.recv(buffer.subarray(start, end)));
  const inc = rpc.register(0, { request: c.int32, response: c.int32, onrequest: handlers.inc });
  const echo = rpc.register<string>(1, { request: c.string, response: c.string, onrequest: handlers.echo });
  const order = rpc.register(2, { request: compactOrder, response: compactOrder, onrequest: handlers.order });
  const bytes = rpc.register<Uint8Array>(3, {
    request: c.buffer,
    response: c.buffer,
    onrequest: handlers.bytes,
  });
  return {
    inc: (value) => inc.request(value),
    echo: (value) => echo.request(value),
    order: (value) => order.request(value),
    bytes: (value) => bytes.request(value),
  };
}

export function tinyBufferRpc(mode: Mode): Peer {
  return {
    serve: () => listen((socket) => attach(socket, mode)),
    connect: async (port) => attach(await dial(port), mode),
  };
}
