import type { Failure } from '../../contract/errors.js';
import type { Claim, SlotSet, StoreConnection } from '../store.js';
import { SLOT_MOVED, type SlotTenures, type Tenures } from '../tenures.js';

export interface ClaimSettings {
  readonly tenures: Tenures;
  /** Unique to this run of the server. */
  readonly instance: string;
  readonly isInCluster: boolean;
  leaseHolds(): boolean;
  nextSessionId(): number;
  /** It has claimed more slots. */
  onGained(): void;
}

interface Held {
  /** The name that it was claimed under. */
  readonly owner: string;
  claim: Claim;
}

/** The one slot of a server outside a cluster. */
export const WHOLE_STORE = 0;

/** The slots that a server has in its store, and those that it is to claim. Only `StoreWriter` has it ask the store. */
export class SlotClaims {
  private readonly held = new Map<number, Held>();
  /** The slots that are wanted and not held, each with whoever waits for it. */
  private readonly missing = new Map<number, ((failure: Failure | undefined) => void)[]>();
  private attempts = 0;
  private knownSet: SlotSet | undefined = undefined;

  constructor(
    private readonly connection: StoreConnection,
    private readonly settings: ClaimSettings,
  ) {}

  get hasMissing(): boolean {
    return this.missing.size > 0;
  }

  /** A claim takes a slot from whoever has it, and without a lease that may be its rightful owner. */
  get hasClaimable(): boolean {
    return this.hasMissing && this.settings.leaseHolds();
  }

  get anyHeld(): number | undefined {
    return this.held.keys().next().value;
  }

  get heldSet(): SlotSet {
    if (this.knownSet !== undefined) return this.knownSet;
    const set = new Uint8Array(Math.ceil(this.settings.tenures.slots / 8));
    for (const slot of this.held.keys()) set[slot >> 3] |= 1 << (slot & 7);
    return (this.knownSet = set);
  }

  want(slot: number): void {
    if (!this.held.has(slot) && !this.missing.has(slot)) this.missing.set(slot, []);
  }

  release(slot: number): void {
    this.held.delete(slot);
    this.knownSet = undefined;
    this.settings.tenures.end(slot);
    this.settle(slot, SLOT_MOVED);
  }

  /** Another server has had one of the slots, and so may have had any. */
  forfeitAll(): void {
    for (const slot of [...this.held.keys()]) {
      this.release(slot);
      this.want(slot);
    }
  }

  /** Resolves once the slot is held, or to why it is not. */
  whenHeld(slot: number): Promise<Failure | undefined> {
    const waiters = this.missing.get(slot);
    if (waiters !== undefined) return new Promise((resolve) => waiters.push(resolve));
    return Promise.resolve(this.held.has(slot) ? undefined : SLOT_MOVED);
  }

  failWaiters(failure: Failure): void {
    for (const waiters of this.missing.values()) for (const waiter of waiters.splice(0)) waiter(failure);
  }

  areCurrent(tenures: SlotTenures | undefined): boolean {
    for (const [slot, tenure] of tenures ?? []) if (this.settings.tenures.of(slot) !== tenure) return false;
    return true;
  }

  /** The claims of the next commit under these tenures, which are current. */
  forCommit(all: readonly (SlotTenures | undefined)[]): Claim[] {
    const slots = this.settings.isInCluster
      ? new Set(all.flatMap((tenures) => [...(tenures?.keys() ?? [])]))
      : [WHOLE_STORE];
    return Array.from(slots, (slot, at) => {
      const { claim } = this.held.get(slot)!;
      return at === 0 ? { ...claim, sequence: claim.sequence + 1 } : claim;
    });
  }

  committed(first: Claim | undefined): void {
    const held = first && this.held.get(first.slot);
    if (held !== undefined) held.claim = first!;
  }

  /** Begins a tenure of each slot that is missing. It rejects with a `StoreError`. */
  async claimMissing(): Promise<void> {
    const { tenures, instance, isInCluster } = this.settings;
    // A claim that got no answer may land after another server's turn, and must not pass for the one that is held.
    const owner = isInCluster ? `${instance}-${++this.attempts}` : instance;
    const asked = new Map(this.missing);
    const claims = await Promise.all(
      [...asked.keys()].map((slot) => this.connection.claim(slot, owner, false)),
    );
    // They may have landed after the next owner's. Nothing commits under them, and that one claims again.
    if (!this.settings.leaseHolds()) return;
    const gained = claims.filter(({ slot }) => this.missing.get(slot) === asked.get(slot));
    for (const claim of gained) this.held.set(claim.slot, { owner, claim });
    this.knownSet = undefined;
    tenures.begin(
      gained.map(({ slot }) => slot),
      this.settings.nextSessionId(),
    );
    for (const { slot } of gained) this.settle(slot, undefined);
    this.settings.onGained();
  }

  /**
   * Raises the fence of a slot within its tenure, so that no earlier commit is in doubt. It resolves to nothing if the
   * slot has been released, and rejects with a `StoreError`.
   */
  async raiseFence(slot: number): Promise<Claim | undefined> {
    const held = this.held.get(slot);
    return held && (held.claim = await this.connection.claim(slot, held.owner, true));
  }

  private settle(slot: number, failure: Failure | undefined): void {
    const waiters = this.missing.get(slot) ?? [];
    this.missing.delete(slot);
    for (const waiter of waiters) waiter(failure);
  }
}
