import type { Client } from '../client/client.js';
import type { ConnectOptions } from '../entry/connect.js';
import { resolveConnectOptions } from '../client/options.js';
import { connectBalanced } from '../balancer/client.js';
import type { Placement } from '../balancer/placement.js';
import { messageOf, refusal, toRpcError } from '../contract/errors.js';
import { Etcd } from './etcd.js';
import { Follower } from './follower.js';
import { type ClusterOptions, DEFAULT_NAME } from './options.js';
import { Keys } from './records.js';

export interface ClusterConnectOptions extends ClusterOptions, Omit<ConnectOptions, 'dialect'> {}

/** The map in etcd, as the balancer needs it. */
class ClusterPlacement implements Placement {
  readonly label: string;
  addresses: readonly string[] = [];
  private listed = new Set<string>();

  constructor(
    private readonly etcd: Etcd,
    private readonly follower: Follower,
  ) {
    this.label = `the cluster ${follower.map.keys.name}`;
    this.update();
  }

  get slots(): number {
    return this.follower.map.slots ?? 1;
  }

  get trouble(): Error | undefined {
    return this.follower.trouble;
  }

  lists(address: string): boolean {
    return this.listed.has(address);
  }

  ownerOf(slot: number): string | undefined {
    const { claims, members } = this.follower.map;
    return members.get(claims.get(slot)?.owner ?? '')?.address;
  }

  watch(onChange: () => void): void {
    void this.follower.follow(() => {
      this.update();
      onChange();
    });
  }

  close(): void {
    this.follower.stop();
    this.etcd.close();
  }

  private update(): void {
    const { map } = this.follower;
    this.addresses = [...new Set(map.staying.map(({ address }) => address))];
    this.listed = new Set([...map.members.values()].map(({ address }) => address));
  }
}

/**
 * A client that sends each keyed call to the owner of its slot, and spreads the others. It resolves when a member has
 * answered. Its watch on etcd keeps the process alive until `close`.
 */
export async function connectCluster(options: ClusterConnectOptions = {}): Promise<Client> {
  const { name = DEFAULT_NAME, etcd: etcdOptions, ...rest } = options;
  const keys = new Keys(name);
  const settings = resolveConnectOptions(rest, process.env);
  if (settings.dialect !== 'native') throw new TypeError('A cluster speaks the native dialect');
  const etcd = await Etcd.open(etcdOptions);
  const follower = new Follower(etcd, keys, settings.log);
  try {
    // A patient client lets the watch read the map, which it tries until it can.
    if (!settings.patient) await follower.load();
  } catch (cause) {
    etcd.close();
    throw toRpcError(
      `Cannot connect to the cluster ${name}`,
      refusal('UNAVAILABLE', messageOf(cause), cause),
    );
  }
  return connectBalanced(new ClusterPlacement(etcd, follower), settings);
}
