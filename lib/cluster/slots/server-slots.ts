import type { PollManager } from '../../server/poll-manager.js';
import type { Log } from '../../session/log.js';
import type { ShardExtension } from '../../shard/extension.js';
import { type ClusterTerms, SlotGate } from './gate.js';
import { type HookedService, hooksOf } from './hooks.js';
import { ShardSlots } from './shard-slots.js';
import { type SlotOrder, type SlotReport, ThreadSlots } from './thread-slots.js';

/** A server's stateful services. They hear of each slot that it gains or gives up before its threads do. */
export interface SlotListener {
  takeSlot(slot: number): void;
  releaseSlot(slot: number): void;
  /** Another server has committed messages for them. */
  wake(): void;
}

/** A server's slots, on all of its threads. It does as the server's membership of a cluster says. */
export class ServerSlots implements ShardExtension {
  readonly terms: ClusterTerms;
  listener: SlotListener | undefined = undefined;
  private readonly log: Log;
  private readonly gate: SlotGate;
  /** Those of the poll manager's own thread, for the objects that are bound there. */
  private readonly local: ThreadSlots;
  private readonly shards: ShardSlots[] = [];

  constructor(manager: PollManager, slots: number, handoverMs: number) {
    const { clock, pipeline, registry, log } = manager;
    this.log = log;
    this.terms = { slots, handoverMs, leaseEnd: new Float64Array(new SharedArrayBuffer(8)).fill(-Infinity) };
    const hooked = new Map<object, HookedService>();
    for (const [name, { service, object }] of registry.directory.listings) {
      const hooks = object && hooksOf(service, object);
      if (hooks !== undefined) hooked.set(hooks, { name, hooks, runs: () => true });
    }
    const host = {
      clock,
      abort: (ticket: number) => pipeline.cancel(ticket, 'CANCELLED'),
      post: (report: unknown) => log.write('error', (report as SlotReport).problem!),
    };
    const gate = (this.gate = new SlotGate(this.terms, clock, 0, false));
    this.local = new ThreadSlots(host, gate, [...hooked.values()], handoverMs);
    pipeline.extend(this.local);
  }

  get data(): ClusterTerms {
    return this.terms;
  }

  get leaseHolds(): boolean {
    return this.gate.leaseHolds;
  }

  observe(post: (body: unknown) => void): ShardSlots {
    const shard = new ShardSlots(post, this.log);
    this.shards.push(shard);
    return shard;
  }

  /** Keyed calls may start until this time on the poll manager's clock. */
  extendTo(time: number): void {
    this.terms.leaseEnd[0] = time;
  }

  /** Settles when every thread has answered. */
  async order(order: SlotOrder): Promise<void> {
    if (order.verb === 'load') this.listener?.takeSlot(order.slot);
    if (order.verb === 'drop') this.listener?.releaseSlot(order.slot);
    const results = await Promise.allSettled([this.local, ...this.shards].map((each) => each.obey(order)));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  stop(): void {
    this.extendTo(-Infinity);
    this.local.stop();
  }
}
