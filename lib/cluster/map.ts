import { messageOf } from '../contract/errors.js';
import type { Log } from '../session/log.js';
import type { Changeset } from './etcd.js';
import { type Keys, type MemberRecord, readConfig, readMember } from './records.js';

export interface Member extends MemberRecord {
  readonly id: string;
  /** The revision of etcd at which it joined. */
  readonly joinedAt: number;
}

export interface Claim {
  /** The id of the member. */
  readonly owner: string;
  /** The revision of etcd that made the claim, and so higher than that of every earlier one. */
  readonly fence: number;
}

/** A cluster's members and the owners of its slots, as they were at one revision of etcd. */
export class ClusterMap {
  revision = 0;
  /** `undefined` until a server has founded the cluster. */
  slots: number | undefined = undefined;
  readonly members = new Map<string, Member>();
  readonly claims = new Map<number, Claim>();

  constructor(
    readonly keys: Keys,
    private readonly log: Log,
  ) {}

  /** The members that take slots and keyless calls, oldest first. */
  get staying(): Member[] {
    return [...this.members.values()]
      .filter(({ leaving }) => !leaving)
      .sort((a, b) => a.joinedAt - b.joinedAt);
  }

  /** Starts again from everything that etcd has. */
  replace(all: Changeset): void {
    const config = all.entries.find(({ key }) => key === this.keys.config);
    this.slots = config && readConfig(config.key, config.value!);
    this.members.clear();
    this.claims.clear();
    this.apply(all);
  }

  /** Throws if the cluster's configuration cannot be read. */
  apply({ revision, entries }: Changeset): void {
    const { keys, claims } = this;
    for (const { key, value, createdAt } of entries) {
      const [slot, id] = [keys.slotIn(key), keys.memberIn(key)];
      if (key === keys.config) this.slots = value === undefined ? undefined : readConfig(key, value);
      else if (id !== undefined) this.setMember(id, value, createdAt);
      else if (slot !== undefined && value === undefined) claims.delete(slot);
      else if (slot !== undefined) claims.set(slot, { owner: value!, fence: createdAt });
    }
    this.revision = revision;
  }

  private setMember(id: string, text: string | undefined, joinedAt: number): void {
    this.members.delete(id);
    try {
      if (text !== undefined)
        this.members.set(id, { ...readMember(this.keys.member(id), text), id, joinedAt });
    } catch (error) {
      this.log.write('error', `left out a member: ${messageOf(error)}`);
    }
  }
}
