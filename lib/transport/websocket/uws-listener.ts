import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { isIPv6, SocketAddress } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createSecureContext, type TlsOptions } from 'node:tls';
import type * as Uws from '@trufflesuite/uws-js-unofficial';
import type { PeerFacts } from '../connection.js';
import { listenOnSocket } from '../listener.js';
import { importOptional } from '../optional.js';
import { MAX_MESSAGE_BYTES } from './connection.js';
import type { WebSocketListener, WebSocketServerSettings } from './server-settings.js';
import { UwsConnection } from './uws-connection.js';

/** What the library keeps for us with each socket. */
interface SocketData {
  facts: PeerFacts | undefined;
  connection?: UwsConnection;
}

// Without this flag of `listen`, a second server would silently share the port.
const EXCLUSIVE_PORT = 1;

/**
 * The official package is published on GitHub only, and the other is a build of it on npm. Returns nothing if that
 * has fallen back on JavaScript, which has no way to check an origin, and throws at a peer's bad frame.
 */
export async function loadUws(): Promise<typeof Uws | undefined> {
  const loaded = await importOptional<{ default: typeof Uws }>(
    'A WebSocket server',
    'uWebSockets.js',
    '@trufflesuite/uws-js-unofficial',
  );
  return String(loaded.default.App).includes('[native code]') ? loaded.default : undefined;
}

/** uWebSockets.js reads a key only from a file, so for a moment there is one, in a folder that only this user can open. */
function secureApp(uws: typeof Uws, tls: TlsOptions): Uws.TemplatedApp {
  // Node says what is wrong with a key, and uWebSockets.js does not.
  createSecureContext(tls);
  const folder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
  try {
    const [key, cert] = (['key', 'cert'] as const).map((name) => {
      writeFileSync(join(folder, name), [tls[name] as string | Buffer].flat().join('\n'), { mode: 0o600 });
      return join(folder, name);
    });
    const optional = Object.entries({ passphrase: tls.passphrase, ssl_ciphers: tls.ciphers }).filter(
      ([, value]) => value !== undefined,
    );
    return uws.SSLApp({ key_file_name: key, cert_file_name: cert, ...Object.fromEntries(optional) });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** The peer's address as Node writes it. The library spells an IPv6 address out in full, also one that stands for an IPv4 one. */
function remoteAddressOf(response: Uws.HttpResponse): string {
  const address = Buffer.from(response.getRemoteAddressAsText()).toString();
  return isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address;
}

export async function listenWithUws(
  uws: typeof Uws,
  settings: WebSocketServerSettings,
): Promise<WebSocketListener> {
  const { host, tls, accept } = settings;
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
      const headers = Object.create(null) as Record<string, string | undefined>;
      request.forEach((name, value) => (headers[name] = value));
      const status = settings.refusalStatus(request.getUrl(), headers);
      if (status !== undefined) return refuse(response, status);
      const data: SocketData = { facts: { remoteAddress: remoteAddressOf(response), headers } };
      response.upgrade(data, headers['sec-websocket-key'] ?? '', '', '', context);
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
  app.any('/*', (response) => refuse(response, '426 Upgrade Required'));

  const listen = app.listen.bind(app) as (...args: unknown[]) => void;
  let token = await new Promise<Uws.us_listen_socket | false>((resolve) =>
    listen(host, settings.port, EXCLUSIVE_PORT, resolve),
  );
  if (!token) {
    // The library gives no reason for the failure, so try the port through Node, which throws one.
    (
      await listenOnSocket({ scheme: 'tcp', host, port: settings.port }, {}, (connection) =>
        connection.destroy(),
      )
    ).close();
    throw new Error(`Cannot listen at ${host}:${settings.port}`);
  }
  const close = (): void => {
    if (token) uws.us_listen_socket_close(token);
    token = false;
  };
  // Closing the app also ends the HTTP connections that never became WebSockets. Older builds let those time out.
  const dispose = (): void => void (app as { close?(): unknown }).close?.();
  const port = uws.us_socket_local_port(token);
  return { port, close, dispose };
}
