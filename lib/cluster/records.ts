/** What a cluster keeps in etcd. `docs/internals/stored-format.md` specifies it. */
import { quote } from '../contract/errors.js';
import { parseAddress } from '../transport/address.js';

const VERSION = 1;

export const MAX_SLOTS = 65_536;

export interface MemberRecord {
  /** Where clients reach it. */
  readonly address: string;
  /** It takes no more slots, and is handing over those that it has. */
  readonly leaving: boolean;
  /** Its public key. See `MemberProofs`. */
  readonly key?: string | undefined;
}

export function isSlotCount(slots: unknown): slots is number {
  return (
    typeof slots === 'number' &&
    slots >= 1 &&
    slots <= MAX_SLOTS &&
    2 ** Math.round(Math.log2(slots)) === slots
  );
}

/** The keys of one cluster. */
export class Keys {
  readonly prefix: string;
  readonly config: string;

  constructor(readonly name: string) {
    if (typeof name !== 'string' || !/^[\w.-]{1,200}$/.test(name))
      throw new TypeError("The name of a cluster is made of letters, digits, '_', '.' and '-'");
    this.prefix = `shardrpc/${name}/`;
    this.config = `${this.prefix}config`;
  }

  member(id: string): string {
    return `${this.prefix}members/${id}`;
  }

  slot(slot: number): string {
    return `${this.prefix}slots/${slot}`;
  }

  /** The id in a member's key. */
  memberIn(key: string): string | undefined {
    const start = this.member('');
    return key.startsWith(start) ? key.slice(start.length) : undefined;
  }

  slotIn(key: string): number | undefined {
    const slot = Number(key.slice(key.lastIndexOf('/') + 1));
    return key === this.slot(slot) ? slot : undefined;
  }
}

export const writeConfig = (slots: number): string => JSON.stringify({ version: VERSION, slots });

export const writeMember = ({ address, leaving, key }: MemberRecord): string =>
  JSON.stringify({ version: VERSION, address, leaving, key });

function parse(key: string, text: string): Record<string, unknown> {
  let record: Record<string, unknown> | null = null;
  try {
    record = JSON.parse(text) as Record<string, unknown> | null;
  } catch {
    // It has no version, then.
  }
  if (record?.version === VERSION) return record;
  const version = record?.version;
  throw new Error(
    typeof version === 'number'
      ? `The record ${quote(key)} in etcd has version ${version}, and this shardrpc reads ${VERSION}. Upgrade it.`
      : `The record ${quote(key)} in etcd is not shardrpc's`,
  );
}

/** Returns the number of slots. */
export function readConfig(key: string, text: string): number {
  const { slots } = parse(key, text);
  if (!isSlotCount(slots)) throw new Error(`The record ${quote(key)} in etcd has no valid number of slots`);
  return slots;
}

export function readMember(key: string, text: string): MemberRecord {
  const { address, leaving, key: publicKey } = parse(key, text);
  try {
    parseAddress(address as string);
  } catch (cause) {
    throw new Error(`The record ${quote(key)} in etcd has no valid address`, { cause });
  }
  return {
    address: String(address),
    leaving: leaving === true,
    ...(typeof publicKey === 'string' && { key: publicKey }),
  };
}
