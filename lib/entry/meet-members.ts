/** Wires a server to the others of its cluster, for `context.get` and for messages. */
import type { ConnectionOptions, TlsOptions } from 'node:tls';
import { type ClientSettings, resolveConnectOptions } from '../client/options.js';
import type { Etcd } from '../cluster/etcd.js';
import type { Follower } from '../cluster/follower.js';
import { MemberCalls } from '../cluster/members/member-calls.js';
import { MemberProofs } from '../cluster/members/proofs.js';
import { MemberPlacement } from '../cluster/placement.js';
import type { PollManager } from '../server/poll-manager.js';
import { plainClientFactory } from './dial.js';
import type { ClusterRole } from './cluster-role.js';

const INHERITED = ['ca', 'cert', 'key', 'pfx', 'passphrase'];

/** A server shows the others its own certificate, and trusts the authorities that it trusts for clients. */
export function memberTlsOf(
  own: TlsOptions | undefined,
  given: ConnectionOptions | undefined,
): ConnectionOptions {
  const inherited = Object.entries(own ?? {}).filter(
    ([name, value]) => INHERITED.includes(name) && value !== undefined,
  );
  return { ...Object.fromEntries(inherited), ...given };
}

/** Returns the key for the server's record, and what must hear of each change of the map. */
export function meetMembers(
  manager: PollManager,
  role: ClusterRole,
  etcd: Etcd,
  follower: Follower,
  tls: ConnectionOptions,
): { key: string; onMapChange: () => void } {
  const { map } = follower;
  const { maxFrameBytes, maxDepth } = manager.settings.limits;
  const proofs = new MemberProofs(map, manager.clock);
  const settings: ClientSettings = {
    ...resolveConnectOptions({ busyPollUs: 0, limits: { maxFrameBytes, maxDepth } }, {}),
    log: manager.log,
    resendsInCluster: true,
  };
  const placement = new MemberPlacement(etcd, follower, (address) => ({
    ...settings,
    tls: /^(tls|wss):/.test(address) ? tls : undefined,
    proveMembership: proofs.proverFor(address),
  }));
  role.calls = manager.loopback.keyedRouter = new MemberCalls({
    placement,
    settings,
    factory: plainClientFactory(settings),
    directory: manager.registry.directory,
    owns: (slot) => map.members.get(map.claims.get(slot)?.owner ?? '')?.key === proofs.key,
  });
  manager.members = { checkProof: (hello) => proofs.check(hello), onWake: () => role.slots.listener?.wake() };
  return { key: proofs.key, onMapChange: () => (proofs.update(), placement.changed()) };
}
