import type { CodecLimits } from '../../codec/writer.js';
import { type Failure, refusal } from '../../contract/errors.js';
import { hashKey } from '../../contract/key.js';
import { type CallFacts, Context } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { closeStreams } from '../../dispatch/stream-hold.js';
import { Flag } from '../../session/outgoing-call.js';
import { Ending, type Reply } from '../records.js';
import { keyText } from '../store.js';
import { type Batch, type Committer, UNDONE } from './committer.js';
import type { Claimant, Idempotency } from './idempotency.js';
import type { KeyCache, KeyEntry } from './key-cache.js';
import type { KeyRunner } from './key-runner.js';
import { replay, replyWithError, replyWithFault, replyWithResult } from './replies.js';
import { OVERTAKEN, type ResentCalls } from './resent-calls.js';
import type { StoredMethod, StoredService } from './stored-service.js';
import { Transaction } from './transaction.js';

export interface CallTerms {
  readonly cache: KeyCache;
  readonly runner: KeyRunner;
  readonly committer: Committer;
  readonly resent: ResentCalls;
  readonly idempotency: Idempotency;
  readonly codecLimits: CodecLimits;
  readonly sendStacks: boolean;
  /** Whether interceptors may have changed a call's arguments. */
  readonly isIntercepted: boolean;
  readonly isInCluster: boolean;
  awaitTenure(hash: number): Promise<number>;
}

const BALANCED = refusal(
  'CONTRACT_MISMATCH',
  'its service is stateful, and a client that balances over several servers would split its key between their stores. Connect to one server, or make them a cluster.',
);
const KEY_CHANGED = refusal('BAD_ARGUMENTS', 'an interceptor has changed its shard key');

/**
 * One call to a stateful service, inside its interceptors. It takes its key, finds out whether it has been answered
 * before, runs its handler, adds the changes and the reply to the open batch, and ends when that has committed.
 */
export class StatefulCall {
  private readonly facts: CallFacts;
  private entry!: KeyEntry;
  private claimant: Claimant | undefined = undefined;
  /** Whether an earlier run may have committed. */
  private mayHaveRun: boolean;

  constructor(
    private readonly terms: CallTerms,
    private readonly service: StoredService,
    private readonly stored: StoredMethod,
    private readonly args: unknown[],
    private readonly context: Context,
  ) {
    this.facts = Context.factsOf(context);
    this.mayHaveRun = (this.facts.flags & Flag.RESENT) !== 0 && !stored.method.readonly;
  }

  /** Returns the result or its promise. */
  start(): unknown {
    const { terms, facts, context } = this;
    const key = this.stored.key.read(this.args);
    if (facts.flags & Flag.ROUTED && !terms.isInCluster) this.refuse(BALANCED);
    if (terms.isIntercepted && hashKey(key) !== facts.hash) this.refuse(KEY_CHANGED);
    // An interceptor may end the call while it is under way.
    facts.outcome = 'unknown';
    const entry = (this.entry = terms.cache.entryOf(this.service.name, keyText(key), facts.hash));
    const isOrdinary =
      (facts.flags & (Flag.RESENT | Flag.SUSPECT)) === 0 &&
      facts.extras.idempotencyKey === undefined &&
      !this.mayBeOvertaken(entry.tenure);
    return isOrdinary && terms.runner.tryAcquire(entry, context) ? this.execute() : this.executeLater();
  }

  private async executeLater(): Promise<unknown> {
    const { entry, context } = this;
    const { runner } = this.terms;
    try {
      await runner.acquire(entry, context);
    } catch (error) {
      this.fail(error);
    }
    let answered: (() => unknown) | undefined;
    try {
      answered = await this.prepare();
    } catch (error) {
      answered = () => this.fail(error);
    }
    if (answered === undefined) return Context.asyncContextOf(context).run(() => this.execute());
    runner.release(entry);
    return answered();
  }

  /** Resolves to what gives the call's answer if it has one, and otherwise once its key has been loaded. */
  private async prepare(): Promise<(() => unknown) | undefined> {
    const { entry, terms, mayHaveRun: isResend } = this;
    for (;;) {
      this.mayHaveRun = isResend;
      const tenure = await terms.awaitTenure(entry.hash);
      let answered = isResend || this.mayBeOvertaken(tenure) ? await this.lookUpRecord(tenure) : undefined;
      if (answered === undefined && this.facts.extras.idempotencyKey !== undefined)
        answered = await this.lookUpResult();
      if (answered !== undefined) return answered;
      for (let obstacle; (obstacle = terms.runner.obstacle(entry));) await obstacle;
      // What was looked up says nothing of a later tenure.
      if (entry.tenure === tenure) return undefined;
    }
  }

  private mayBeOvertaken(tenure: number): boolean {
    const { isInCluster, resent } = this.terms;
    return isInCluster && !this.stored.method.readonly && resent.mayBeOvertaken(this.facts, tenure);
  }

  private async lookUpRecord(tenure: number): Promise<(() => unknown) | undefined> {
    const found = await this.terms.resent.lookUp(this.facts, this.entry.text, tenure);
    this.mayHaveRun = false;
    if (found !== 'overtaken') return found && (() => this.replay(found));
    // A repeat of an idempotency key has no record, and the first call's result says that it is one.
    const repeated = this.facts.extras.idempotencyKey === undefined ? undefined : await this.lookUpResult();
    return repeated ?? (() => this.refuse(OVERTAKEN));
  }

  private async lookUpResult(): Promise<(() => unknown) | undefined> {
    const { terms, entry, stored } = this;
    if (stored.method.readonly) return undefined;
    const { idempotencyKey } = this.facts.extras;
    this.claimant = terms.idempotency.claimantOf(idempotencyKey!, stored, this.args, this.context.principal);
    // What it finds may be in this batch, and neither that nor a conflict with it may be told before the batch commits.
    const { batch } = entry;
    const reply = await terms.idempotency.lookUp(entry, this.claimant).catch(async (error: unknown) => {
      await batch?.synced.catch(() => this.refuse(UNDONE));
      throw error;
    });
    return (
      reply &&
      (() =>
        Promise.resolve(batch?.synced).then(
          () => this.replay(reply),
          (error: unknown) => this.fail(error),
        ))
    );
  }

  private execute(): unknown {
    const transaction = new Transaction(this.service, this.stored, this.entry, this.context, this.args);
    const running = this.terms.runner.run(transaction);
    return running === undefined ? this.finish(transaction) : running.then(() => this.finish(transaction));
  }

  private finish(transaction: Transaction): unknown {
    const { runner } = this.terms;
    try {
      const verdict = runner.verdictOn(transaction);
      if (this.stored.method.readonly) return this.finishRead(transaction, verdict);
      if (verdict !== undefined) this.fail(verdict);
      return transaction.stage === 'returned'
        ? this.finishWrite(transaction)
        : this.finishError(transaction.value);
    } finally {
      runner.release(this.entry);
    }
  }

  /** A read leaves no record, but waits for all that it has seen. */
  private finishRead({ stage, value }: Transaction, verdict: FailureError | undefined): unknown {
    const give = (): unknown => {
      this.facts.outcome = 'executed';
      if (stage === 'threw') throw value;
      return value;
    };
    const withhold = (failure: Failure): never => {
      if (stage !== 'threw') closeStreams([this.stored.method.result], [value]);
      this.refuse(failure);
    };
    if (verdict !== undefined) withhold(verdict.failure!);
    return this.entry.batch === undefined
      ? give()
      : this.entry.batch.synced.then(give, () => withhold(UNDONE));
  }

  private finishWrite(transaction: Transaction): Promise<unknown> {
    const { runner, codecLimits } = this.terms;
    const { value } = transaction;
    let reply: Reply;
    let state;
    try {
      reply = replyWithResult(this.stored.method, value, this.facts.format, codecLimits);
      state = runner.encodeState(transaction);
    } catch (thrown) {
      if (thrown instanceof FailureError) this.fail(thrown);
      return this.recordError(...replyWithFault(thrown));
    }
    const batch = runner.apply(transaction, state);
    this.record(batch, reply);
    // The handler may still change an object that it has returned, and the caller must get what was recorded.
    const isCopied = typeof value === 'object' && value !== null;
    return batch.synced.then(
      () => (isCopied ? this.replay(reply) : ((this.facts.outcome = 'executed'), value)),
      (error: unknown) => this.fail(error),
    );
  }

  private finishError(thrown: unknown): Promise<never> {
    const { sendStacks, codecLimits } = this.terms;
    return this.recordError(
      replyWithError(this.service.contract, thrown, sendStacks, codecLimits.maxFrameBytes),
      thrown,
    );
  }

  /** Nothing changes, but the error is recorded like any reply. */
  private async recordError(reply: Reply, error: unknown): Promise<never> {
    const batch = this.terms.committer.join(this.entry);
    this.record(batch, reply);
    await batch.synced.catch((failure: unknown) => this.fail(failure));
    this.facts.outcome = 'executed';
    throw error;
  }

  private record(batch: Batch, reply: Reply): void {
    const { entry, claimant, facts } = this;
    const { ending, payload } = reply;
    batch.addRecord(facts.caller.recordOwner, {
      callNumber: facts.callNumber,
      address: entry.text,
      ending,
      payload,
    });
    this.terms.resent.recorded(facts, entry.text);
    if (claimant !== undefined && (ending === Ending.RETURNED || ending === Ending.DECLARED_ERROR))
      this.terms.idempotency.keep(batch, entry, claimant, reply);
  }

  private replay(reply: Reply): unknown {
    this.facts.outcome = 'executed';
    return replay(this.service.contract, this.stored.method, reply);
  }

  private refuse(failure: Failure): never {
    this.fail(new FailureError(failure));
  }

  /** This run has not committed, or is not known to have. */
  private fail(error: unknown): never {
    const outcome = error instanceof FailureError ? error.outcome : 'not-executed';
    this.facts.outcome = this.mayHaveRun ? 'unknown' : outcome;
    throw error;
  }
}
