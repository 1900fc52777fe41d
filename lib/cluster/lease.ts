import { messageOf } from '../contract/errors.js';
import { Backoff } from '../session/backoff.js';
import type { Timer } from '../session/clock.js';
import type { Log } from '../session/log.js';
import { nodeClock } from '../transport/node-clock.js';
import type { Etcd } from './etcd.js';

export interface LeaseHolder {
  /** The lease is certain to last until this time on `nodeClock`. */
  extended(until: number): void;
  /** etcd says that the lease is gone. */
  lost(): void;
}

// A lease is trusted for this share of its length. The rest allows for clocks that run at different rates.
const TRUSTED_SHARE = 0.9;
const RENEWALS_PER_LEASE = 4;
const FIRST_RETRY_MS = 25;
const MAX_RETRY_MS = 100;

/** A lease in etcd, renewed until it is stopped or lost. Its time counts from when each request was made. */
export class Lease {
  private timer: Timer | undefined;
  private readonly backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
  private failing = false;
  private stopped = false;

  private constructor(
    private readonly etcd: Etcd,
    readonly id: string,
    private readonly ttlMs: number,
    private readonly holder: LeaseHolder,
    private readonly log: Log,
  ) {}

  static async grant(etcd: Etcd, ttlMs: number, holder: LeaseHolder, log: Log): Promise<Lease> {
    const askedAt = nodeClock.now();
    const granted = await etcd.grant(ttlMs);
    const lease = new Lease(etcd, granted.id, granted.ttlMs, holder, log);
    lease.extend(askedAt, granted.ttlMs);
    return lease;
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private extend(askedAt: number, ttlMs: number): void {
    this.holder.extended(askedAt + ttlMs * TRUSTED_SHARE);
    this.timer = nodeClock.after(ttlMs / RENEWALS_PER_LEASE, () => void this.renew());
  }

  private async renew(): Promise<void> {
    const askedAt = nodeClock.now();
    try {
      const ttlMs = await this.etcd.renew(this.id, this.ttlMs / RENEWALS_PER_LEASE);
      if (this.stopped) return;
      if (ttlMs === 0) return this.holder.lost();
      if (this.failing) this.log.write('info', 'the lease is renewed again');
      this.failing = false;
      this.backoff.reset();
      this.extend(askedAt, ttlMs);
    } catch (error) {
      if (this.stopped) return;
      if (!this.failing)
        this.log.write(
          'warn',
          `cannot renew the lease, and keyed calls stop before it ends: ${messageOf(error)}`,
        );
      this.failing = true;
      this.timer = nodeClock.after(this.backoff.nextMs(), () => void this.renew());
    }
  }
}
