import type { Socket } from 'node:net';
import { createBirpc } from 'birpc';
import type { Api, Peer } from '../api.js';
import handlers from '../handlers.js';
import { packedChannel } from './packed.js';
import { dial, listen } from './sockets.js';

/** On corked TCP, with no timer for each call. */
function attach(socket: Socket): Api {
  let receive: (message: unknown) => void;
  const post = packedChannel(socket, true, (message) => receive(message));
  const rpc = createBirpc<Api>(handlers, { post, on: (listener) => (receive = listener), timeout: -1 });
  // Each lookup on the proxy makes a function.
  const { inc, echo, order, bytes } = rpc;
  return { inc, echo, order, bytes };
}

export const birpc: Peer = {
  serve: () => listen(attach),
  connect: async (port) => attach(await dial(port)),
};
