import type { Socket } from 'node:net';
import { RpcSession, type RpcTransportWithCustomEncoding } from 'capnweb';
import type { Api, Peer } from '../api.js';
import handlers from '../handlers.js';
import { packedChannel } from './packed.js';
import { dial, listen } from './sockets.js';

/** On corked TCP, and with bytes as they are rather than in base64. */
function transportOn(socket: Socket): RpcTransportWithCustomEncoding {
  const inbox: unknown[] = [];
  let waiting: ((message: unknown) => void) | undefined;
  const send = packedChannel(socket, true, (message) => {
    if (waiting === undefined) inbox.push(message);
    else waiting(message);
    waiting = undefined;
  });
  return {
    encodingLevel: 'jsonCompatibleWithBytes',
    send,
    receive: () =>
      inbox.length > 0 ? Promise.resolve(inbox.shift()) : new Promise((resolve) => (waiting = resolve)),
  };
}

export const capnweb: Peer = {
  serve: () => listen((socket) => new RpcSession(transportOn(socket), handlers)),
  async connect(port) {
    const main = new RpcSession(transportOn(await dial(port))).getRemoteMain() as unknown as Api;
    return {
      inc: (value) => main.inc(value),
      echo: (text) => main.echo(text),
      order: (order) => main.order(order),
      bytes: (bytes) => main.bytes(bytes),
    };
  },
};
