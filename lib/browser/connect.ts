import type { Client } from '../client/client.js';
import { type ClientOptions, resolveSharedOptions } from '../client/options.js';
import { lossyOf } from '../transport/lossy.js';
import { BrowserClient } from './client.js';
import { browserClock } from './clock.js';
import { Link } from './link.js';
import type { BrowserSocket } from './socket.js';

export type ConnectOptions = Omit<ClientOptions, 'dialect'>;

declare const WebSocket: new (url: string) => BrowserSocket;

/** Resolves when the client session is ready. From then on the client reconnects by itself. */
export async function connect(address: string, options: ConnectOptions = {}): Promise<Client> {
  const settings = resolveSharedOptions(options);
  let url: URL | undefined;
  try {
    url = new URL(address);
  } catch {
    // Its own message may quote a secret.
  }
  if (!url || !/^wss?:$/.test(url.protocol) || ((options as ClientOptions).dialect ?? 'native') !== 'native')
    throw new TypeError('A browser connects to a ws:// or wss:// address, in the native dialect');
  if (url.username || url.password)
    throw new TypeError('An address cannot hold a password. Use the option credentials.');
  // The query may hold a secret, so it is never shown.
  const shown = url.origin + url.pathname;
  const link = new Link(
    shown,
    () => new WebSocket(shown + url.search),
    settings,
    lossyOf(options.lossy),
    browserClock,
  );
  await link.open();
  return new BrowserClient(link);
}
