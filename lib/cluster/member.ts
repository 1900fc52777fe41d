import { messageOf } from '../contract/errors.js';
import type { Log } from '../session/log.js';
import { sleep } from '../session/clock.js';
import { nodeClock } from '../transport/node-clock.js';
import type { ServerSlots } from './slots/server-slots.js';
import type { Etcd } from './etcd.js';
import type { Follower } from './follower.js';
import { Lease } from './lease.js';
import { type MemberRecord, writeMember } from './records.js';
import { Rebalancer } from './rebalancer.js';

/** One lease, and what the server has under it. */
interface Registration {
  readonly lease: Lease;
  readonly rebalancer: Rebalancer;
  /** The revision of its record, or `Infinity` until that is known. */
  joinedAt: number;
}

const REJOIN_MS = 250;
const LEAVE_CHECK_MS = 5;
// What a server that is closing waits for etcd to end its lease. Otherwise the lease runs out by itself.
const REVOKE_MS = 1000;

/** A server's membership of a cluster. If it loses its lease, it drops its slots and joins anew. */
export class LeasedMember {
  private registration: Registration | undefined;
  private leaving: Promise<void> | undefined;
  private stopping: Promise<void> | undefined;
  private stopped = false;

  constructor(
    private readonly etcd: Etcd,
    private readonly follower: Follower,
    private readonly serverSlots: ServerSlots,
    private readonly log: Log,
    private readonly record: Omit<MemberRecord, 'leaving'>,
    private readonly leaseMs: number,
  ) {}

  get slots(): number[] {
    return this.registration?.rebalancer.slots ?? [];
  }

  /** @param onChange Hears of each change of the map, which is followed until its follower is stopped. */
  async join(onChange: () => void): Promise<void> {
    await this.register();
    void this.follower.follow(() => (onChange(), this.onChange()));
  }

  leave(): Promise<void> {
    return (this.leaving ??= this.handOver());
  }

  stop(): Promise<void> {
    return (this.stopping ??= this.shutDown());
  }

  private async register(): Promise<void> {
    const { etcd, follower, serverSlots, log } = this;
    const { keys } = follower.map;
    const holder = {
      extended: (until: number) => void (this.stopped || serverSlots.extendTo(until)),
      lost: () => void this.rejoin(registration),
    };
    const lease = await Lease.grant(etcd, this.leaseMs, holder, log);
    const registration: Registration = {
      lease,
      rebalancer: new Rebalancer(etcd, follower.map, serverSlots, log, lease.id),
      joinedAt: Infinity,
    };
    try {
      if (this.stopped || this.leaving !== undefined) throw new Error('The server is closed');
      this.registration = registration;
      registration.joinedAt = await etcd.transact(
        {},
        { [keys.member(lease.id)]: writeMember({ ...this.record, leaving: false }) },
        lease.id,
      );
      log.write('info', `joined the cluster ${keys.name} as ${lease.id}`, { member: lease.id });
      this.onChange();
    } catch (error) {
      await this.deregister(registration);
      throw error;
    }
  }

  private onChange(): void {
    const { registration } = this;
    const { map } = this.follower;
    if (registration === undefined) return;
    if (map.revision >= registration.joinedAt && !map.members.has(registration.lease.id))
      void this.rejoin(registration);
    else registration.rebalancer.reconcileSoon();
  }

  /** No keyed call starts from here on. Resolves when every thread has dropped the slots, so that another lease can begin. */
  private async deregister(registration: Registration): Promise<void> {
    if (this.registration === registration) this.registration = undefined;
    registration.lease.stop();
    this.serverSlots.extendTo(-Infinity);
    const dropped = registration.rebalancer.dropAll();
    await Promise.race([
      this.etcd.revoke(registration.lease.id).catch(() => {}),
      sleep(nodeClock, REVOKE_MS, { hold: false }),
    ]);
    if (!this.stopped) await dropped;
  }

  private async rejoin(registration: Registration): Promise<void> {
    if (this.registration !== registration) return;
    const { length } = registration.rebalancer.slots;
    this.log.write('error', `lost its lease, and with it ${length} slots, whose state in memory is dropped`);
    await this.deregister(registration);
    while (!this.stopped && this.leaving === undefined) {
      try {
        if (this.follower.map.slots !== this.serverSlots.terms.slots)
          throw new Error('the cluster is gone from etcd, or has another number of slots');
        return await this.register();
      } catch (error) {
        this.log.write('warn', `cannot join again yet: ${messageOf(error)}`);
        await sleep(nodeClock, REJOIN_MS * (1 + 3 * Math.random()), { hold: false });
      }
    }
  }

  private async handOver(): Promise<void> {
    const { registration } = this;
    if (registration === undefined) return this.stop();
    const { lease, rebalancer } = registration;
    const record = {
      [this.follower.map.keys.member(lease.id)]: writeMember({ ...this.record, leaving: true }),
    };
    // The record only lets the other members begin sooner, so saving does not wait for it.
    this.etcd.transact({}, record, lease.id).catch(() => {});
    rebalancer.leaving = true;
    rebalancer.reconcile();
    while (this.registration === registration && rebalancer.hasUnsaved)
      await sleep(nodeClock, LEAVE_CHECK_MS);
    const complete = this.registration === registration;
    await this.stop();
    if (complete) return;
    const cause = rebalancer.saveFailure;
    const why = cause === undefined ? 'it was closed, or lost its lease' : messageOf(cause);
    throw new Error(`The server left its cluster without saving every slot: ${why}`, { cause });
  }

  private async shutDown(): Promise<void> {
    const { registration } = this;
    this.stopped = true;
    if (registration?.rebalancer.hasUnsaved)
      this.log.write('error', 'leaves its cluster without having saved every slot');
    if (registration !== undefined) await this.deregister(registration);
  }
}
