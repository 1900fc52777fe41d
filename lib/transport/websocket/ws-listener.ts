import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener } from 'node:http';
import { createServer as createSecureServer, Server as SecureServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { closeFailedHandshakes } from '../listener.js';
import { nodeClock } from '../node-clock.js';
import { factsOf } from '../stream.js';
import { MAX_MESSAGE_BYTES, WebSocketConnection } from './connection.js';
import type { WebSocketListener, WebSocketServerSettings } from './server-settings.js';

// The server's own limit must come first, because it tells a client why it is refused.
const SURPLUS_CONNECTIONS = 64;

export async function listenWithWs(
  { WebSocketServer }: typeof import('ws'),
  settings: WebSocketServerSettings,
): Promise<WebSocketListener> {
  const upgrader = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: MAX_MESSAGE_BYTES,
  });
  const onRequest: RequestListener = (_request, response) =>
    response.writeHead(426, { connection: 'close' }).end();
  const { handshakeTimeoutMs, maxConnections } = settings.limits;
  const timeouts = {
    headersTimeout: handshakeTimeoutMs,
    requestTimeout: handshakeTimeoutMs,
    connectionsCheckingInterval: Math.min(Math.ceil(handshakeTimeoutMs / 4), 1000),
  };
  const server =
    settings.tls === undefined
      ? createServer(timeouts, onRequest)
      : createSecureServer({ handshakeTimeout: handshakeTimeoutMs, ...settings.tls, ...timeouts }, onRequest);
  server.maxConnections = maxConnections + SURPLUS_CONNECTIONS;
  if (server instanceof SecureServer) closeFailedHandshakes(server, settings.log);
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) =>
    sockets.add(socket.once('close', () => sockets.delete(socket))),
  );
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    const { headers, url = '' } = request;
    const status = settings.refusalStatus(url.split('?')[0], headers);
    if (status !== undefined) {
      socket
        .on('error', () => {})
        .end(`HTTP/1.1 ${status}\r\nConnection: close\r\n\r\n`, () => socket.destroy());
      return;
    }
    upgrader.handleUpgrade(request, socket, head, (webSocket) => {
      settings.accept(new WebSocketConnection(webSocket, nodeClock), () => ({
        ...factsOf(socket),
        headers,
      }));
    });
  });
  await once(server.listen(settings.port, settings.host), 'listening');
  server.on('error', () => {});
  return {
    port: (server.address() as AddressInfo).port,
    close: () => void server.close(),
    dispose: () => sockets.forEach((socket) => socket.destroy()),
    setTls: server instanceof SecureServer ? (tls) => server.setSecureContext(tls) : undefined,
  };
}
