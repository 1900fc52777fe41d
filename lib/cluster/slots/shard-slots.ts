/** The two halves of a shard's slots: that on its thread, and that on the poll manager. */
import { shardOfHash } from '../../contract/key.js';
import type { Log } from '../../session/log.js';
import { threadOfShard } from '../../session/threads.js';
import type { ExtensionHost, ShardObserver } from '../../shard/extension.js';
import type { LoadedService } from '../../shard/program.js';
import type { RunnerSettings } from '../../shard/runner.js';
import { type ClusterTerms, SlotGate } from './gate.js';
import { hooksOf } from './hooks.js';
import { type OrderMessage, type SlotOrder, type SlotReport, ThreadSlots } from './thread-slots.js';

export function slotsOnShard(
  terms: ClusterTerms,
  host: ExtensionHost,
  { shard, thread, clockSkew }: RunnerSettings,
  services: readonly LoadedService[],
): ThreadSlots {
  const hooked = services.flatMap(({ name, shards, service, implementation }) => {
    const hooks = hooksOf(service, implementation);
    return hooks ? { name, hooks, runs: (slot: number) => shardOfHash(slot, shards) === shard } : [];
  });
  const gate = new SlotGate(terms, host.clock, clockSkew, thread !== threadOfShard(shard, 0));
  return new ThreadSlots(host, gate, hooked, terms.handoverMs);
}

/** Takes orders to one shard's `ThreadSlots`, and has each new thread load what the last one served. */
export class ShardSlots implements ShardObserver {
  private readonly served = new Map<number, SlotOrder>();
  private readonly unanswered = new Map<number, (problem?: string) => void>();
  private lastTicket = 0;
  private hasThread = false;

  constructor(
    private readonly post: (message: OrderMessage) => void,
    private readonly log: Log,
  ) {}

  obey(order: SlotOrder): Promise<void> {
    if (order.verb === 'load') this.served.set(order.slot, order);
    else this.served.delete(order.slot);
    // A thread that has yet to start has no state, and no slot open.
    if (!this.hasThread) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const ticket = ++this.lastTicket;
      this.unanswered.set(ticket, (problem) =>
        problem === undefined ? resolve() : reject(new Error(problem)),
      );
      this.post({ order, ticket });
    });
  }

  onMessage(body: unknown): void {
    const { ticket = 0, problem } = body as SlotReport;
    const answer = this.unanswered.get(ticket);
    this.unanswered.delete(ticket);
    if (answer !== undefined) answer(problem);
    else if (problem !== undefined) this.log.write('error', problem);
  }

  threadStarted(): void {
    this.hasThread = true;
    for (const order of this.served.values()) this.post({ order });
    this.post({});
  }

  /** What it had in memory is gone, so nothing is left to save. */
  threadEnded(): void {
    this.hasThread = false;
    for (const answer of this.unanswered.values()) answer();
    this.unanswered.clear();
  }
}
