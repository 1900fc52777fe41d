/** The ways by which connections reach a server. */
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { TlsOptions } from 'node:tls';
import { checkRecord, flagOption } from '../contract/option-types.js';
import { quote } from '../contract/errors.js';
import { assertKnownKeys } from '../contract/service.js';
import { MAX_DELAY_MS } from '../session/clock.js';
import { choiceSetting } from '../session/settings.js';
import { formatAddress, isWeb, parseAddress } from '../transport/address.js';
import type { Connection, PeerFacts } from '../transport/connection.js';
import { type Acceptor, type Listener, listenOnSocket } from '../transport/listener.js';
import { nodeClock } from '../transport/node-clock.js';
import { factsOf, StreamConnection } from '../transport/stream.js';
import { hasIdentity, readTlsOptions, renewTlsOptions } from '../transport/tls-options.js';
import { WebSocketConnection, type WebSocketLike } from '../transport/websocket/connection.js';
import { cannotBeRebound, originCheckOf, type Origins } from '../transport/websocket/origin.js';
import type { ConnectionFeed } from '../transport/websocket/server-settings.js';
import { CrossSite } from '../http/cross-site.js';
import type { Gateway } from '../http/gateway.js';
import type { Exchange } from '../transport/http/exchange.js';
import { baseOf } from './http-handler.js';
import type { ServerSettings } from '../server/options.js';

export type DialectName = 'native' | 'classic';

interface EntranceOptions {
  /** `'classic'` is the protocol of the yfs library. It reaches the methods that have a `proc`, and has no authentication. */
  readonly dialect?: DialectName;
  /** Lets a server that authenticates speak the classic dialect all the same. */
  readonly allowUnauthenticated?: boolean;
  /** The other sites whose pages may open a WebSocket, or call over HTTP. */
  readonly origins?: Origins;
}

export interface ListenOptions extends EntranceOptions {
  /** As for `tls.createServer`: `key` and `cert`, and for mutual TLS `ca` and `requestCert: true`. */
  readonly tls?: TlsOptions;
  /** What serves a WebSocket or HTTP address. By default uWebSockets.js does if it loads and can do what is asked, and otherwise `node:http` with `ws`. */
  readonly webSocketPackage?: 'ws' | 'uWebSockets.js';
}

const FEED = Symbol('feed');

type FedOptions = ListenOptions & { readonly [FEED]?: ConnectionFeed };

/** The options for an HTTP address whose port another process holds, as that of `serve --watch` does. */
export function fedBy(feed: ConnectionFeed, options: ListenOptions): ListenOptions {
  const fed: FedOptions = { ...options, webSocketPackage: 'ws', [FEED]: feed };
  return fed;
}

/** What `listen` resolves to. */
export interface Listening {
  /** With the real port. */
  address: string;
  /**
   * Renews the certificate of a `tls://` or `wss://` listener. Open connections stay, and so do the options that are
   * left out. If it throws, the listener goes on as it was.
   */
  readonly setTls: (tls: TlsOptions) => void;
}

interface ListenerPlan {
  readonly dialect: DialectName;
  open(accept: Acceptor, gateway: () => Promise<Gateway>): Promise<Listener & Listening>;
}

export interface AcceptOptions extends EntranceOptions {
  /** A WebSocket's HTTP request. Its `Origin` is checked, and `authenticate` gets its headers. */
  readonly request?: IncomingMessage;
}

export type Acceptable = Duplex | WebSocketLike;

function dialectOf(
  options: EntranceOptions,
  { authenticator }: ServerSettings,
  overWebSocket: boolean,
): DialectName {
  const dialect = choiceSetting('dialect', options.dialect, ['native', 'classic']);
  const allowUnauthenticated = flagOption('allowUnauthenticated', options.allowUnauthenticated, false);
  if (dialect === 'native') return dialect;
  if (overWebSocket) throw new TypeError('The classic dialect does not run over WebSocket');
  if (authenticator === undefined || allowUnauthenticated) return dialect;
  throw new Error(
    'This server authenticates, and the classic dialect cannot: anyone could call each method that has a proc. ' +
      'If that is intended, pass allowUnauthenticated: true.',
  );
}

function logRefusal({ log }: ServerSettings, origin: string): void {
  log.write('warn', `refused a WebSocket from a page of ${quote(origin)}, which is not in origins`);
}

/** Gives a listener the public `setTls`, which checks the changes and merges them into the options of the moment. */
function renewable(listener: Listener, tls: TlsOptions | undefined): Listener & Listening {
  let closed = false;
  return {
    ...listener,
    close() {
      closed = true;
      listener.close();
    },
    setTls(changes) {
      if (tls === undefined) throw new TypeError('setTls() needs a tls:// or a wss:// listener');
      if (closed) throw new Error('The server is closed');
      const renewed = renewTlsOptions(tls, changes);
      listener.setTls!(renewed);
      tls = renewed;
    },
  };
}

/** Checks the arguments of `listen`, before any thread is started for it. */
export function planListener(
  given: string | number,
  options: ListenOptions,
  settings: ServerSettings,
): ListenerPlan {
  assertKnownKeys(
    options,
    ['dialect', 'allowUnauthenticated', 'origins', 'tls', 'webSocketPackage'],
    'listen()',
  );
  const { origins, webSocketPackage } = options;
  checkRecord('tls', options.tls);
  const address = parseAddress(given, options.tls !== undefined);
  const dialect = dialectOf(options, settings, isWeb(address));
  if ((address.scheme === 'tls' || address.scheme === 'wss') && !hasIdentity(options.tls)) {
    throw new TypeError(`To listen at ${formatAddress(address)}, pass tls: { key, cert }`);
  }
  const tls =
    options.tls && readTlsOptions(options.tls, undefined, options.tls.requestCert ? 'some' : 'none');
  const { log } = settings;
  const { maxConnections } = settings.limits;
  const handshakeTimeoutMs = Math.min(settings.limits.handshakeTimeoutMs, MAX_DELAY_MS);
  if (!isWeb(address)) {
    for (const [name, value] of Object.entries({ origins, webSocketPackage }))
      if (value !== undefined)
        throw new TypeError(`The option ${name} needs a ws:// or a wss:// address, or an http:// one`);
    const socketOptions = {
      tls: tls && { handshakeTimeout: handshakeTimeoutMs, ...tls },
      maxConnections,
      log,
    };
    return {
      dialect,
      open: async (accept) => renewable(await listenOnSocket(address, socketOptions, accept), tls),
    };
  }
  choiceSetting('webSocketPackage', webSocketPackage, ['uWebSockets.js', 'ws']);
  // With TLS, a name that has been pointed at this machine would not fit its certificate.
  const isOwnHost = (host: string): boolean =>
    cannotBeRebound(host) ||
    host.replace(/:\d+$/, '') === address.host ||
    (address.isHttp === true && tls !== undefined);
  const allows = originCheckOf(origins, isOwnHost);
  const entrance = { base: baseOf(address.path), crossSite: new CrossSite(allows, origins) };
  const open: ListenerPlan['open'] = async (accept, gatewayOf) => {
    const gateway = address.isHttp && (await gatewayOf());
    const { listenOnWebSocket } = await import('../transport/websocket/listener.js');
    const webOptions = {
      tls,
      allows,
      serve: gateway && ((exchange: Exchange) => gateway.serve(exchange, entrance)),
      limits: { handshakeTimeoutMs, maxConnections },
      webSocketPackage,
      feed: (options as FedOptions)[FEED],
      log,
    };
    const listener = await listenOnWebSocket(address, webOptions, accept, (origin) =>
      logRefusal(settings, origin),
    );
    return renewable(listener, tls);
  };
  return { dialect, open };
}

/** Takes over what someone else has accepted, and pauses it. Returns nothing for a page that may not connect. */
export function takeOver(
  socket: Acceptable,
  options: AcceptOptions,
  settings: ServerSettings,
): { dialect: DialectName; connection: Connection; facts: PeerFacts } | undefined {
  assertKnownKeys(options, ['dialect', 'allowUnauthenticated', 'origins', 'request'], 'accept()');
  const { request, origins } = options;
  const isWebSocket = typeof (socket as WebSocketLike | undefined)?.send === 'function';
  if (!isWebSocket && typeof (socket as Duplex | undefined)?.pipe !== 'function') {
    throw new TypeError('accept() takes a duplex stream, or a WebSocket from the ws package');
  }
  if (request !== undefined && (request?.headers ?? null) === null)
    throw new TypeError("request must be the WebSocket's HTTP request");
  if (origins !== undefined && request === undefined)
    throw new TypeError('The option origins needs the option request');
  const dialect = dialectOf(options, settings, isWebSocket);
  // The HTTP server that took the request answers for its names, and may well have served the page.
  const allows = originCheckOf(origins, () => true);
  const connection = isWebSocket
    ? new WebSocketConnection(socket as WebSocketLike, nodeClock)
    : new StreamConnection(socket as Duplex);
  if (request !== undefined && !allows(request.headers.origin, request.headers.host)) {
    logRefusal(settings, request.headers.origin!);
    return void connection.destroy();
  }
  connection.pause();
  return { dialect, connection, facts: { ...factsOf(request?.socket ?? socket), headers: request?.headers } };
}
