import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { formatAddress, parseAddress } from '../transport/address.js';
import type { Dialer } from '../transport/connection.js';
import { nodeClock } from '../transport/node-clock.js';
import { dialSocket } from '../transport/socket.js';
import { StreamConnection } from '../transport/stream.js';
import { ClassicConversation } from './classic.js';
import { type Client, LinkedClient } from './client.js';
import { Link } from './link.js';
import { NativeConversation } from './native.js';
import { type ClientSettings, type ConnectOptions, resolveConnectOptions } from './options.js';

/** Opens a duplex stream to the server. It is called again for each reconnection. */
export type StreamOpener = () => Duplex | PromiseLike<Duplex>;

/** Resolves when the client session is ready. From then on the client reconnects by itself. */
export async function connect(
  address: string | number | StreamOpener,
  options: ConnectOptions = {},
): Promise<Client> {
  const link = createLink(address, resolveConnectOptions(options, process.env));
  await link.open();
  return new LinkedClient(link);
}

export function createLink(address: string | number | StreamOpener, settings: ClientSettings): Link {
  const [label, dial] = dialerOf(address);
  return new Link(label, dial, settings, nodeClock, (own) =>
    settings.dialect === 'classic' ? new ClassicConversation(own, randomBytes) : new NativeConversation(own),
  );
}

function dialerOf(address: string | number | StreamOpener): [label: string, dial: Dialer] {
  if (typeof address === 'function') return ['a stream', async () => new StreamConnection(await address())];
  const parsed = parseAddress(address);
  return [formatAddress(parsed), (signal) => dialSocket(parsed, signal)];
}
