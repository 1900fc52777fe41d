import { randomInt } from 'node:crypto';
import { formatAddress, parseAddress } from '../transport/address.js';
import { resolveConnectOptions } from '../client/options.js';
import { withTlsRead } from '../transport/tls-options.js';
import { Bridge } from '../client/sync/bridge.js';
import { type SyncClient, syncClientOver } from '../client/sync/client.js';
import type { ConnectOptions } from './connect.js';
import { payloadFormatOf } from './dial.js';

/** The options go to another thread, so none can be a function. */
export type SyncOptions = Omit<ConnectOptions, 'logger' | 'interceptors'>;

/** Blocks until the client session is ready. A thread of its own keeps the connection. */
export function connectSync(address: string | number, options: SyncOptions = {}): SyncClient {
  // Both threads read the options. The seed that this one prints must be the one that the other uses.
  const { RPC_LOSSY, RPC_LOSSY_SEED } = process.env;
  const variables = { RPC_LOSSY, RPC_LOSSY_SEED: RPC_LOSSY_SEED || String(randomInt(2 ** 32)) };
  const settings = resolveConnectOptions(options, variables);
  for (const [key, value] of Object.entries({ address, ...options })) {
    if (
      typeof value === 'function' ||
      (value !== undefined && (key === 'logger' || key === 'interceptors'))
    ) {
      throw new TypeError(
        `connectSync() cannot take this ${key}, because functions cannot go to the client's thread. Use connect().`,
      );
    }
  }
  const label = formatAddress(parseAddress(address, options.tls !== undefined));
  const bridge = new Bridge(label, payloadFormatOf(settings), settings, {
    address,
    options: withTlsRead(options),
    variables,
  });
  return syncClientOver(bridge, settings);
}
