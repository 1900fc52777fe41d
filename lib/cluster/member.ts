import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../contract/errors.js';
import type { Log } from '../session/log.js';
import type { Membership } from '../entry/server.js';
import type { ServerSlots } from './slots/server-slots.js';
import type { Etcd } from './etcd.js';
import type { Follower } from './follower.js';
import { Lease } from './lease.js';
import { writeMember } from './records.js';
import { Rebalancer } from './rebalancer.js';

/** One lease, and what the server has under it. */
interface Term {
  readonly lease: Lease;
  readonly steward: Rebalancer;
  /** The revision of its record, or `Infinity` until that is known. */
  joinedAt: number;
}

const REJOIN_MS = 250;
const LEAVE_CHECK_MS = 5;
// What a server that is closing waits for etcd to end its lease. Otherwise the lease runs out by itself.
const REVOKE_MS = 1000;

/** A server's membership of a cluster. If it loses its lease, it drops its slots and joins anew. */
export class LeasedMember implements Membership {
  private term: Term | undefined;
  private leaving: Promise<void> | undefined;
  private stopping: Promise<void> | undefined;
  private stopped = false;

  constructor(
    private readonly etcd: Etcd,
    private readonly follower: Follower,
    private readonly tenancy: ServerSlots,
    private readonly log: Log,
    readonly address: string,
    private readonly leaseMs: number,
  ) {}

  get slots(): number[] {
    return this.term?.steward.slots ?? [];
  }

  async join(): Promise<void> {
    await this.begin();
    void this.follower.follow(() => this.onChange());
  }

  leave(): Promise<void> {
    return (this.leaving ??= this.handOver());
  }

  stop(): Promise<void> {
    return (this.stopping ??= this.quit());
  }

  private async begin(): Promise<void> {
    const { etcd, follower, tenancy, log, address } = this;
    const { keys } = follower.map;
    const holder = {
      extended: (until: number) => void (this.stopped || tenancy.extendTo(until)),
      lost: () => void this.rejoin(term),
    };
    const lease = await Lease.grant(etcd, this.leaseMs, holder, log, () => etcd.read(keys.config));
    const term: Term = {
      lease,
      steward: new Rebalancer(etcd, follower.map, tenancy, log, lease.id),
      joinedAt: Infinity,
    };
    try {
      if (this.stopped || this.leaving !== undefined) throw new Error('The server is closed');
      this.term = term;
      term.joinedAt = await etcd.transact(
        {},
        { [keys.member(lease.id)]: writeMember({ address, leaving: false }) },
        lease.id,
      );
      log.write('info', `joined the cluster ${keys.name} as ${lease.id}`, { member: lease.id });
      this.onChange();
    } catch (error) {
      await this.end(term);
      throw error;
    }
  }

  private onChange(): void {
    const { term } = this;
    const { map } = this.follower;
    if (term === undefined) return;
    if (map.revision >= term.joinedAt && !map.members.has(term.lease.id)) void this.rejoin(term);
    else term.steward.poke();
  }

  /** No call starts from here on. It resolves when every thread has dropped the slots, so that another lease can begin. */
  private async end(term: Term): Promise<void> {
    if (this.term === term) this.term = undefined;
    term.lease.stop();
    this.tenancy.extendTo(-Infinity);
    const dropped = term.steward.dropAll();
    await Promise.race([
      this.etcd.revoke(term.lease.id).catch(() => {}),
      sleep(REVOKE_MS, undefined, { ref: false }),
    ]);
    if (!this.stopped) await dropped;
  }

  private async rejoin(term: Term): Promise<void> {
    if (this.term !== term) return;
    const { length } = term.steward.slots;
    this.log.write('error', `lost its lease, and with it ${length} slots, whose state in memory is dropped`);
    await this.end(term);
    while (!this.stopped && this.leaving === undefined) {
      try {
        if (this.follower.map.slots !== this.tenancy.terms.slots)
          throw new Error('the cluster is gone from etcd, or has another number of slots');
        return await this.begin();
      } catch (error) {
        this.log.write('warn', `cannot join again yet: ${messageOf(error)}`);
        await sleep(REJOIN_MS * (1 + 3 * Math.random()), undefined, { ref: false });
      }
    }
  }

  private async handOver(): Promise<void> {
    const { term, address } = this;
    if (term === undefined) return this.stop();
    const { lease, steward } = term;
    const record = { [this.follower.map.keys.member(lease.id)]: writeMember({ address, leaving: true }) };
    // It only lets the others begin sooner, so saving does not wait for it.
    this.etcd.transact({}, record, lease.id).catch(() => {});
    steward.leaving = true;
    steward.reconcile();
    while (this.term === term && steward.hasUnsaved) await sleep(LEAVE_CHECK_MS);
    const complete = this.term === term;
    await this.stop();
    if (complete) return;
    const cause = steward.saveFailure;
    const why = cause === undefined ? 'it was closed, or lost its lease' : messageOf(cause);
    throw new Error(`The server left its cluster without saving every slot: ${why}`, { cause });
  }

  private async quit(): Promise<void> {
    const { term } = this;
    this.stopped = true;
    this.follower.stop();
    if (term?.steward.hasUnsaved)
      this.log.write('error', 'leaves its cluster without having saved every slot');
    if (term !== undefined) await this.end(term);
    this.etcd.close();
  }
}
