import { formatAddress, isWeb, parseAddress, urlOf } from '../transport/address.js';
import { browserClock } from '../transport/browser-clock.js';
import type { Dialer } from '../transport/connection.js';
import { type WebSocketLike, whenOpen } from '../transport/websocket/connection.js';
import { type Client, LinkedClient } from './client.js';
import { Link } from './link.js';
import { NativeConversation } from './native.js';
import { type ClientOptions, resolveConnectOptions } from './options.js';

export type ConnectOptions = Omit<ClientOptions, 'dialect'>;

declare const WebSocket: new (url: string) => WebSocketLike;

/** Resolves when the client session is ready. From then on the client reconnects by itself. */
export async function connect(address: string, options: ConnectOptions = {}): Promise<Client> {
  const settings = resolveConnectOptions(options, {});
  const parsed = parseAddress(address);
  if (!isWeb(parsed) || settings.dialect !== 'native')
    throw new TypeError('A browser connects to a ws:// or wss:// address, in the native dialect');
  const dial: Dialer = async (signal) => whenOpen(new WebSocket(urlOf(parsed)), browserClock, signal);
  const link = new Link(
    formatAddress(parsed),
    dial,
    settings,
    browserClock,
    (own) => new NativeConversation(own),
  );
  await link.open();
  return new LinkedClient(link);
}
