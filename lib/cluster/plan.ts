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

/** The free slots that are this member's to claim. They are in runs, which spread evenly over its shards. */
export function slotsToClaim(
  id: string,
  members: readonly string[],
  slots: number,
  claims: ReadonlyMap<number, Claim>,
): number[] {
  if (claims.size >= slots || !members.includes(id)) return [];
  const held = new Map<string, number>();
  for (const { owner } of claims.values()) held.set(owner, (held.get(owner) ?? 0) + 1);
  const lackOf = (member: string): number =>
    Math.max(0, shareOf(member, members, slots) - (held.get(member) ?? 0));
  const first = members.slice(0, members.indexOf(id)).reduce((sum, member) => sum + lackOf(member), 0);
  const free = Array.from({ length: slots }, (_, slot) => slot).filter((slot) => !claims.has(slot));
  return free.slice(first, first + lackOf(id));
}
