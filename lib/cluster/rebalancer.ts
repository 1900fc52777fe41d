import { messageOf } from '../contract/errors.js';
import { Alarm } from '../session/clock.js';
import type { Log } from '../session/log.js';
import type { ServerSlots } from './slots/server-slots.js';
import { nodeClock } from '../transport/node-clock.js';
import type { Changes, Conditions, Etcd } from './etcd.js';
import type { ClusterMap } from './map.js';
import { shareOf, slotsToClaim } from './plan.js';

interface Holding {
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
  private readonly holdings = new Map<number, Holding>();
  private readonly nextLook = new Alarm(nodeClock, () => this.reconcile());
  private claiming = false;
  /** The map says nothing new before this revision. */
  private awaitedRevision = 0;
  private claimAt = 0;
  private stopped = false;

  constructor(
    private readonly etcd: Etcd,
    private readonly map: ClusterMap,
    private readonly tenancy: ServerSlots,
    private readonly log: Log,
    /** The member's id, which is that of its lease. */
    private readonly id: string,
  ) {}

  get slots(): number[] {
    return [...this.holdings]
      .flatMap(([slot, { stage }]) => (stage === 'serving' ? slot : []))
      .sort((a, b) => a - b);
  }

  /** Whether any slot has state that is not saved. */
  get hasUnsaved(): boolean {
    return [...this.holdings.values()].some(({ stage }) => stage === 'serving' || stage === 'saving');
  }

  /** Has `reconcile` run soon, once for any number of changes. */
  poke(): void {
    if (!this.stopped) this.nextLook.fireBy(nodeClock.now());
  }

  /** Resolves when no thread can start a call for any of its slots. */
  async dropAll(): Promise<void> {
    this.stopped = true;
    this.nextLook.clear();
    await Promise.all([...this.holdings].map(([slot, holding]) => this.drop(slot, holding)));
  }

  reconcile(): void {
    if (this.stopped) return;
    const { map, holdings, id } = this;
    const { slots } = this.tenancy.terms;
    for (const [slot, holding] of holdings)
      if (map.claims.get(slot)?.fence !== holding.fence) void this.drop(slot, holding);
    for (const [slot, { owner, fence }] of map.claims) {
      if (owner !== id || holdings.has(slot) || slot >= slots) continue;
      holdings.set(slot, { fence, stage: 'serving', retryAt: 0 });
      void this.tenancy.order({ verb: 'load', slot, fence });
    }
    // Until the map has this member, its share would seem to be nothing.
    if (!map.members.has(id) && !this.leaving) return;
    const members = map.staying.map((member) => member.id).filter((each) => each !== id || !this.leaving);
    this.shed(shareOf(id, members, slots));
    if (!this.claiming && map.revision >= this.awaitedRevision && this.isDue(this.claimAt))
      void this.claim(slotsToClaim(id, members, slots, map.claims).slice(0, CLAIMS_AT_ONCE));
  }

  private isDue(time: number): boolean {
    if (time <= nodeClock.now()) return true;
    this.nextLook.fireBy(time);
    return false;
  }

  private shed(share: number): void {
    let saving = 0;
    for (const [slot, holding] of this.holdings) {
      if (holding.stage === 'saving') saving++;
      if (holding.stage === 'saved' && this.isDue(holding.retryAt)) void this.release(slot, holding);
    }
    for (const slot of this.slots.slice(share).reverse()) {
      const holding = this.holdings.get(slot)!;
      if (this.isDue(holding.retryAt) && saving++ < SAVES_AT_ONCE) void this.save(slot, holding);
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
    this.poke();
  }

  private async save(slot: number, holding: Holding): Promise<void> {
    const { fence } = holding;
    holding.stage = 'saving';
    const failure = await this.tenancy.order({ verb: 'save', slot, fence }).catch((error: unknown) => error);
    if (this.stopped || this.holdings.get(slot) !== holding) return;
    this.saveFailure = failure;
    if (failure !== undefined) {
      this.log.write('error', `keeps slot ${slot} for now: ${messageOf(failure)}`, { slot });
      holding.retryAt = nodeClock.now() + SAVE_RETRY_MS;
    }
    holding.stage = failure === undefined ? 'saved' : 'serving';
    void this.tenancy.order({ verb: failure === undefined ? 'drop' : 'load', slot, fence });
    this.poke();
  }

  /** The holding goes when the map shows that the claim has. */
  private async release(slot: number, holding: Holding): Promise<void> {
    const key = this.map.keys.slot(slot);
    holding.stage = 'releasing';
    if ((await this.transact({ [key]: holding.fence }, { [key]: undefined })) !== undefined) return;
    holding.stage = 'saved';
    holding.retryAt = nodeClock.now() + ETCD_RETRY_MS;
    this.poke();
  }

  private async drop(slot: number, { stage, fence }: Holding): Promise<void> {
    this.holdings.delete(slot);
    if (stage === 'serving' || stage === 'saving') await this.tenancy.order({ verb: 'drop', slot, fence });
  }

  /** `undefined` if etcd did not say. */
  private transact(conditions: Conditions, changes: Changes): Promise<number | undefined> {
    return this.etcd.transact(conditions, changes, this.id).catch((error: unknown) => {
      this.log.write('debug', `a transaction failed: ${messageOf(error)}`);
      return undefined;
    });
  }
}
