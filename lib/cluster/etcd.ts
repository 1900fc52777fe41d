/** As much of etcd as a cluster uses. */
import type {
  IKeyValue,
  ILeaseGrantResponse,
  ILeaseKeepAliveResponse,
  IRangeResponse,
  ITxnRequest,
  ITxnResponse,
  IWatchResponse,
} from 'etcd3';
import { importOptional } from '../transport/optional.js';
import { EtcdHost, Refusal } from './etcd-host.js';
import { type EtcdOptions, readEtcdOptions } from './etcd-options.js';
import { Failover } from './failover.js';

export type { EtcdOptions };

export interface Entry {
  readonly key: string;
  /** `undefined` if it was deleted. */
  readonly value: string | undefined;
  /** The revision that created it. */
  readonly createdAt: number;
}

/** What `Etcd.transact` requires of a key: the revision that created it, or 0 that it does not exist. */
export type Conditions = Readonly<Record<string, number>>;

/** A new value, or `undefined` to delete. */
export type Changes = Readonly<Record<string, string | undefined>>;

export interface Changeset {
  readonly revision: number;
  readonly entries: readonly Entry[];
}

/** The first key after all those that start with `prefix`, which ends in a slash. */
const endOf = (prefix: string): Buffer => Buffer.from(`${prefix.slice(0, -1)}0`);

function entryOf({ key, value, create_revision }: IKeyValue, deleted = false): Entry {
  return { key: String(key), value: deleted ? undefined : String(value), createdAt: Number(create_revision) };
}

/** A request that gets no answer is sent again, so etcd may carry it out more than once. */
export class Etcd {
  private constructor(
    private readonly hosts: Failover,
    readonly label: string,
  ) {}

  static async open(options: EtcdOptions = {}): Promise<Etcd> {
    const settings = readEtcdOptions(options);
    const etcd3 = await importOptional<typeof import('etcd3')>('A cluster', 'etcd3');
    const hosts = await Promise.all(settings.map((each) => EtcdHost.open(etcd3, each)));
    return new Etcd(new Failover(hosts), settings.map(({ address }) => address).join(', '));
  }

  /** One key, or with a slash at the end everything under it, as a majority of etcd has it now. */
  async read(key: string): Promise<Changeset> {
    const range_end = key.endsWith('/') ? endOf(key) : undefined;
    const { header, kvs } = await this.request<IRangeResponse>('KV', 'range', {
      key: Buffer.from(key),
      range_end,
    });
    return { revision: Number(header.revision), entries: kvs.map((pair) => entryOf(pair)) };
  }

  /**
   * Makes all the changes or none, and resolves to their revision, or to 0 if the conditions do not hold. That may be
   * because an earlier try has made the changes. What it puts ends with `lease`.
   */
  async transact(conditions: Conditions, changes: Changes, lease?: string): Promise<number> {
    const request: ITxnRequest = {
      compare: Object.entries(conditions).map(([key, create_revision]) => ({
        key: Buffer.from(key),
        target: 'Create',
        result: 'Equal',
        create_revision,
      })),
      success: Object.entries(changes).map(([key, value]) =>
        value === undefined
          ? { request_delete_range: { key: Buffer.from(key) } }
          : { request_put: { key: Buffer.from(key), value: Buffer.from(value), lease } },
      ),
    };
    const { succeeded, header } = await this.request<ITxnResponse>('KV', 'txn', request);
    return succeeded ? Number(header.revision) : 0;
  }

  /** Makes a lease. etcd may make it longer than asked. */
  async grant(ttlMs: number): Promise<{ id: string; ttlMs: number }> {
    const request = { TTL: Math.ceil(ttlMs / 1000) };
    const { ID, TTL } = await this.request<ILeaseGrantResponse>('Lease', 'leaseGrant', request);
    return { id: ID, ttlMs: Number(TTL) * 1000 };
  }

  /** Resolves to the time that the lease has from now on, which is 0 if it is gone. */
  renew(id: string, timeoutMs: number): Promise<number> {
    return this.hosts.askOnce(timeoutMs, async (host, limits) => {
      let ttlMs = 0;
      await host.exchange(
        'Lease',
        'leaseKeepAlive',
        { ID: id },
        limits,
        ({ TTL }: ILeaseKeepAliveResponse) => {
          ttlMs = Math.max(0, Number(TTL) * 1000);
          return false;
        },
      );
      return ttlMs;
    });
  }

  async revoke(id: string): Promise<void> {
    await this.request('Lease', 'leaseRevoke', { ID: id });
  }

  /**
   * Passes on the changes under `prefix` after `revision`, for `durationMs` or until another host takes over. Resolves to
   * false if they are no longer to be had.
   */
  async watch(
    prefix: string,
    revision: number,
    durationMs: number,
    onChanges: (changes: Changeset) => void,
  ): Promise<boolean> {
    const key = Buffer.from(prefix);
    // Before 3.4.34 and 3.5.16, a watch that starts at the compacted revision misses that revision's deletes. So this one
    // starts at a revision that is known already, and etcd cancels it if the next one is compacted.
    const create_request = { key, range_end: endOf(prefix), start_revision: Math.max(revision, 1) };
    let caughtUp = true;
    const onResponse = ({ created, canceled, cancel_reason, events }: IWatchResponse): boolean => {
      if (created && canceled) throw new Refusal(`etcd refused the watch: ${cancel_reason}`);
      const news = events.filter(({ kv }) => Number(kv.mod_revision) > revision);
      const entries = news.map(({ type, kv }) => entryOf(kv, type === 'Delete'));
      if (entries.length > 0) onChanges({ revision: Number(news.at(-1)!.kv.mod_revision), entries });
      return (caughtUp = !canceled);
    };
    await this.hosts.listen(
      durationMs,
      (host, limits) => host.exchange('Watch', 'watch', { create_request }, limits, onResponse),
      // Only a node that is in touch with a majority answers a read.
      () => this.request('KV', 'range', { key, count_only: true }),
    );
    return caughtUp;
  }

  close(): void {
    this.hosts.close();
  }

  private request<Response>(service: 'KV' | 'Lease', method: string, request: object): Promise<Response> {
    return this.hosts.ask((host, limits) => host.request<Response>(service, method, request, limits));
  }
}
