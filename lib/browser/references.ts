/** The counts of references, in both directions. `docs/protocol.md` has the rules. */
import type { Service } from '../contract/service.js';
import { ID_LIMIT } from '../dispatch/objects/exports.js';
import { type Grant, granted, withdrawn } from '../dispatch/objects/owners.js';
import { checkRoom } from '../dispatch/objects/tally.js';
import type { Referred } from '../dispatch/stub.js';
import type { Session } from './session.js';

export const collected = new FinalizationRegistry<Import>(
  (entry) => entry.weakStub!.deref() ?? entry.release(entry.count),
);

/** An object of the page's, and how calls on it are served. */
export interface Offer {
  readonly kind: string;
  /** What its owner knows it as, and gets back. */
  readonly object: object;
  readonly contract: Service;
  /** What has the contract's methods. */
  readonly implementation: object;
  /** Equal for the offers of one object that are one reference. A stream is a new one each time. */
  readonly key?: string;
  readonly close?: (delivered: boolean) => void;
}

/** An offer that the server can reach by an id. It lives while it is on its way in a message, or held. */
export class Export implements Grant {
  readonly id: number;
  travelling = 0;
  delivered = false;
  /** By thread of the server. A release can overtake the news that it arrived, so a count may be negative for a moment. */
  readonly held = new Map<number, number>();

  constructor(
    readonly owner: Session,
    readonly offer: Offer,
  ) {
    checkRoom(owner.limits, owner.exports.size, owner.exportedStreams.size, offer.kind === 'stream');
    do this.id = owner.lastId = (owner.lastId % (ID_LIMIT - 1)) + 1;
    while (owner.exports.has(this.id));
    owner.exports.set(this.id, this);
    if (offer.kind === 'stream') owner.exportedStreams.add(this);
    granted(offer.object, this);
  }

  count(thread = 0, change = 0): void {
    if (thread) this.held.set(thread, (this.held.get(thread) ?? 0) + change);
    const isHeld = [...this.held].some(([holder, count]) => count > 0 && !this.owner.deadThreads.has(holder));
    if (!this.travelling && !isHeld) this.revoke();
  }

  revoke(): void {
    if (this.owner.exports.get(this.id) !== this) return;
    this.owner.exports.delete(this.id);
    this.owner.exportedStreams.delete(this);
    withdrawn(this.offer.object, this);
    this.offer.close?.(this.delivered);
  }
}

/** An object of the server's that the page holds. Its owner hears nothing until the last count is dropped. */
export class Import implements Referred {
  /** How often a message has listed it. */
  received = 0;
  /** How often the user's code has got it and not yet released it. */
  count = 0;
  /** How often the user's code has released it. */
  releases = 0;
  gone: string | undefined;
  kind: string | undefined;
  /** Weak, so that a stub which nobody can reach is released. */
  weakStub: WeakRef<object> | undefined;
  private loans = 0;

  constructor(
    private readonly session: Session,
    readonly thread: number,
    readonly id: number,
  ) {}

  dispose(): void {
    this.releases++;
    this.release();
  }

  release(count = 1): void {
    this.count = Math.max(this.count - count, 0);
    if (this.count || this.loans || this.gone) return;
    this.end('the reference has been released');
    this.session.tellOwner(this);
  }

  /** Keeps it for a message that is being read, or that has yet to be sent. Returns what ends that. */
  lend(): () => void {
    this.loans++;
    return () => {
      this.loans--;
      this.release(0);
    };
  }

  end(reason: string): void {
    this.gone = reason;
    collected.unregister(this);
    this.session.imports.delete(`${this.thread} ${this.id}`);
    this.session.importedStreams.delete(this);
  }
}
