import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { nodeClock } from '../node-clock.js';
import { importOptional } from '../optional.js';
import { MAX_MESSAGE_BYTES, WebSocketConnection } from './connection.js';
import type { WebListener, WebPlan } from './plan.js';

/** For where uWebSockets.js has no build for this Node. */
export async function listenWithWs(plan: WebPlan): Promise<WebListener> {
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
  const { handshakeTimeoutMs, maxConnections } = plan.limits;
  const timeouts = {
    headersTimeout: handshakeTimeoutMs,
    requestTimeout: handshakeTimeoutMs,
    connectionsCheckingInterval: Math.min(Math.ceil(handshakeTimeoutMs / 4), 1000),
  };
  const server =
    plan.tls === undefined
      ? createServer(timeouts, onRequest)
      : createSecureServer({ ...plan.tls, ...timeouts, handshakeTimeout: handshakeTimeoutMs }, onRequest);
  server.maxConnections = maxConnections;
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) =>
    sockets.add(socket.once('close', () => sockets.delete(socket))),
  );
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    const { headers, url = '' } = request;
    const status = plan.objection(url.split('?')[0], headers);
    if (status !== undefined) {
      socket
        .on('error', () => {})
        .end(`HTTP/1.1 ${status}\r\nConnection: close\r\n\r\n`, () => socket.destroy());
      return;
    }
    upgrader.handleUpgrade(request, socket, head, (webSocket) => {
      plan.accept(new WebSocketConnection(webSocket, nodeClock), () => ({
        remoteAddress: socket.remoteAddress,
        headers,
      }));
    });
  });
  await once(server.listen(plan.port, plan.host), 'listening');
  server.on('error', () => {});
  return {
    port: (server.address() as AddressInfo).port,
    close: () => void server.close(),
    dispose: () => sockets.forEach((socket) => socket.destroy()),
  };
}
