import type { ConnectionOptions } from 'node:tls';
import { urlOf, type WebAddress } from '../address.js';
import type { Connection } from '../connection.js';
import { nodeClock } from '../node-clock.js';
import { importOptional } from '../optional.js';
import { explainDialError } from '../wrong-port.js';
import { MAX_MESSAGE_BYTES, whenOpen } from './connection.js';

/** Uses the `ws` package, because Node's own WebSocket takes no certificates, and would keep an idle client's process alive. */
export async function dialWebSocket(
  address: WebAddress,
  tls: ConnectionOptions | undefined,
  signal: AbortSignal,
): Promise<Connection> {
  const { WebSocket } = await importOptional<typeof import('ws')>('A WebSocket client on Node', 'ws');
  const socket = new WebSocket(urlOf(address), {
    ...(tls as object),
    perMessageDeflate: false,
    maxPayload: MAX_MESSAGE_BYTES,
    finishRequest: (request) => void request.once('socket', (stream) => stream.unref()).end(),
  });
  return whenOpen(socket, nodeClock, signal).catch((error: Error) => {
    throw explainDialError(error, address.scheme);
  });
}
