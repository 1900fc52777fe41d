import { refusal } from '../../contract/errors.js';
import { Context } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { isThenable } from '../../dispatch/handler.js';
import { Alarm, type Clock } from '../../session/clock.js';
import { Flag } from '../../session/outgoing-call.js';
import { WORK_MS } from '../../shard/allowance.js';
import type { Gauges } from '../gauges.js';
import type { Octets } from '../octets.js';
import type { Tenures } from '../tenures.js';
import { type Batch, settled, UNDONE } from './committer.js';
import type { KeyCache, KeyEntry } from './key-cache.js';
import { abortedBefore, acquire, newLock, release } from './key-locks.js';
import { Overlay } from './overlay.js';
import { type ContextTerms, HandlerContext } from './state-context.js';
import { assertFits, type Transaction, unknownFieldsIn } from './transaction.js';

export interface RunnerTerms extends ContextTerms {
  readonly clock: Clock;
  readonly cache: KeyCache;
  readonly gauges: Gauges;
  readonly tenures: Tenures;
  /** Resolves to the tenure of a key's slot, once the shard can read what is stored there. */
  awaitTenure(hash: number): Promise<number>;
}

/** Runs handlers on the keys that their calls hold, and puts what they have changed into the open batch. */
export class KeyRunner {
  /** The handlers that await something, oldest first, each with what ends its run. */
  private readonly waiting = new Map<Transaction, { readonly dueAt: number; readonly end: () => void }>();
  private readonly holdLimit: Alarm;
  /** Suspects run one at a time, so that the next death of the thread has only one. */
  private readonly suspects = newLock();
  /** The calls that have waited get this long before the thread sends its batch and looks at its ring. */
  private slice: { readonly endsAt: number; readonly next: Promise<void> } | undefined = undefined;

  constructor(private readonly terms: RunnerTerms) {
    this.holdLimit = new Alarm(terms.clock, () => this.abandonOverdue());
  }

  /** Takes the key if the call could run at once. */
  tryAcquire(entry: KeyEntry, context: Context): boolean {
    if (entry.holder !== undefined || !this.isCurrent(entry) || this.terms.committer.congestion !== undefined)
      return false;
    entry.holder = context;
    return true;
  }

  /** Rejects with a `FailureError`, and then holds nothing. */
  acquire(entry: KeyEntry, context: Context): Promise<void> {
    const acquired = acquire(entry, context);
    if ((Context.factsOf(context).flags & Flag.SUSPECT) === 0) return acquired;
    return acquired.then(() =>
      acquire(this.suspects, context).catch((error: unknown) => {
        release(entry);
        throw error;
      }),
    );
  }

  release(entry: KeyEntry): void {
    if (this.suspects.holder === entry.holder) release(this.suspects);
    release(entry);
    if (entry.batch === undefined) this.terms.cache.trim();
  }

  /** What the holder of a key must await, and then ask again, before it may `run`. It rejects with a `FailureError`. */
  obstacle(entry: KeyEntry): Promise<unknown> | undefined {
    if (!this.isCurrent(entry)) return this.load(entry);
    const { clock, committer } = this.terms;
    const now = clock.now();
    this.slice ??= {
      endsAt: now + WORK_MS,
      next: new Promise((resolve) => clock.defer(() => resolve((this.slice = undefined)))),
    };
    return committer.congestion ?? (now > this.slice.endsAt ? this.slice.next : undefined);
  }

  /** Runs the handler. If that awaits, so must the caller. Afterwards `verdictOn` says whether it may commit. */
  run(transaction: Transaction): Promise<void> | undefined {
    const { gauges } = this.terms;
    const { service, method, entry, context, args } = transaction;
    const { ticket, abortCode } = Context.factsOf(context);
    if (abortCode !== undefined) return void (transaction.stage = 'abandoned');
    gauges.enter(ticket);
    try {
      const { stored } = entry;
      transaction.state = stored === undefined ? service.initialState() : service.state.decode(stored);
      let result = method.handler(...args, new HandlerContext(this.terms, transaction));
      if (service.isSuperseded && service.tables.size > 0) result = transaction.afterChecks(result);
      if (isThenable(result)) return this.await(transaction, result, ticket);
      this.end(transaction, 'returned', result);
    } catch (thrown) {
      this.end(transaction, 'threw', thrown);
    } finally {
      gauges.leave();
    }
    return this.recountIfOver(transaction);
  }

  /** Why nothing of a run may commit, not even its error, if that is so. */
  verdictOn(transaction: Transaction): FailureError | undefined {
    const { stage, value, context } = transaction;
    const { maxPendingMessages } = this.terms.limits;
    if (transaction.isUndone) return new FailureError(UNDONE);
    if (stage !== 'returned' && value instanceof FailureError) return value;
    if (stage === 'abandoned')
      return abortedBefore(Context.factsOf(context).abortCode!, 'its handler returned');
    if (stage === 'threw' || !this.sendsTooMany(transaction)) return undefined;
    const detail = `its key would have more pending messages than the limit maxPendingMessages (${maxPendingMessages})`;
    // No wait makes room for more than the limit, and a message whose handler sends that many must not wait for ever.
    return new FailureError(
      refusal(transaction.sent > maxPendingMessages ? 'TOO_LARGE' : 'OVERLOADED', detail),
    );
  }

  /** The state that a handler has left. Throws `ValueError`, or `FailureError` at a limit. */
  encodeState({ service, state, entry, erasedTo }: Transaction): Octets {
    const octets = service.state.encode(state);
    assertFits(octets, 'its state', this.terms.limits, 'maxStateBytes');
    if (erasedTo === undefined && entry.stored !== undefined && service.state.hasUnknownFields(entry.stored))
      throw unknownFieldsIn('its state');
    return octets;
  }

  /** From here on, later calls see what it has changed. */
  apply({ service, entry, erasedTo, operations, overlay, bytes, sent }: Transaction, state: Octets): Batch {
    const batch = this.terms.committer.join(entry);
    const { revision } = service;
    const value = state === erasedTo ? undefined : state;
    if (value !== entry.stored?.value || (value !== undefined && revision !== entry.stored?.revision)) {
      if (!entry.isDirty) batch.bytes += state.length;
      entry.isDirty = true;
      this.terms.cache.store(entry, value === undefined ? undefined : { revision, value });
    }
    if (operations === undefined) return batch;
    entry.sent += sent;
    batch.bytes += bytes;
    for (const operation of operations) batch.operations.push(operation);
    if (overlay !== undefined) overlayIn(batch, entry).merge(overlay);
    return batch;
  }

  private isCurrent({ isLoaded, tenure, hash }: KeyEntry): boolean {
    return isLoaded && tenure === this.terms.tenures.of(hash);
  }

  private async load(entry: KeyEntry): Promise<void> {
    if (entry.batch !== undefined) await settled(entry.batch);
    const tenure = await this.terms.awaitTenure(entry.hash);
    const { stored, sent } = await this.terms.read('state', entry.address);
    this.terms.cache.store(entry, stored);
    entry.sent = sent;
    entry.tenure = tenure;
    entry.isLoaded = true;
  }

  private await(transaction: Transaction, result: PromiseLike<unknown>, ticket: number): Promise<void> {
    const { clock, gauges, limits } = this.terms;
    const word = gauges.beginWait(ticket);
    const dueAt = clock.now() + limits.maxKeyHoldMs;
    return new Promise((resolve) => {
      const end = (): void => {
        if (!this.waiting.delete(transaction)) return;
        gauges.endWait(word);
        resolve(this.recountIfOver(transaction));
      };
      this.waiting.set(transaction, { dueAt, end });
      this.holdLimit.fireBy(dueAt);
      Promise.resolve(result).then(
        (value) => (this.end(transaction, 'returned', value), end()),
        (thrown: unknown) => (this.end(transaction, 'threw', thrown), end()),
      );
    });
  }

  private end(transaction: Transaction, stage: 'returned' | 'threw', value: unknown): void {
    if (transaction.stage !== 'running') return;
    const { context } = transaction;
    // A handler that computes without yielding keeps the timer of its deadline from running.
    if (Context.dueAt(context) <= this.terms.clock.now()) context.abort('TIMEOUT');
    transaction.stage = Context.factsOf(context).abortCode === undefined ? stage : 'abandoned';
    transaction.value = value;
  }

  private abandonOverdue(): void {
    const { clock, limits } = this.terms;
    const now = clock.now();
    for (const [transaction, { dueAt, end }] of this.waiting) {
      if (dueAt > now) return this.holdLimit.fireBy(dueAt);
      transaction.stage = 'abandoned';
      transaction.value = new FailureError(
        refusal(
          'TIMEOUT',
          `its handler held its key for longer than the limit maxKeyHoldMs (${limits.maxKeyHoldMs})`,
        ),
      );
      transaction.context.abort('TIMEOUT');
      end();
    }
  }

  private sendsTooMany({ entry, sent, freed }: Transaction): boolean {
    return sent > freed && entry.sent + sent - freed > this.terms.limits.maxPendingMessages;
  }

  /** A key does not hear of its messages being applied, so near the limit it asks the store. */
  private recountIfOver(transaction: Transaction): Promise<void> | undefined {
    const { entry, stage } = transaction;
    if (stage !== 'returned' || !this.sendsTooMany(transaction)) return undefined;
    return Promise.resolve(entry.batch?.synced)
      .then(() => this.terms.read('state', entry.address))
      .then(
        (found) => void (entry.sent = found.sent),
        (error: unknown) => void Object.assign(transaction, { stage: 'threw', value: error }),
      );
  }
}

export function overlayIn({ overlays }: Batch, entry: KeyEntry): Overlay {
  return overlays.get(entry) ?? overlays.set(entry, new Overlay()).get(entry)!;
}
