import { messageOf, quote } from '../../contract/errors.js';
import { hashKey } from '../../contract/key.js';
import type { Invocation } from '../../dispatch/hook.js';
import { asyncContexts } from '../../session/async-context.js';
import { Backoff } from '../../session/backoff.js';
import type { ExtensionHost, ThreadExtension } from '../../shard/extension.js';
import type { SlotGate, SlotOwnership } from './gate.js';
import type { HookedService, Slot, SlotHooks } from './hooks.js';
import { sleep } from '../../session/clock.js';

/**
 * `load` serves a slot, also again after a `save` that led to no handover. `save` and `drop` stop that. Once either
 * has been answered, no call for the slot starts.
 */
export interface SlotOrder {
  readonly verb: 'load' | 'save' | 'drop';
  readonly slot: number;
  readonly fence: number;
}

/** An order on its way to a thread. With a ticket, a report follows. Without an order, a new thread has had all of its. */
export interface OrderMessage {
  readonly order?: SlotOrder;
  readonly ticket?: number;
}

/** What a thread says of the order with this ticket, or without one, of a hook that nobody waits for. */
export interface SlotReport {
  readonly ticket?: number;
  readonly problem?: string;
}

interface Holding extends SlotOwnership {
  readonly loaded: Set<HookedService>;
}

const FIRST_RETRY_MS = 40;
const MAX_RETRY_MS = 2000;
const HANDLERS_CHECK_MS = 2;
// For a handler to act on its signal.
const ABORT_GRACE_MS = 500;

/** Runs one thread's hooks, one at a time for each slot, and opens and closes the gate around them. */
export class ThreadSlots implements ThreadExtension {
  readonly keyMask: number;
  private readonly holdings = new Map<number, Holding>();
  private readonly lastSteps = new Map<number, Promise<unknown>>();
  private stopped = false;

  constructor(
    private readonly host: ExtensionHost,
    private readonly gate: SlotGate,
    private readonly services: readonly HookedService[],
    private readonly handoverMs: number,
  ) {
    this.keyMask = gate.mask;
  }

  /** Whether a hook may be waiting for something. */
  get busy(): boolean {
    return this.lastSteps.size > 0;
  }

  around(invocation: Invocation): unknown {
    return this.gate.around(invocation);
  }

  sessionEnded(sessionId: number): void {
    this.gate.sessionEnded(sessionId);
  }

  onMessage(body: unknown): void {
    const { order, ticket } = body as OrderMessage;
    if (order === undefined) return this.gate.stateful.started();
    this.obey(order).then(
      () => this.report({ ticket }),
      (error) => this.report({ ticket, problem: messageOf(error) }),
    );
  }

  /** Only a `save` is waited for, and only it can fail. */
  async obey({ verb, slot, fence }: SlotOrder): Promise<void> {
    const holding = this.holdings.get(slot) ?? this.begin(slot, fence);
    if (verb === 'load') {
      holding.stage = 'serving';
      this.gate.hold(holding);
      return void this.enqueue(slot, () => this.load(holding));
    }
    this.gate.close(slot);
    holding.stage = verb === 'save' ? 'saving' : 'dropped';
    if (verb === 'save') return this.enqueue(slot, () => this.save(holding));
    this.holdings.delete(slot);
    void this.enqueue(slot, () => this.drop(holding));
  }

  stop(): void {
    this.stopped = true;
  }

  /** Has every stateful call that is under way sent again, because a commit that some of them had seen has failed. */
  interruptStateful(): void {
    this.gate.refuseAll();
    for (const ticket of this.gate.stateful.tickets) this.interrupt(ticket);
  }

  private interrupt(ticket: number): void {
    this.gate.stateful.noteInterrupted(ticket);
    this.host.abort(ticket);
  }

  private report(report: SlotReport): void {
    this.host.post(report);
  }

  private begin(slot: number, fence: number): Holding {
    const holding: Holding = { slot, fence, running: new Set(), stage: 'serving', loaded: new Set() };
    this.holdings.set(slot, holding);
    return holding;
  }

  private enqueue(slot: number, step: () => Promise<void>): Promise<void> {
    const result = (this.lastSteps.get(slot) ?? Promise.resolve()).then(step);
    const forget = (): void => void (this.lastSteps.get(slot) === last && this.lastSteps.delete(slot));
    const last = result.then(forget, forget);
    this.lastSteps.set(slot, last);
    return result;
  }

  private async load(holding: Holding): Promise<void> {
    const wanted = (): boolean => holding.stage === 'serving' && !this.stopped;
    for (const service of this.services) {
      const backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
      while (service.runs(holding.slot) && !holding.loaded.has(service) && wanted()) {
        try {
          await this.call(service, 'loadSlot', holding);
          holding.loaded.add(service);
        } catch (error) {
          this.report({ problem: messageOf(error) });
          await this.pause(backoff.nextMs());
        }
      }
    }
    if (wanted()) this.gate.open(holding);
  }

  private async save(holding: Holding): Promise<void> {
    await this.waitForHandlers(holding);
    for (const service of holding.loaded) {
      // Another server may have the slot by now, and not every store would refuse this one.
      if (holding.stage === 'dropped' || !this.gate.leaseHolds)
        throw new Error(`slot ${holding.slot} was not saved, because the lease may have lapsed`);
      await this.call(service, 'saveSlot', holding);
    }
  }

  private async drop(holding: Holding): Promise<void> {
    await this.waitForHandlers(holding);
    for (const service of holding.loaded)
      await this.call(service, 'dropSlot', holding).catch((error) =>
        this.report({ problem: messageOf(error) }),
      );
  }

  /** Waits for the slot's handlers, then aborts them, and in the end disowns those that still run. */
  private async waitForHandlers({ running }: Holding): Promise<void> {
    const { clock } = this.host;
    for (const waitMs of [this.handoverMs, ABORT_GRACE_MS]) {
      for (const until = clock.now() + waitMs; running.size > 0 && clock.now() < until;)
        await this.pause(HANDLERS_CHECK_MS);
      for (const ticket of running) this.interrupt(ticket);
    }
    running.clear();
  }

  private async call(
    { name, hooks }: HookedService,
    hook: keyof SlotHooks,
    { slot, fence }: Holding,
  ): Promise<void> {
    const includes: Slot['includes'] = (key) => (hashKey(key) & this.gate.mask) === slot;
    try {
      await asyncContexts.root.run(() => hooks[hook]?.({ slot, fence, includes }));
    } catch (cause) {
      throw new Error(`${hook} of ${quote(name)} failed for slot ${slot}: ${messageOf(cause)}`, { cause });
    }
  }

  private pause(delayMs: number): Promise<void> {
    return sleep(this.host.clock, delayMs, { hold: false });
  }
}
