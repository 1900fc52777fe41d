import type { ShardSlots } from './shard-slots.js';
import { type ClusterTerms, SlotGate } from './gate.js';
import { hooksOf, type Resident } from './hooks.js';
import { ThreadSlots, type SlotOrder } from './thread-slots.js';
import type { PollManager } from '../../server/poll-manager.js';

/** A server's slots, on all of its threads. It does as the server's membership of a cluster says. */
export class ServerSlots {
  readonly terms: ClusterTerms;
  couriers: readonly ShardSlots[] = [];
  private readonly keeper: ThreadSlots;

  constructor(manager: PollManager, slots: number, handoverMs: number) {
    const { clock, scheduler, registry, log } = manager;
    this.terms = { slots, handoverMs, leaseEnd: new Float64Array(new SharedArrayBuffer(8)).fill(-Infinity) };
    const residents = new Map<object, Resident>();
    for (const [name, { service, object }] of registry.directory.listings) {
      const hooks = object && hooksOf(service, object);
      if (hooks !== undefined) residents.set(hooks, { name, hooks, runs: () => true });
    }
    const gate = new SlotGate(this.terms, clock, 0, false);
    const host = {
      clock,
      abort: (ticket: number) => scheduler.cancel(scheduler.calls.get(ticket), 'CANCELLED'),
      complain: (message: string) => log.write('error', message),
    };
    this.keeper = new ThreadSlots(host, gate, [...residents.values()], handoverMs);
    scheduler.ownership = gate;
    scheduler.router.slotMask = gate.mask;
  }

  /** Keyed calls may start until this time on the poll manager's clock. */
  extendTo(time: number): void {
    this.terms.leaseEnd[0] = time;
  }

  /** Settles when every thread has answered. */
  async order(order: SlotOrder): Promise<void> {
    const results = await Promise.allSettled([this.keeper, ...this.couriers].map((each) => each.obey(order)));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  stop(): void {
    this.extendTo(-Infinity);
    this.keeper.stop();
  }
}
