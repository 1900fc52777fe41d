/**
 * Who should have how many slots. Each server works this out for itself from the map, and etcd settles any clash.
 * The oldest members get the slots that do not divide evenly. So a join raises nobody's share but the newcomer's and
 * a leave lowers nobody's, and no slot moves that could have stayed.
 */
import type { Claim } from './map.js';

/** @param members Ids, oldest first. */
export function shareOf(id: string, members: readonly string[], slots: number): number {
  const rank = members.indexOf(id);
  return rank < 0 ? 0 : Math.floor(slots / members.length) + (rank < slots % members.length ? 1 : 0);
}

/**
 * The free slots that are this member's to claim. They are in runs, which spread evenly over its shards. Slots that
 * are about to be given up count too, because they come free shard by shard, and would otherwise be dealt that way.
 */
export function slotsToClaim(
  id: string,
  members: readonly string[],
  slots: number,
  claims: ReadonlyMap<number, Claim>,
): number[] {
  if (claims.size >= slots || !members.includes(id)) return [];
  const lacks = new Map(members.map((member) => [member, shareOf(member, members, slots)]));
  const moving: number[] = [];
  for (let slot = 0; slot < slots; slot++) {
    const owner = claims.get(slot)?.owner ?? '';
    const lack = lacks.get(owner) ?? 0;
    if (lack > 0) lacks.set(owner, lack - 1);
    else moving.push(slot);
  }
  const first = members.slice(0, members.indexOf(id)).reduce((sum, member) => sum + lacks.get(member)!, 0);
  return moving.slice(first, first + lacks.get(id)!).filter((slot) => !claims.has(slot));
}
