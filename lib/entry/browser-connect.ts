import { type Client, LinkedClient } from '../client/client.js';
import { Link } from '../client/link.js';
import { NativeClientProtocol } from '../client/native-protocol.js';
import { type ClientOptions, resolveConnectOptions } from '../client/options.js';
import { followPage } from '../client/page-lifecycle.js';
import { browserClock } from '../transport/browser-clock.js';
import type { Dialer } from '../transport/connection.js';
import { type WebSocketLike, whenOpen } from '../transport/websocket/connection.js';

export type ConnectOptions = Omit<ClientOptions, 'dialect'>;

declare const WebSocket: new (url: string) => WebSocketLike;

function parseUrl(address: string): URL | undefined {
  try {
    return new URL(address);
  } catch {
    // The error's message may quote a secret.
    return undefined;
  }
}

/** Resolves when the client session is ready. From then on the client reconnects by itself. */
export async function connect(address: string, options: ConnectOptions = {}): Promise<Client> {
  const url = parseUrl(address);
  if (!url || !/^wss?:$/.test(url.protocol) || ((options as ClientOptions)?.dialect ?? 'native') !== 'native')
    throw new TypeError('A browser connects to a ws:// or wss:// address, in the native dialect');
  if (url.username || url.password)
    throw new TypeError('An address cannot hold a password. Use the option credentials.');
  const settings = resolveConnectOptions(options, {});
  // The query may hold a secret, so it is never shown.
  const shown = url.origin + url.pathname;
  const dial: Dialer = async (signal) => whenOpen(new WebSocket(shown + url.search), browserClock, signal);
  const link = new Link(shown, dial, settings, browserClock, (own) => new NativeClientProtocol(own));
  await link.open();
  followPage(link);
  return new LinkedClient(link);
}
