import type { Log } from '../session/log.js';
import { Etcd } from './etcd.js';
import { Follower } from './follower.js';
import { type ClusterOptions, DEFAULT_NAME } from './options.js';
import { Keys } from './records.js';

export interface ClusterStatus {
  readonly name: string;
  readonly slots: number;
  /** Oldest first. */
  readonly members: readonly { id: string; address: string; leaving: boolean; slots: number[] }[];
  readonly unowned: number[];
}

export async function readStatus(
  { name = DEFAULT_NAME, etcd: options }: ClusterOptions,
  log: Log,
): Promise<ClusterStatus> {
  const keys = new Keys(name);
  const etcd = await Etcd.open(options);
  const follower = new Follower(etcd, keys, log);
  await follower.load().finally(() => etcd.close());
  const { slots, members, claims } = follower.map;
  if (slots === undefined) throw new Error(`etcd at ${etcd.label} has no cluster named ${name}`);
  const owned = new Map([...members.keys()].map((id) => [id, [] as number[]]));
  const unowned: number[] = [];
  for (let slot = 0; slot < slots; slot++) (owned.get(claims.get(slot)?.owner ?? '') ?? unowned).push(slot);
  const oldestFirst = [...members.values()].sort((a, b) => a.joinedAt - b.joinedAt);
  return {
    name,
    slots,
    members: oldestFirst.map(({ id, address, leaving }) => ({ id, address, leaving, slots: owned.get(id)! })),
    unowned,
  };
}
