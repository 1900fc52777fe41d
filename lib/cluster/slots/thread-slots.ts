import { messageOf, quote } from '../../contract/errors.js';
import { hashKey } from '../../contract/key.js';
import type { Tenure } from '../../dispatch/tenure.js';
import { Backoff } from '../../session/backoff.js';
import type { Clock } from '../../session/clock.js';
import type { SlotGate } from './gate.js';
import type { Resident, Slot, SlotHooks } from './hooks.js';

/**
 * `load` serves a slot, also again after a `save` that led to no handover. `save` and `drop` stop that. Once either
 * has been answered, no call for the slot starts.
 */
export interface SlotOrder {
  readonly verb: 'load' | 'save' | 'drop';
  readonly slot: number;
  readonly fence: number;
}

export interface KeeperHost {
  readonly clock: Clock;
  /** Aborts the signal of a running call. */
  abort(ticket: number): void;
  /** A hook failed, and nobody waits to hear of it. */
  complain(message: string): void;
}

interface Holding extends Tenure {
  stage: 'serving' | 'saving' | 'dropped';
  readonly loaded: Set<Resident>;
}

const FIRST_RETRY_MS = 40;
const MAX_RETRY_MS = 2000;
const QUIET_CHECK_MS = 2;
// For a handler to act on its signal.
const ABORT_GRACE_MS = 500;

/** Runs one thread's hooks, one at a time for each slot, and opens and closes the gate around them. */
export class ThreadSlots {
  private readonly holdings = new Map<number, Holding>();
  private readonly lastSteps = new Map<number, Promise<unknown>>();
  private stopped = false;

  constructor(
    private readonly host: KeeperHost,
    private readonly gate: SlotGate,
    private readonly residents: readonly Resident[],
    private readonly handoverMs: number,
  ) {}

  /** Whether a hook may be waiting for something. */
  get busy(): boolean {
    return this.lastSteps.size > 0;
  }

  /** Only a `save` is waited for, and only it can fail. */
  async obey({ verb, slot, fence }: SlotOrder): Promise<void> {
    const holding = this.holdings.get(slot) ?? this.begin(slot, fence);
    if (verb === 'load') {
      holding.stage = 'serving';
      return void this.inTurn(slot, () => this.load(holding));
    }
    this.gate.close(slot);
    holding.stage = verb === 'save' ? 'saving' : 'dropped';
    if (verb === 'save') return this.inTurn(slot, () => this.save(holding));
    this.holdings.delete(slot);
    void this.inTurn(slot, () => this.drop(holding));
  }

  stop(): void {
    this.stopped = true;
  }

  private begin(slot: number, fence: number): Holding {
    const holding: Holding = {
      slot,
      fence,
      running: new Set(),
      holds: () => holding.stage === 'serving' && this.gate.leaseHolds,
      stage: 'serving',
      loaded: new Set(),
    };
    this.holdings.set(slot, holding);
    return holding;
  }

  private inTurn(slot: number, step: () => Promise<void>): Promise<void> {
    const result = (this.lastSteps.get(slot) ?? Promise.resolve()).then(step);
    const forget = (): void => void (this.lastSteps.get(slot) === last && this.lastSteps.delete(slot));
    const last = result.then(forget, forget);
    this.lastSteps.set(slot, last);
    return result;
  }

  private async load(holding: Holding): Promise<void> {
    const wanted = (): boolean => holding.stage === 'serving' && !this.stopped;
    for (const resident of this.residents) {
      const backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
      while (resident.runs(holding.slot) && !holding.loaded.has(resident) && wanted()) {
        try {
          await this.call(resident, 'loadSlot', holding);
          holding.loaded.add(resident);
        } catch (error) {
          this.host.complain(messageOf(error));
          await this.pause(backoff.nextMs());
        }
      }
    }
    if (wanted()) this.gate.open(holding);
  }

  private async save(holding: Holding): Promise<void> {
    await this.quiet(holding);
    for (const resident of holding.loaded) {
      // Another server may have the slot by now, and not every store would refuse this one.
      if (holding.stage === 'dropped' || !this.gate.leaseHolds)
        throw new Error(`slot ${holding.slot} was not saved, because the lease may have lapsed`);
      await this.call(resident, 'saveSlot', holding);
    }
  }

  private async drop(holding: Holding): Promise<void> {
    await this.quiet(holding);
    for (const resident of holding.loaded)
      await this.call(resident, 'dropSlot', holding).catch((error) => this.host.complain(messageOf(error)));
  }

  /** Waits for the slot's handlers, then aborts them, and in the end disowns those that still run. */
  private async quiet({ running }: Holding): Promise<void> {
    const { clock } = this.host;
    for (const waitMs of [this.handoverMs, ABORT_GRACE_MS]) {
      for (const until = clock.now() + waitMs; running.size > 0 && clock.now() < until;)
        await this.pause(QUIET_CHECK_MS);
      for (const ticket of running) this.host.abort(ticket);
    }
    running.clear();
  }

  private async call(
    { name, hooks }: Resident,
    hook: keyof SlotHooks,
    { slot, fence }: Holding,
  ): Promise<void> {
    const includes: Slot['includes'] = (key) => (hashKey(key) & this.gate.mask) === slot;
    try {
      await hooks[hook]?.({ slot, fence, includes });
    } catch (cause) {
      throw new Error(`${hook} of ${quote(name)} failed for slot ${slot}: ${messageOf(cause)}`, { cause });
    }
  }

  private pause(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.host.clock.after(delayMs, resolve));
  }
}
