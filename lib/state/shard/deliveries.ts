import { isOfClasses } from '../../codec/thrown.js';
import { toValueError } from '../../codec/value-error.js';
import { messageOf, refusal, type RpcErrorCode } from '../../contract/errors.js';
import { Context } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { formatCallId } from '../../session/call-id.js';
import type { Clock } from '../../session/clock.js';
import { WORK_MS } from '../../shard/allowance.js';
import type { AddresseeValue, EnvelopeValue, ReceiptValue } from '../link.js';
import { toOctets } from '../octets.js';
import { withoutArgument } from '../schema.js';
import type { Read } from '../store.js';
import { SLOT_MOVED } from '../tenures.js';
import { UNDONE } from './committer.js';
import type { KeyCache, KeyEntry } from './key-cache.js';
import type { KeyRunner } from './key-runner.js';
import type { StoredService } from './stored-service.js';
import { Transaction } from './transaction.js';

export interface DeliveryTerms {
  readonly clock: Clock;
  readonly cache: KeyCache;
  readonly runner: KeyRunner;
  readonly read: Read;
  readonly storeId: string;
  readonly isInCluster: boolean;
  /** Has the shard learn of the revisions that other servers have added. */
  refreshSchemas(): Promise<void>;
}

type Step = 'applied' | 'last' | NonNullable<ReceiptValue['error']>;

const MAX_ERROR_CHARACTERS = 2000;
/** What says nothing against a message. */
const NO_TRIES: readonly RpcErrorCode[] = ['OVERLOADED', 'STORE_FAILED', 'CANCELLED', 'SESSION_EXPIRED'];

/** Applies a run of messages to one key, each as a transaction that also removes it from the store. */
export class DeliveryRun {
  private readonly entry: KeyEntry;
  private undoings = 0;

  constructor(
    private readonly terms: DeliveryTerms,
    private readonly service: StoredService,
    private readonly to: AddresseeValue,
    private readonly context: Context,
  ) {
    this.entry = terms.cache.entryOf(service.name, to.key, to.hash);
  }

  /** Rejects with a `FailureError` for overload or a fault of the store, which is no try of a message. */
  async deliver(envelopes: readonly EnvelopeValue[]): Promise<ReceiptValue> {
    const { entry } = this;
    const { runner } = this.terms;
    await runner.acquire(entry, this.context);
    let receipt: ReceiptValue;
    let synced;
    try {
      this.undoings = entry.undoings;
      const isNewer = envelopes.some(({ revision }) => revision > this.service.schemas.length);
      if (isNewer && this.terms.isInCluster) await this.terms.refreshSchemas();
      receipt = await this.applyAll(envelopes, await this.findGone(envelopes));
      this.assertNotUndone();
      synced = entry.batch?.synced;
    } finally {
      runner.release(entry);
    }
    await synced;
    return receipt;
  }

  /** The key is held from here to the end of the run, so none of its own timers is cancelled in between. */
  private async findGone(envelopes: readonly EnvelopeValue[]): Promise<Set<number>> {
    const gone = new Set(envelopes.flatMap(({ id, isDoubtful }) => (isDoubtful ? id : [])));
    if (gone.size === 0) return gone;
    await this.entry.batch?.synced;
    for (const id of await this.terms.read('pending', [...gone])) gone.delete(id);
    return gone;
  }

  private async applyAll(
    envelopes: readonly EnvelopeValue[],
    gone: ReadonlySet<number>,
  ): Promise<ReceiptValue> {
    const { clock, runner } = this.terms;
    let applied = 0;
    let endsAt = Infinity;
    for (const envelope of envelopes) {
      for (let obstacle; (obstacle = runner.obstacle(this.entry));) await obstacle;
      this.assertNotUndone();
      // Another server may have applied them since they were read.
      if (this.entry.tenure !== this.to.tenure) throw new FailureError(SLOT_MOVED);
      endsAt = Math.min(endsAt, clock.now() + WORK_MS);
      const step = gone.has(envelope.id)
        ? 'applied'
        : await Context.asyncContextOf(this.context).run(() => this.apply(envelope));
      if (typeof step === 'object') return { applied, error: step };
      applied++;
      if (step === 'last' || clock.now() > endsAt) break;
    }
    return { applied };
  }

  private async apply({ id, method, revision, value, isOwn }: EnvelopeValue): Promise<Step> {
    const { service, entry, context } = this;
    const { runner, storeId } = this.terms;
    const stored = service.methods.get(method);
    if (stored?.messages === undefined)
      return this.failedWith(
        new FailureError(refusal('CONTRACT_MISMATCH', `${service.name} has no method ${method} that writes`)),
      );
    let transaction;
    try {
      const args = stored.messages.decode({ revision, value: toOctets(value) }) as unknown[];
      const padded = Array.from(stored.method.args, (_, at) => args[at]);
      transaction = new Transaction(service, stored, entry, context, padded, formatCallId(storeId, id));
      transaction.freed = Number(isOwn);
    } catch (thrown) {
      return this.failedWith(thrown);
    }
    await runner.run(transaction);
    const verdict = runner.verdictOn(transaction);
    if (verdict !== undefined && NO_TRIES.includes(verdict.code!)) throw verdict;
    if (verdict !== undefined || transaction.stage === 'threw')
      return this.failedWith(verdict ?? transaction.value);
    try {
      runner.apply(transaction, runner.encodeState(transaction)).operations.push({ type: 'delivered', id });
    } catch (thrown) {
      return this.failedWith(
        thrown instanceof FailureError ? thrown : withoutArgument(toValueError(thrown).explain()),
      );
    }
    // The rest of the run may have a timer that this has cancelled.
    return transaction.cancelsTimers ? 'last' : 'applied';
  }

  private failedWith(thrown: unknown): Step {
    const isMismatch = thrown instanceof FailureError && thrown.code === 'CONTRACT_MISMATCH';
    // In a rolling upgrade, a server that knows the newer types is going to get the slot.
    if (isMismatch && this.terms.isInCluster && this.service.isSuperseded) throw thrown;
    const name = thrown instanceof Error && !(thrown instanceof FailureError) ? `${thrown.name}: ` : '';
    const text = (name + messageOf(thrown)).slice(0, MAX_ERROR_CHARACTERS).toWellFormed();
    // A message that breaks a rule would break it on each try.
    const isInvalid = thrown instanceof FailureError && thrown.issues !== undefined;
    return { isDeclared: isInvalid || isOfClasses(thrown, this.service.contract.errors), text };
  }

  /** A later message must not be applied in place of one whose commit has failed. */
  private assertNotUndone(): void {
    if (this.entry.undoings !== this.undoings) throw new FailureError(UNDONE);
  }
}
