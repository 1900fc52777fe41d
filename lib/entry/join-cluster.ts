import type { ConnectionOptions } from 'node:tls';
import { checkRecord, checkString } from '../contract/option-types.js';
import { messageOf, quote } from '../contract/errors.js';
import { assertKnownKeys } from '../contract/service.js';
import { numberSetting } from '../session/settings.js';
import type { Listening, ListenOptions } from './listeners.js';
import { meetMembers, memberTlsOf } from './meet-members.js';
import { assertMayJoin, joinSlots, managerOf, type Server } from './server.js';
import { canonicalAddress, parseAddress } from '../transport/address.js';
import { readTlsOptions } from '../transport/tls-options.js';
import { Etcd } from '../cluster/etcd.js';
import { Follower } from '../cluster/follower.js';
import { LeasedMember } from '../cluster/member.js';
import { type ClusterOptions, DEFAULT_NAME } from '../cluster/options.js';
import { isSlotCount, Keys, MAX_SLOTS, writeConfig } from '../cluster/records.js';

export interface JoinOptions
  extends ClusterOptions, Pick<ListenOptions, 'tls' | 'origins' | 'webSocketPackage'> {
  /** The address that clients are given, if it is not the one listened on. Port 0 in it stands for the real port. */
  readonly advertise?: string;
  /** A power of two, fixed by the first server. Defaults to what the cluster has, and to 1,024 for a new one. */
  readonly slots?: number;
  /** How long a server that is cut off or dead keeps its slots. Defaults to 10,000. etcd counts in whole seconds. */
  readonly leaseMs?: number;
  /** How long a slot that must move waits for its running handlers before it aborts them. Defaults to 2,000. */
  readonly handoverMs?: number;
  /** For its connections to members that listen with TLS. What is left out of `ca`, `cert` and `key` is taken from `tls`. */
  readonly memberTls?: ConnectionOptions;
}

export interface ClusterMember {
  /** What clients are given. */
  readonly address: string;
  /** Those that the server owns now. */
  readonly slots: readonly number[];
  /** Saves each slot and hands it over. The server goes on with keyless calls. `server.close()` does this by itself. */
  leave(): Promise<void>;
  /** Renews the certificate, as that of `listen` does. */
  readonly setTls: Listening['setTls'];
}

const OPTIONS = [
  'name',
  'etcd',
  'advertise',
  'slots',
  'leaseMs',
  'handoverMs',
  'tls',
  'memberTls',
  'origins',
  'webSocketPackage',
];
const DEFAULT_SLOTS = 1024;

/** Founds the cluster if need be, and returns its number of slots. */
async function agreeOnSlots(etcd: Etcd, follower: Follower, wanted: number | undefined): Promise<number> {
  const { map } = follower;
  const { config, name } = map.keys;
  for (await follower.load(); map.slots === undefined; await follower.load())
    await etcd.transact({ [config]: 0 }, { [config]: writeConfig(wanted ?? DEFAULT_SLOTS) });
  if (wanted === undefined || wanted === map.slots) return map.slots;
  throw new Error(`The cluster ${name} has ${map.slots} slots, and that cannot be changed to ${wanted}`);
}

function advertised(listening: string, advertise: string | undefined, secure: boolean): string {
  const own = parseAddress(listening);
  const given = advertise === undefined ? own : parseAddress(advertise, secure);
  if (given.scheme === 'unix') return canonicalAddress(given);
  return canonicalAddress({ ...given, port: given.port || (own.scheme === 'unix' ? 0 : own.port) });
}

/**
 * Listens at `address`, in place of `server.listen`, and joins a cluster. It resolves once the server is a member;
 * its slots follow as the others hand them over. A failure to listen or to register closes the server.
 */
export async function joinCluster(
  server: Server,
  address: string | number,
  options: JoinOptions = {},
): Promise<ClusterMember> {
  assertMayJoin(server);
  const manager = managerOf(server);
  const { log } = manager;
  assertKnownKeys(options, OPTIONS, 'joinCluster()');
  const { name = DEFAULT_NAME, advertise, slots, tls, origins, webSocketPackage } = options;
  checkString('advertise', advertise);
  checkRecord('memberTls', options.memberTls);
  const given = options.memberTls && readTlsOptions(options.memberTls, (option) => `memberTls.${option}`);
  const memberTls = memberTlsOf(tls, given);
  const keys = new Keys(name);
  const leaseMs = numberSetting('leaseMs', options.leaseMs, { default: 10_000, min: 1000, max: 3_600_000 });
  const handoverMs = numberSetting('handoverMs', options.handoverMs, { default: 2000, min: 0 });
  if (slots !== undefined && !isSlotCount(slots))
    throw new RangeError(`slots must be a power of two from 1 to ${MAX_SLOTS}, but it is ${String(slots)}`);
  const shown = parseAddress(advertise ?? address, tls !== undefined);
  if (shown.scheme !== 'unix' && /^(0\.0\.0\.0|::)$/.test(shown.host))
    throw new TypeError(
      `Clients cannot connect to ${quote(shown.host)}. Give advertise, such as '10.0.0.5:0'.`,
    );

  const etcd = await Etcd.open(options.etcd);
  const follower = new Follower(etcd, keys, log);
  let role;
  try {
    role = joinSlots(server, name, await agreeOnSlots(etcd, follower, slots), handoverMs);
    const members = meetMembers(manager, role, etcd, follower, memberTls);
    const listening = await server.listen(address, { tls, origins, webSocketPackage });
    const own = advertised(listening.address, advertise, tls !== undefined);
    const record = { address: own, key: members.key };
    const member = (role.membership = new LeasedMember(etcd, follower, role.slots, log, record, leaseMs));
    await member.join(members.onMapChange);
    return {
      address: own,
      get slots() {
        return member.slots;
      },
      leave: () => member.leave(),
      setTls(changes) {
        listening.setTls(changes);
        Object.assign(memberTls, memberTlsOf(changes, given));
      },
    };
  } catch (cause) {
    if (role !== undefined) await server.close({ timeoutMs: 0 });
    etcd.close();
    throw new Error(`Cannot join the cluster ${name}: ${messageOf(cause)}`, { cause });
  }
}
