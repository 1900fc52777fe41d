import type { Placement } from '../balancer/placement.js';
import type { ClientSettings } from '../client/options.js';
import type { Etcd } from './etcd.js';
import type { Follower } from './follower.js';

/** The map in etcd, as the balancer needs it. */
export class ClusterPlacement implements Placement {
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

  protected update(): void {
    const { map } = this.follower;
    this.addresses = [...new Set(map.staying.map(({ address }) => address))];
    this.listed = new Set([...map.members.values()].map(({ address }) => address));
  }
}

/** The same for a server, which follows the map already. */
export class MemberPlacement extends ClusterPlacement {
  private onChange: (() => void) | undefined;

  constructor(
    etcd: Etcd,
    follower: Follower,
    readonly settingsFor: (address: string) => ClientSettings,
  ) {
    super(etcd, follower);
  }

  override watch(onChange: () => void): void {
    this.onChange = onChange;
    this.update();
  }

  changed(): void {
    if (this.onChange === undefined) return;
    this.update();
    this.onChange();
  }
}
