import { checkRecord } from '../contract/option-types.js';
import type { Client } from '../client/client.js';
import { resolveConnectOptions } from '../client/options.js';
import { withTlsRead } from '../transport/tls-options.js';
import { connectBalanced } from '../balancer/client.js';
import { messageOf, refusal, toRpcError } from '../contract/errors.js';
import { Etcd } from '../cluster/etcd.js';
import { Follower } from '../cluster/follower.js';
import { type ClusterOptions, DEFAULT_NAME } from '../cluster/options.js';
import { ClusterPlacement } from '../cluster/placement.js';
import { Keys } from '../cluster/records.js';
import type { ConnectOptions } from './connect.js';
import { plainClientFactory } from './dial.js';

export interface ClusterConnectOptions extends ClusterOptions, Omit<ConnectOptions, 'dialect'> {}

/**
 * A client that sends each keyed call to the owner of its slot, and spreads the others. It resolves when a member has
 * answered. Its watch on etcd keeps the process alive until `close`.
 */
export async function connectCluster(options: ClusterConnectOptions = {}): Promise<Client> {
  checkRecord('the options of connectCluster()', options);
  const { name = DEFAULT_NAME, etcd: etcdOptions, ...rest } = options;
  const keys = new Keys(name);
  const settings = { ...resolveConnectOptions(withTlsRead(rest), process.env), resendsInCluster: true };
  if (settings.dialect !== 'native') throw new TypeError('A cluster speaks the native dialect');
  const etcd = await Etcd.open(etcdOptions);
  const follower = new Follower(etcd, keys, settings.log);
  try {
    // A client that waits for its server lets the watch read the map, which it tries until it can.
    if (!settings.waitsForServer) await follower.load();
  } catch (cause) {
    etcd.close();
    throw toRpcError(
      `Cannot connect to the cluster ${name}`,
      refusal('UNAVAILABLE', messageOf(cause), cause),
    );
  }
  return connectBalanced(new ClusterPlacement(etcd, follower), settings, plainClientFactory(settings));
}
