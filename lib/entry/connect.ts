import type { ConnectionOptions } from 'node:tls';
import { type Client, LinkedClient } from '../client/client.js';
import { createLink, plainClientFactory, type StreamOpener } from './dial.js';
import { type ClientOptions, resolveConnectOptions } from '../client/options.js';
import { withTlsRead } from '../transport/tls-options.js';
import { connectBalanced } from '../balancer/client.js';
import { ServerList } from '../balancer/server-list.js';

export interface ConnectOptions extends ClientOptions {
  /** As for `tls.connect`, such as `ca`, and for mutual TLS `key` and `cert`. */
  readonly tls?: ConnectionOptions;
  /**
   * The longest wait for replies that a client with many calls in flight polls through in place of sleeping, which buys
   * throughput with CPU time. Defaults to 400. It is off with 0, and on one core.
   */
  readonly busyPollUs?: number;
}

/**
 * Resolves when the client session is ready. From then on the client reconnects by itself. Given a list of
 * addresses, or a name with several DNS records, it spreads its calls over those servers.
 */
export async function connect(
  address: string | number | readonly (string | number)[] | StreamOpener,
  options: ConnectOptions = {},
): Promise<Client> {
  const settings = resolveConnectOptions(withTlsRead(options), process.env);
  const list = typeof address === 'function' ? undefined : await ServerList.of(address, settings);
  if (list !== undefined) return connectBalanced(list, settings, plainClientFactory(settings));
  const link = createLink(address as string | number | StreamOpener, settings);
  await link.open();
  return new LinkedClient(link);
}
