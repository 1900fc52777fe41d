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
import type { WebListener, WebPlan } from './plan.js';
import { UwsConnection } from './uws-connection.js';

interface Attached {
  facts: PeerFacts | undefined;
  connection?: UwsConnection;
}

// Without it, a second server would share the port in silence.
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

/** It reads a key only from a file, so for a moment there is one, in a folder that only this user can open. */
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

/** As Node writes it. The library spells an IPv6 address out in full, also one that stands for an IPv4 one. */
function remoteAddressOf(response: Uws.HttpResponse): string {
  const address = Buffer.from(response.getRemoteAddressAsText()).toString();
  return isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address;
}

export async function listenWithUws(uws: typeof Uws, plan: WebPlan): Promise<WebListener> {
  const { host, tls, accept } = plan;
  const app = tls === undefined ? uws.App() : secureApp(uws, tls);
  const refuse = (response: Uws.HttpResponse, status: string): void =>
    void response.writeStatus(status).end('', true);
  app.ws<Attached>('/*', {
    maxPayloadLength: MAX_MESSAGE_BYTES,
    // Both mean "no limit". The engine has its own, and at these the library would drop messages or connections.
    maxBackpressure: 0,
    idleTimeout: 0,
    sendPingsAutomatically: false,
    upgrade(response, request, context) {
      const headers = Object.create(null) as Record<string, string | undefined>;
      request.forEach((name, value) => (headers[name] = value));
      const status = plan.objection(request.getUrl(), headers);
      if (status !== undefined) return refuse(response, status);
      const attached: Attached = { facts: { remoteAddress: remoteAddressOf(response), headers } };
      response.upgrade(attached, headers['sec-websocket-key'] ?? '', '', '', context);
    },
    open(socket) {
      const attached = socket.getUserData();
      const { facts } = attached;
      attached.facts = undefined;
      accept((attached.connection = new UwsConnection(socket)), () => facts!);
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
    listen(host, plan.port, EXCLUSIVE_PORT, resolve),
  );
  if (!token) {
    // It gives no reason, and Node will.
    (
      await listenOnSocket({ scheme: 'tcp', host, port: plan.port }, {}, (connection) => connection.destroy())
    ).close();
    throw new Error(`Cannot listen at ${host}:${plan.port}`);
  }
  const close = (): void => {
    if (token) uws.us_listen_socket_close(token);
    token = false;
  };
  // It also ends the HTTP connections that never became WebSockets. Older builds let those time out.
  const dispose = (): void => void (app as { close?(): unknown }).close?.();
  const port = uws.us_socket_local_port(token);
  return { port, close, dispose };
}
