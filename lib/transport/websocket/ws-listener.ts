import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { nodeClock } from '../node-clock.js';
import { importOptional } from '../optional.js';
import { MAX_MESSAGE_BYTES, WebSocketConnection } from './connection.js';
import type { WebSocketListener, WebSocketServerSettings } from './server-settings.js';

/** The fallback for a Node that uWebSockets.js has no native build for. */
export async function listenWithWs(settings: WebSocketServerSettings): Promise<WebSocketListener> {
  const { WebSocketServer } = await importOptional<typeof import('ws')>(
    'Without a build of uWebSockets.js for this Node, a WebSocket server',
    'ws',
  );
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
      : createSecureServer({ ...settings.tls, ...timeouts, handshakeTimeout: handshakeTimeoutMs }, onRequest);
  server.maxConnections = maxConnections;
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
        remoteAddress: socket.remoteAddress,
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
  };
}
