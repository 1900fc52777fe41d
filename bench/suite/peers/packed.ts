import type { Socket } from 'node:net';
import { Packr } from 'msgpackr';
import { frameSender, readFrames } from './sockets.js';

/** Values as MessagePack, for the peers that leave serialisation to their user. A shape's keys are sent only once. */
export function packedChannel<Message>(
  socket: Socket,
  corked: boolean,
  onMessage: (message: Message) => void,
): (message: unknown) => void {
  const [outgoing, incoming] = [
    new Packr({ sequential: true }),
    new Packr({ sequential: true, structures: [] }),
  ];
  const send = frameSender(socket, corked);
  readFrames(socket, (buffer, start, end) =>
    onMessage(incoming.unpack(buffer.subarray(start, end)) as Message),
  );
  return (message) => send(outgoing.pack(message));
}
