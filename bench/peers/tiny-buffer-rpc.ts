import type { Socket } from 'node:net';
import c from 'compact-encoding';
import RPC from 'tiny-buffer-rpc';
import type { Api, Peer } from '../peer.js';
import { dial, listen, readFrames } from './sockets.js';

/** `recv` takes any number of whole messages, so when corked a tick's messages share one frame and one write. */
function attach(socket: Socket, corked: boolean): Api {
  let parts: Buffer[] = [Buffer.alloc(4)];
  function flush(): void {
    const frame = Buffer.concat(parts);
    frame.writeUInt32BE(frame.length);
    parts = [parts[0]];
    socket.write(frame);
  }
  const rpc = new RPC((message) => {
    const first = parts.push(message) === 2;
    if (!corked) flush();
    else if (first) process.nextTick(flush);
  });
  readFrames(socket, (buffer, start, end) => rpc.recv(buffer.subarray(start, end)));
  const inc = rpc.register<number>(0, { request: c.int32, response: c.int32, onrequest: (value) => value + 1 });
  const echo = rpc.register<string>(1, { request: c.string, response: c.string, onrequest: (text) => text });
  return { inc: (value) => inc.request(value), echo: (text) => echo.request(text) };
}

export function tinyBufferRpc(corked: boolean): Peer {
  return {
    serve: () => listen((socket) => attach(socket, corked)),
    connect: async (port) => attach(await dial(port), corked),
  };
}
