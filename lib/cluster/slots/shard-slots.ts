import { Region } from '../../codec/region.js';
import type { Channel } from '../../shard/channel.js';
import * as record from '../../shard/record.js';
import type { SlotOrder } from './thread-slots.js';

export function textRegion(text: string): Region {
  return new Region(new TextEncoder().encode(text));
}

export function textOf(region: Region, start: number, end: number): string {
  return new TextDecoder().decode(region.bytes.slice(start, end));
}

/** Takes orders about slots to one shard's `ThreadSlots`, and has each new thread load what the last one served. */
export class ShardSlots {
  private readonly served = new Map<number, SlotOrder>();
  private readonly unanswered = new Map<number, (problem: string) => void>();
  private lastTicket = 0;

  constructor(
    private readonly shard: { tell: Channel['send']; readonly ready: boolean },
    private readonly complain: (message: string) => void,
  ) {}

  obey(order: SlotOrder): Promise<void> {
    if (order.verb === 'load') this.served.set(order.slot, order);
    else this.served.delete(order.slot);
    // A thread that has yet to start has no state, and no slot open.
    if (!this.shard.ready) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const ticket = (this.lastTicket = (this.lastTicket % 0x3fffffff) + 1);
      this.unanswered.set(ticket, (problem) => (problem === '' ? resolve() : reject(new Error(problem))));
      this.send(ticket, order);
    });
  }

  onReport({ ticket, region, start, end }: record.Report): void {
    const problem = textOf(region, start, end);
    const answer = this.unanswered.get(ticket);
    this.unanswered.delete(ticket);
    if (answer !== undefined) answer(problem);
    else if (problem !== '') this.complain(problem);
  }

  threadStarted(): void {
    for (const order of this.served.values()) this.send(0, order);
  }

  /** What it had in memory is gone, so nothing is left to save. */
  threadEnded(): void {
    for (const answer of this.unanswered.values()) answer('');
    this.unanswered.clear();
  }

  private send(ticket: number, order: SlotOrder): void {
    const body = textRegion(JSON.stringify(order));
    this.shard.tell(record.Kind.SLOT_ORDER, ticket, 0, body, 0, body.bytes.length);
  }
}
