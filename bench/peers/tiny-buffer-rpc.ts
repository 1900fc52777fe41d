import type { Socket } from 'node:net';
import c from 'compact-encoding';
import RPC from 'tiny-buffer-rpc';
import type { Api, Peer } from '../peer.js';
import { dial, listen, readFrames } from './sockets.js';

/**
 * `uncorked` is a write per message, and `corked` corks the socket for a tick. `batched` goes beyond the library's
 * docs: `recv` takes any number of whole messages, so a tick's messages can share one frame.
 */
type Mode = 'uncorked' | 'corked' | 'batched';

function attach(socket: Socket, mode: Mode): Api {
  let parts: Buffer[] = [Buffer.alloc(4)];
  function writeFrame(): void {
    const frame = Buffer.concat(parts);
    frame.writeUInt32BE(frame.length);
    parts = [parts[0]];
    socket.write(frame);
  }
  function uncork(): void {
    socket.uncork();
  }
  const rpc = new RPC((message) => {
    const first = parts.push(message) === 2;
    if (mode === 'corked' && socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(uncork);
    }
    if (mode !== 'batched') writeFrame();
    else if (first) process.nextTick(writeFrame);
  });
  readFrames(socket, (buffer, start, end) => rpc.recv(buffer.subarray(start, end)));
  const inc = rpc.register<number>(0, {
    request: c.int32,
    response: c.int32,
    onrequest: (value) => value + 1,
  });
  const echo = rpc.register<string>(1, { request: c.string, response: c.string, onrequest: (text) => text });
  return { inc: (value) => inc.request(value), echo: (text) => echo.request(text) };
}

export function tinyBufferRpc(mode: Mode): Peer {
  return {
    serve: () => listen((socket) => attach(socket, mode)),
    connect: async (port) => attach(await dial(port), mode),
  };
}
