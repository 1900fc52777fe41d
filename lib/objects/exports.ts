import type { Service } from '../contract/service.js';
import type { ReferenceShape } from '../contract/shape.js';
import type { SharedLimits } from '../session/settings.js';
import type { Context } from '../dispatch/context.js';
import type { Handler } from '../dispatch/handler.js';
import { type Grant, granted, withdrawn } from './owners.js';
import { checkRoom, Count } from './counts.js';
import { PassingContexts } from './passing-contexts.js';

/** Ids are under this, which leaves the numbers beyond it for names. */
export const ID_LIMIT = 2 ** 30;

/** What is given out, and how calls on it are served. */
export interface Offer {
  readonly kind: ReferenceShape['kind'];
  /** What its owner knows it as, and gets back. */
  readonly object: object;
  /** Equal for the offers of one object that are one reference. A stream is a new one each time. */
  readonly key: string;
  readonly contract: Service;
  /** What has the contract's methods. */
  readonly implementation: object;
  /** Over how many shards the keys of the service that made it are spread, or 0. */
  readonly shards: number;
  /** See `HandlerSettings`. */
  readonly origin?: Context | undefined;
  readonly close?: () => void;
}

/** One object that one peer can reach. It lives while it is on its way in a message, or held. */
export class Export implements Grant {
  readonly handlers = new Map<string, Handler>();
  readonly passedIn = new PassingContexts();
  private travelling = 0;
  /** By thread of the peer. A release can overtake the news that it arrived, so a count may be negative for a moment. */
  private readonly held = new Map<number, number>();

  constructor(
    private readonly table: ExportTable,
    readonly id: number,
    readonly offer: Offer,
    readonly owner: object,
  ) {}

  sent(): void {
    this.travelling++;
  }

  /** Pairs with `sent`. Without a thread, nobody took it. */
  arrived(thread: number | undefined): void {
    this.travelling--;
    this.count(thread, 1);
  }

  count(thread: number | undefined, change: number): void {
    if (thread !== undefined && !this.table.deadThreads.has(thread)) {
      const count = (this.held.get(thread) ?? 0) + change;
      if (count === 0) this.held.delete(thread);
      else this.held.set(thread, count);
    }
    if (this.travelling === 0 && ![...this.held.values()].some((count) => count > 0)) this.revoke();
  }

  /** Without a thread, all of them have let go. */
  forget(thread?: number): void {
    if (thread === undefined) this.held.clear();
    else this.held.delete(thread);
    this.count(undefined, 0);
  }

  revoke(): void {
    if (!this.table.remove(this)) return;
    withdrawn(this.offer.object, this);
    const { close } = this.offer;
    if (close !== undefined) this.passedIn.current.run(close);
  }
}

/** The objects of one thread that one peer can reach. Each peer has its own, so ids are no use to another. */
export class ExportTable {
  readonly deadThreads = new Set<number>();
  private readonly byId = new Map<number, Export>();
  private readonly byObject = new Map<object, Export[]>();
  private streams = 0;
  private lastId = 0;

  /** @param onEmptied Called when the last export has gone. */
  constructor(
    private readonly owner: object,
    private readonly limits: SharedLimits,
    private readonly referenceCounts: Int32Array,
    private readonly onEmptied: () => void,
  ) {}

  get size(): number {
    return this.byId.size;
  }

  get(id: number): Export | undefined {
    return this.byId.get(id);
  }

  find(object: object, key: string): Export | undefined {
    return this.byObject.get(object)?.find(({ offer }) => offer.key === key);
  }

  add(offer: Offer): Export {
    const isStream = offer.kind === 'stream';
    checkRoom(this.limits, this.byId.size, this.streams, isStream);
    do this.lastId = (this.lastId % (ID_LIMIT - 1)) + 1;
    while (this.byId.has(this.lastId));
    const entry = new Export(this, this.lastId, offer, this.owner);
    this.byId.set(entry.id, entry);
    this.byObject.set(offer.object, [...(this.byObject.get(offer.object) ?? []), entry]);
    this.addToCounts(1, isStream);
    granted(offer.object, entry);
    return entry;
  }

  remove(entry: Export): boolean {
    if (this.byId.get(entry.id) !== entry) return false;
    const { object, kind } = entry.offer;
    const others = this.byObject.get(object)!.filter((other) => other !== entry);
    this.byId.delete(entry.id);
    if (others.length > 0) this.byObject.set(object, others);
    else this.byObject.delete(object);
    this.addToCounts(-1, kind === 'stream');
    if (this.byId.size === 0) this.onEmptied();
    return true;
  }

  threadDied(thread: number): void {
    this.deadThreads.add(thread);
    for (const entry of this.byId.values()) entry.forget(thread);
  }

  /** What travels in a call that has yet to be sent stays, for the next client session. */
  sessionEnded(): void {
    this.deadThreads.clear();
    for (const entry of this.byId.values()) entry.forget();
  }

  private addToCounts(change: number, isStream: boolean): void {
    this.referenceCounts[Count.EXPORTED] += change;
    if (!isStream) return;
    this.streams += change;
    this.referenceCounts[Count.STREAMS] += change;
  }
}
