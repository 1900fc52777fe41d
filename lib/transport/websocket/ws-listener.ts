import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import { createServer as createSecureServer, Server as SecureServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { NodeExchange } from '../http/node-exchange.js';
import { closeFailedHandshakes } from '../listener.js';
import { nodeClock } from '../node-clock.js';
import { factsOf } from '../stream.js';
import { MAX_MESSAGE_BYTES, WebSocketConnection } from './connection.js';
import type { WebSocketListener, WebSocketServerSettings } from './server-settings.js';

// The server's own limit must come first, because it tells a client why it is refused.
const SURPLUS_CONNECTIONS = 64;

// Longer than a load balancer keeps an idle connection, or it might send a request on one that is closing.
const KEEP_ALIVE_MS = 75_000;

/** Java's client and `curl --http2` offer HTTP/2 with each request, which is served as if they had not. */
function asksForWebSocket({ headers }: IncomingMessage): boolean {
  return headers.upgrade?.toLowerCase() === 'websocket';
}

/** A Node without `shouldUpgradeCallback` has stopped reading such a request, so it is given it anew. */
function serveWithoutUpgrade(server: Server, request: IncomingMessage, head: Buffer): void {
  const { socket, method, url, httpVersion, rawHeaders } = request;
  const lines = rawHeaders.flatMap((name, at) =>
    at % 2 === 0 && name.toLowerCase() !== 'upgrade' ? `${name}: ${rawHeaders[at + 1]}\r\n` : [],
  );
  socket.unshift(
    Buffer.concat([
      Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${lines.join('')}\r\n`, 'latin1'),
      head,
    ]),
  );
  server.emit(server instanceof SecureServer ? 'secureConnection' : 'connection', socket);
}

/** @param ws Without it, only the requests that are no upgrade are served. */
export async function listenWithWs(
  ws: typeof import('ws') | undefined,
  settings: WebSocketServerSettings,
): Promise<WebSocketListener> {
  const { serve } = settings;
  const upgrader =
    ws &&
    new ws.WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: MAX_MESSAGE_BYTES,
    });
  const onRequest: RequestListener = (request, response) => {
    if (serve === undefined) response.writeHead(426, { connection: 'close' }).end();
    else serve(new NodeExchange(request, response));
  };
  const { handshakeTimeoutMs, maxConnections } = settings.limits;
  const options = {
    ...(serve !== undefined && { shouldUpgradeCallback: asksForWebSocket }),
    headersTimeout: handshakeTimeoutMs,
    // Whoever serves a request sees to the time that its body takes.
    requestTimeout: serve === undefined ? handshakeTimeoutMs : 0,
    keepAliveTimeout: KEEP_ALIVE_MS,
    connectionsCheckingInterval: Math.min(Math.ceil(handshakeTimeoutMs / 4), 1000),
  };
  const server =
    settings.tls === undefined
      ? createServer(options, onRequest)
      : createSecureServer({ handshakeTimeout: handshakeTimeoutMs, ...settings.tls, ...options }, onRequest);
  server.maxConnections = maxConnections + SURPLUS_CONNECTIONS;
  if (server instanceof SecureServer) closeFailedHandshakes(server, settings.log);
  const sockets = new Set<Socket>();
  server.on(
    'connection',
    (socket: Socket) =>
      sockets.has(socket) || sockets.add(socket.once('close', () => sockets.delete(socket))),
  );
  if (serve !== undefined)
    server.on('checkContinue', (request, response) => serve(new NodeExchange(request, response, true)));
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    const { headers, url = '' } = request;
    if (serve !== undefined && !asksForWebSocket(request)) return serveWithoutUpgrade(server, request, head);
    const status =
      settings.refusalStatus(url.split('?')[0], headers) ?? (upgrader ? undefined : '501 Not Implemented');
    if (upgrader === undefined)
      settings.log.write('warn', 'refused a WebSocket, which needs the package ws: npm install ws');
    if (status !== undefined) {
      socket
        .on('error', () => {})
        .end(`HTTP/1.1 ${status}\r\nConnection: close\r\n\r\n`, () => socket.destroy());
      return;
    }
    upgrader!.handleUpgrade(request, socket, head, (webSocket) => {
      settings.accept(new WebSocketConnection(webSocket, nodeClock), () => ({
        ...factsOf(socket),
        headers,
      }));
    });
  });
  if (settings.feed === undefined) await once(server.listen(settings.port, settings.host), 'listening');
  else settings.feed(server);
  server.on('error', () => {});
  return {
    port: (server.address() as AddressInfo | null)?.port ?? settings.port,
    close: () => void server.close(),
    dispose: () => sockets.forEach((socket) => socket.destroy()),
    setTls: server instanceof SecureServer ? (tls) => server.setSecureContext(tls) : undefined,
  };
}
