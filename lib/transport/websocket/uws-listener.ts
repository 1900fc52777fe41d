import { once } from 'node:events';
import { createServer } from 'node:net';
import type { TlsOptions } from 'node:tls';
import type * as Uws from '@trufflesuite/uws-js-unofficial';
import { formatAddress } from '../address.js';
import type { PeerFacts } from '../connection.js';
import { remoteAddressOf, UwsExchange } from '../http/uws-exchange.js';
import { MAX_MESSAGE_BYTES } from './connection.js';
import type { WebSocketListener, WebSocketServerSettings } from './server-settings.js';
import { UwsConnection } from './uws-connection.js';
import { headersOf } from './uws-headers.js';
import { secureApp, tlsBeyondUws } from './uws-tls.js';

/** What the library keeps for us with each socket. */
interface SocketData {
  facts: PeerFacts | undefined;
  connection?: UwsConnection;
}

// Without this flag of `listen`, a second server would silently share the port.
const EXCLUSIVE_PORT = 1;

/** How long the library waits for a request. It has no setting for this. */
export const UWS_HANDSHAKE_TIMEOUT_MS = 10_000;

/** Windows keeps an exclusive port for as long as any of its connections is open. */
export const CAN_TAKE_PORT_OVER = process.platform !== 'win32';

/** @param localAddress That of the listener, because the library does not tell that of a connection. */
function createApp(
  uws: typeof Uws,
  settings: WebSocketServerSettings,
  localAddress: () => string,
): Uws.TemplatedApp {
  const { tls, accept, serve } = settings;
  const app = tls === undefined ? uws.App() : secureApp(uws, tls);
  const refuse = (response: Uws.HttpResponse, status: string): void =>
    void response.writeStatus(status).end('', true);
  app.ws<SocketData>('/*', {
    maxPayloadLength: MAX_MESSAGE_BYTES,
    // Both mean "no limit". The engine has its own, and at these the library would drop messages or connections.
    maxBackpressure: 0,
    idleTimeout: 0,
    sendPingsAutomatically: false,
    upgrade(response, request, context) {
      const headers = headersOf(request);
      const status = settings.refusalStatus(request.getUrl(), headers);
      if (status !== undefined) return refuse(response, status);
      const data: SocketData = {
        facts: { remoteAddress: remoteAddressOf(response), localAddress: localAddress(), headers },
      };
      // As `ws` does. A client that offers subprotocols hangs up unless one is chosen.
      const protocol = headers['sec-websocket-protocol']?.split(',')[0].trim() ?? '';
      response.upgrade(data, headers['sec-websocket-key'] ?? '', protocol, '', context);
    },
    open(socket) {
      const data = socket.getUserData();
      const { facts } = data;
      data.facts = undefined;
      accept((data.connection = new UwsConnection(socket)), () => facts!);
    },
    message: (socket, message, isBinary) => socket.getUserData().connection!.received(message, isBinary),
    drain: (socket) => socket.getUserData().connection!.drained(),
    ping: (socket) => socket.getUserData().connection!.pinged(),
    pong: (socket) => socket.getUserData().connection!.ponged(),
    close: (socket) => socket.getUserData().connection?.closed(),
  });
  if (serve === undefined) return app.any('/*', (response) => refuse(response, '426 Upgrade Required'));
  return app.any('/*', (response, request) => serve(new UwsExchange(response, request, localAddress)));
}

/** The library calls back before `listen` returns. */
function listen(app: Uws.TemplatedApp, host: string, port: number): Uws.us_listen_socket | false {
  let token: Uws.us_listen_socket | false = false;
  const listenAt = app.listen.bind(app) as (...args: unknown[]) => void;
  listenAt(host, port, EXCLUSIVE_PORT, (given: Uws.us_listen_socket | false) => (token = given));
  return token;
}

/** The library gives no reason why it cannot listen, so this tries the port through Node, which throws one. */
async function explainFailure(host: string, port: number): Promise<never> {
  const probe = createServer((socket) => socket.destroy());
  await once(probe.listen({ host, port, exclusive: true }), 'listening');
  probe.close();
  throw new Error(`Cannot listen at ${host}:${port}`);
}

export async function listenWithUws(
  uws: typeof Uws,
  settings: WebSocketServerSettings,
): Promise<WebSocketListener> {
  const { host } = settings;
  const localAddress = (): string => formatAddress({ scheme: 'tcp', host, port });
  /** The last one listens. Those before it still serve the connections that they accepted. */
  const apps = [createApp(uws, settings, localAddress)];
  let token: Uws.us_listen_socket | false = listen(apps[0], host, settings.port);
  if (!token) return explainFailure(host, settings.port);
  const port = uws.us_socket_local_port(token);
  const close = (): void => {
    if (token) uws.us_listen_socket_close(token);
    token = false;
  };
  // The library sets SO_REUSEADDR only for a port that is named, and without it `setTls` could not take the port over.
  if (settings.port === 0 && settings.tls !== undefined) {
    close();
    token = listen(apps[0], host, port);
    if (!token) return explainFailure(host, port);
  }
  // An app's certificate is fixed, so a new app takes the port over, within this turn.
  const setTls = (tls: TlsOptions): void => {
    if (!CAN_TAKE_PORT_OVER)
      throw new Error(
        "uWebSockets.js cannot renew a certificate on Windows. Listen with webSocketPackage: 'ws'.",
      );
    const beyond = tlsBeyondUws(tls);
    if (beyond !== undefined)
      throw new TypeError(`uWebSockets.js ${beyond}. Listen with webSocketPackage: 'ws'.`);
    const app = createApp(uws, { ...settings, tls }, localAddress);
    close();
    token = listen(app, host, port);
    if (token) return void apps.push(app);
    token = listen(apps.at(-1)!, host, port);
    throw new Error(`Cannot listen at ${host}:${port} again`);
  };
  // Closing an app also ends the HTTP connections that never became WebSockets. Older builds let those time out.
  const dispose = (): void => apps.forEach((app) => (app as { close?(): unknown }).close?.());
  return { port, close, dispose, setTls: settings.tls && setTls };
}
