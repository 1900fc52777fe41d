import { messageOf } from '../contract/errors.js';
import { Alarm } from '../session/clock.js';
import type { Log } from '../session/log.js';
import type { ServerSlots } from './slots/server-slots.js';
import { nodeClock } from '../transport/node-clock.js';
import type { Changes, Conditions, Etcd } from './etcd.js';
import type { ClusterMap } from './map.js';
import { shareOf, slotsToClaim } from './plan.js';

interface OwnedSlot {
  readonly fence: number;
  /** A slot is served until its turn to be saved comes. Once `saved`, only its claim is left. */
  stage: 'serving' | 'saving' | 'saved' | 'releasing';
  /** When a step that failed may be tried again. */
  retryAt: number;
}

// etcd allows 128 operations in a transaction.
const CLAIMS_AT_ONCE = 64;
const SAVES_AT_ONCE = 64;
const ETCD_RETRY_MS = 100;
const SAVE_RETRY_MS = 1000;

/**
 * Brings one member's slots in line with its share, for as long as one lease lasts. The map is its only source for
 * what it owns, so a transaction whose answer was lost needs no care.
 */
export class Rebalancer {
  leaving = false;
  /** Why the last `saveSlot` failed, until one succeeds. */
  saveFailure: unknown;
  private readonly ownedSlots = new Map<number, OwnedSlot>();
  private readonly nextReconcile = new Alarm(nodeClock, () => this.reconcile());
  private claiming = false;
  /** The map says nothing new before this revision. */
  private awaitedRevision = 0;
  private claimAt = 0;
  private stopped = false;

  constructor(
    private readonly etcd: Etcd,
    private readonly map: ClusterMap,
    private readonly serverSlots: ServerSlots,
    private readonly log: Log,
    /** The member's id, which is that of its lease. */
    private readonly id: string,
  ) {}

  get slots(): number[] {
    return [...this.ownedSlots]
      .flatMap(([slot, { stage }]) => (stage === 'serving' ? slot : []))
      .sort((a, b) => a - b);
  }

  /** Whether any slot has state that is not saved. */
  get hasUnsaved(): boolean {
    return [...this.ownedSlots.values()].some(({ stage }) => stage === 'serving' || stage === 'saving');
  }

  /** Has `reconcile` run soon, once for any number of changes. */
  reconcileSoon(): void {
    if (!this.stopped) this.nextReconcile.fireBy(nodeClock.now());
  }

  /** Resolves when no thread can start a call for any of its slots. */
  async dropAll(): Promise<void> {
    this.stopped = true;
    this.nextReconcile.clear();
    await Promise.all([...this.ownedSlots].map(([slot, owned]) => this.drop(slot, owned)));
  }

  reconcile(): void {
    if (this.stopped) return;
    const { map, ownedSlots, id } = this;
    const { slots } = this.serverSlots.terms;
    for (const [slot, owned] of ownedSlots)
      if (map.claims.get(slot)?.fence !== owned.fence) void this.drop(slot, owned);
    for (const [slot, { owner, fence }] of map.claims) {
      if (owner !== id || ownedSlots.has(slot) || slot >= slots) continue;
      ownedSlots.set(slot, { fence, stage: 'serving', retryAt: 0 });
      void this.serverSlots.order({ verb: 'load', slot, fence });
    }
    // Until the map has this member, its share would seem to be nothing.
    if (!map.members.has(id) && !this.leaving) return;
    const members = map.staying.map((member) => member.id).filter((each) => each !== id || !this.leaving);
    this.giveUpBeyond(shareOf(id, members, slots));
    if (!this.claiming && map.revision >= this.awaitedRevision && this.isDue(this.claimAt))
      void this.claim(slotsToClaim(id, members, slots, map.claims).slice(0, CLAIMS_AT_ONCE));
  }

  private isDue(time: number): boolean {
    if (time <= nodeClock.now()) return true;
    this.nextReconcile.fireBy(time);
    return false;
  }

  /** Saves the slots beyond its share, and releases those that are saved. */
  private giveUpBeyond(share: number): void {
    let saving = 0;
    for (const [slot, owned] of this.ownedSlots) {
      if (owned.stage === 'saving') saving++;
      if (owned.stage === 'saved' && this.isDue(owned.retryAt)) void this.release(slot, owned);
    }
    for (const slot of this.slots.slice(share).reverse()) {
      const owned = this.ownedSlots.get(slot)!;
      if (this.isDue(owned.retryAt) && saving++ < SAVES_AT_ONCE) void this.save(slot, owned);
    }
  }

  private async claim(slots: number[]): Promise<void> {
    if (slots.length === 0) return;
    const keys = slots.map((slot) => this.map.keys.slot(slot));
    const seenAt = this.map.revision;
    this.claiming = true;
    const revision = await this.transact(
      Object.fromEntries(keys.map((key) => [key, 0])),
      Object.fromEntries(keys.map((key) => [key, this.id])),
    );
    this.claiming = false;
    // If another member was first, its claim is on its way to the map.
    if (revision === undefined) this.claimAt = nodeClock.now() + ETCD_RETRY_MS;
    else this.awaitedRevision = revision || seenAt + 1;
    this.reconcileSoon();
  }

  private async save(slot: number, owned: OwnedSlot): Promise<void> {
    const { fence } = owned;
    owned.stage = 'saving';
    const failure = await this.serverSlots
      .order({ verb: 'save', slot, fence })
      .catch((error: unknown) => error);
    if (this.stopped || this.ownedSlots.get(slot) !== owned) return;
    this.saveFailure = failure;
    if (failure !== undefined) {
      this.log.write('error', `keeps slot ${slot} for now: ${messageOf(failure)}`, { slot });
      owned.retryAt = nodeClock.now() + SAVE_RETRY_MS;
    }
    owned.stage = failure === undefined ? 'saved' : 'serving';
    void this.serverSlots.order({ verb: failure === undefined ? 'drop' : 'load', slot, fence });
    this.reconcileSoon();
  }

  /** Deletes a saved slot's claim. The slot stays in `ownedSlots` until the map shows that the claim is gone. */
  private async release(slot: number, owned: OwnedSlot): Promise<void> {
    const key = this.map.keys.slot(slot);
    owned.stage = 'releasing';
    if ((await this.transact({ [key]: owned.fence }, { [key]: undefined })) !== undefined) return;
    owned.stage = 'saved';
    owned.retryAt = nodeClock.now() + ETCD_RETRY_MS;
    this.reconcileSoon();
  }

  private async drop(slot: number, { stage, fence }: OwnedSlot): Promise<void> {
    this.ownedSlots.delete(slot);
    if (stage === 'serving' || stage === 'saving')
      await this.serverSlots.order({ verb: 'drop', slot, fence });
  }

  /** As `Etcd.transact`, but resolves to `undefined` if etcd did not answer. */
  private transact(conditions: Conditions, changes: Changes): Promise<number | undefined> {
    return this.etcd.transact(conditions, changes, this.id).catch((error: unknown) => {
      this.log.write('debug', `a transaction failed: ${messageOf(error)}`);
      return undefined;
    });
  }
}
