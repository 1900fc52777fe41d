import { type Failure, messageOf, type Outcome } from '../../contract/errors.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { Histogram } from '../../server/meters.js';
import { Backoff } from '../../session/backoff.js';
import { Alarm, type Clock, sleep } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import type { Changes, Claim, Operation, Query, StoreConnection, StoreError, StoreFault } from '../store.js';
import { SLOT_MOVED, type SlotTenures } from '../tenures.js';
import { type SlotClaims, WHOLE_STORE } from './slot-claims.js';

export interface WriterSettings {
  readonly clock: Clock;
  readonly wallClock: () => number;
  readonly log: Log;
  readonly isInCluster: boolean;
  /** Whether a caller may learn what the store has said, which can name files and hosts. */
  readonly exposesErrors: boolean;
}

/** A batch that waits for its commit. */
export interface Submission {
  readonly changes: Changes;
  readonly calls: number;
  /** It is refused unless each of them still lasts. */
  readonly tenures?: SlotTenures | undefined;
  /** Whether it has seen a batch that failed. It is asked just before the commit. */
  isVoid?(): boolean;
  /** Called in the order of submission. */
  settle(failure: Failure | undefined): void;
}

/** A client that vanishes leaves its last records behind. A call is sent again for no longer than this. */
export const RECORD_MS = 24 * 60 * 60 * 1000;
const PROBE_MS = 1000;
const FIRST_RETRY_MS = 10;
const LEASE_CHECK_MS = 50;

const faultOf = (error: unknown): StoreFault => (error as Partial<StoreError>).fault ?? 'doubtful';

/**
 * The one way to the store for all shards. What they submit while a commit syncs goes into the next, as one
 * transaction. It waits for a store that cannot be reached, and finds out when one that has failed works again.
 */
export class StoreWriter {
  readonly latency = new Histogram();
  commits = 0;
  committedCalls = 0;
  failedCommits = 0;
  private queue: Submission[] = [];
  private running: Promise<void> | undefined = undefined;
  /** Set from a failure until the store has worked again. */
  private trouble: { readonly fault: StoreFault; readonly text: string } | undefined = undefined;
  /** Set while the fate of a commit that got no answer is being found out. */
  private readingBack: Promise<unknown> | undefined = undefined;
  /** How many commits have ended without a certain outcome. */
  private doubts = 0;
  /** The slot of a probe that got no answer. It may have raised the fence, so no commit can pass before the next. */
  private unansweredProbe: number | undefined = undefined;
  private hasUnansweredClaim = false;
  private readonly probe: Alarm;
  private isProbeDue = false;
  private isClosed = false;

  constructor(
    private readonly connection: StoreConnection,
    private readonly claims: SlotClaims,
    private readonly settings: WriterSettings,
  ) {
    this.probe = new Alarm(settings.clock, () => {
      this.isProbeDue = true;
      this.run();
    });
  }

  /** Why it cannot serve, if it cannot. A probe shows this to anyone, so it quotes no error. */
  get problem(): string | undefined {
    return (
      this.trouble &&
      (this.trouble.fault === 'unreachable' ? 'the store cannot be reached' : 'the store has failed')
    );
  }

  /** Has a slot claimed. The calls for it wait meanwhile. */
  claim(slot: number): void {
    this.claims.want(slot);
    this.run();
  }

  /** Resolves once the server has a tenure of the slot, and rejects with a `FailureError`. */
  async tenureOf(slot: number): Promise<void> {
    const failure = this.isFinal ? this.failure('not-executed') : await this.claims.whenHeld(slot);
    if (failure !== undefined) throw new FailureError(failure);
  }

  submit(submission: Submission): void {
    this.queue.push(submission);
    this.run();
  }

  /** Commits the engine's own operations, behind all that has been submitted. Resolves to the failure, if there is one. */
  apply(operations: readonly Operation[], tenures?: SlotTenures): Promise<Failure | undefined> {
    return new Promise((settle) =>
      this.submit({ changes: { states: [], operations, records: [] }, calls: 0, tenures, settle }),
    );
  }

  /** Rejects with a `FailureError`. */
  async read(queries: readonly Query[]): Promise<unknown[]> {
    for (const backoff = new Backoff(FIRST_RETRY_MS, PROBE_MS); ; await this.pause(backoff)) {
      if (this.readingBack !== undefined) await this.readingBack;
      if (this.isClosed || this.trouble?.fault === 'doubtful' || this.trouble?.fault === 'stale')
        throw new FailureError(this.failure('not-executed'));
      const { doubts } = this;
      try {
        const answers = await this.connection.read(queries);
        // A commit that is in doubt may be seen, and yet be lost.
        if (doubts === this.doubts) return answers;
      } catch (error) {
        const fault = faultOf(error);
        this.noteTrouble(fault === 'doubtful' ? 'refused' : fault, error);
        if (fault !== 'unreachable') throw new FailureError(this.failure('not-executed'));
      }
    }
  }

  /** Commits what has been submitted, unless the store cannot be reached. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.probe.clear();
    await this.running;
    await this.connection.close();
  }

  private run(): void {
    this.running ??= Promise.resolve().then(() => this.drain());
  }

  private async drain(): Promise<void> {
    do {
      const isInDoubt = this.trouble?.fault === 'doubtful';
      if (isInDoubt || (this.isProbeDue && this.trouble !== undefined && this.queue.length === 0))
        await this.recover();
      this.isProbeDue = false;
      if (this.claims.hasClaimable) await this.claimMissing();
      const taken = this.takeGroup();
      const valid = new Set(taken.filter((each) => each.isVoid?.() !== true));
      const failure = valid.size > 0 ? await this.commitOrMove([...valid]) : undefined;
      for (const each of taken) each.settle(valid.has(each) ? failure : this.failure('not-executed'));
      if (this.trouble !== undefined && !this.isFinal) this.probe.fireWithin(PROBE_MS);
    } while (this.queue.length > 0 || this.isProbeDue || (this.claims.hasClaimable && !this.isTroubled));
    this.running = undefined;
    if (this.claims.hasMissing && !this.isTroubled) this.probe.fireWithin(LEASE_CHECK_MS);
  }

  /** One whose tenure has ended goes alone, so that it fails nothing but what has seen it. */
  private takeGroup(): Submission[] {
    const ended = this.queue.findIndex(({ tenures }) => !this.claims.areCurrent(tenures));
    return this.queue.splice(0, ended < 0 ? Infinity : Math.max(ended, 1));
  }

  private get isTroubled(): boolean {
    return this.isClosed || this.trouble !== undefined;
  }

  private get isFinal(): boolean {
    return this.isClosed || this.trouble?.fault === 'stale' || this.trouble?.fault === 'damaged';
  }

  /** In a cluster, the calls of a commit that has failed with its tenures go on at the next owners of their slots. */
  private async commitOrMove(submissions: readonly Submission[]): Promise<Failure | undefined> {
    const failure = await this.commit(submissions);
    if (failure === undefined || !this.settings.isInCluster || this.isFinal) return failure;
    const hasMoved = submissions.some(({ tenures }) => !this.claims.areCurrent(tenures));
    return hasMoved ? { ...SLOT_MOVED, outcome: failure.outcome } : failure;
  }

  private async commit(submissions: readonly Submission[]): Promise<Failure | undefined> {
    const { clock, wallClock } = this.settings;
    const batches = submissions.map(({ changes }) => changes);
    const tenures = submissions.map((each) => each.tenures);
    const began = clock.now();
    for (const backoff = new Backoff(FIRST_RETRY_MS, PROBE_MS); ;) {
      const known = this.trouble?.fault;
      if (known === 'doubtful' || known === 'stale' || known === 'damaged')
        return this.failure('not-executed');
      if (this.unansweredProbe !== undefined && !(await this.claimAgain(this.unansweredProbe, backoff)))
        return this.failed('not-executed');
      if (!tenures.every((each) => this.claims.areCurrent(each))) return this.failed('not-executed');
      const claims = this.claims.forCommit(tenures);
      try {
        await this.connection.commit({
          claims,
          batches,
          recordsExpireAt: Math.ceil(wallClock() + RECORD_MS),
        });
        this.claims.committed(claims[0]);
        break;
      } catch (error) {
        // A claim of its own that got no answer may have landed late, and a server outside a cluster has no next tenure.
        const mayBeOwn = faultOf(error) === 'stale' && !this.settings.isInCluster && this.hasUnansweredClaim;
        if (mayBeOwn && (await this.claimAgain(WHOLE_STORE, backoff))) continue;
        const fault = this.noteFault(error);
        if (fault !== 'doubtful' && fault !== 'unreachable') return this.failed('not-executed');
        this.doubts++;
        if (fault === 'doubtful') return this.failed('unknown');
      }
      const hasCommitted = await (this.readingBack = this.readBack(claims[0], backoff));
      this.readingBack = undefined;
      if (hasCommitted === undefined) return this.failed('unknown');
      if (hasCommitted) break;
    }
    this.recovered();
    this.commits++;
    for (const { calls } of submissions) this.committedCalls += calls;
    this.latency.add(clock.now() - began, 1);
    return undefined;
  }

  /** Whether a commit that got no answer has happened, or nothing if the store will not say. */
  private async readBack(first: Claim | undefined, backoff: Backoff): Promise<boolean | undefined> {
    if (first !== undefined) {
      const claim = await this.claimAgain(first.slot, backoff);
      return claim && claim.sequence === first.sequence;
    }
    // One that touches no slot may be made twice.
    await this.pause(backoff);
    return this.isClosed ? undefined : false;
  }

  /** Waits for the store for as long as it cannot be reached. Returns nothing if the claim fails. */
  private async claimAgain(slot: number, backoff: Backoff): Promise<Claim | undefined> {
    while (!this.isClosed) {
      await this.pause(backoff);
      try {
        return await this.raiseFence(slot);
      } catch (error) {
        const fault = faultOf(error);
        if (this.noteFault(error, fault === 'refused' ? 'doubtful' : fault) !== 'unreachable') break;
      }
    }
    return undefined;
  }

  private async raiseFence(slot: number): Promise<Claim | undefined> {
    const claim = await this.claims.raiseFence(slot).catch((error: unknown) => {
      this.hasUnansweredClaim ||= faultOf(error) === 'unreachable';
      throw error;
    });
    this.unansweredProbe = undefined;
    // The slot has been released, so what is in doubt is settled by claiming the others anew.
    if (claim === undefined) this.forfeit();
    return claim;
  }

  /** A claim settles every doubt, and shows that the store takes writes. */
  private async recover(): Promise<void> {
    if (this.isFinal) return;
    if (this.settings.isInCluster && this.trouble?.fault === 'doubtful') this.forfeit();
    const slot = this.unansweredProbe ?? this.claims.anyHeld;
    try {
      if (slot !== undefined) await this.raiseFence(slot);
      else if (this.claims.hasClaimable) await this.claims.claimMissing();
      else await this.connection.commit({ claims: [], batches: [], recordsExpireAt: 0 });
      this.recovered();
    } catch (error) {
      if (slot === undefined) return this.claimFailed(error);
      if (this.noteFault(error) === 'unreachable') this.unansweredProbe = slot;
    }
  }

  /** If it fails, the probe leads to another try. */
  private async claimMissing(): Promise<void> {
    if (this.isFinal || this.trouble?.fault === 'doubtful')
      return this.claims.failWaiters(this.failure('not-executed'));
    try {
      await this.claims.claimMissing();
      this.recovered();
    } catch (error) {
      this.claimFailed(error);
    }
  }

  private claimFailed(error: unknown): void {
    this.noteTrouble(faultOf(error), error);
    if (faultOf(error) !== 'unreachable') this.claims.failWaiters(this.failure('not-executed'));
  }

  /** For an error under a fence. In a cluster, one that is stale says only that slots have moved. */
  private noteFault(error: unknown, fault = faultOf(error)): StoreFault {
    if (fault !== 'stale' || !this.settings.isInCluster) {
      this.noteTrouble(fault, error);
    } else {
      this.settings.log.write('warn', `lost a slot in the store, and drops its cache: ${messageOf(error)}`);
      this.forfeit();
    }
    return fault;
  }

  /** The slots that the cluster still gives this server are claimed anew. */
  private forfeit(): void {
    this.unansweredProbe = undefined;
    this.claims.forfeitAll();
  }

  private noteTrouble(fault: StoreFault, error: unknown): void {
    const earlier = this.trouble;
    const isMilder = (fault === 'refused' || fault === 'unreachable') && earlier?.fault === 'doubtful';
    if (isMilder || earlier?.fault === 'stale' || earlier?.fault === 'damaged') return;
    const text = messageOf(error);
    this.trouble = { fault, text };
    if (earlier?.text !== text) this.settings.log.write('error', `${this.problem}: ${text}`, { err: error });
    if (fault === 'stale') this.forfeit();
    if (this.isFinal) this.claims.failWaiters(this.failure('not-executed'));
    else this.probe.fireWithin(PROBE_MS);
  }

  private recovered(): void {
    if (this.trouble === undefined || this.isFinal) return;
    this.trouble = undefined;
    this.settings.log.write('info', 'the store works again');
  }

  private failed(outcome: Outcome): Failure {
    this.failedCommits++;
    return this.failure(outcome);
  }

  private failure(outcome: Outcome): Failure {
    const why = this.trouble?.text ?? (this.isClosed ? 'it is closed' : 'it did not commit an earlier call');
    const detail = `the store has failed: ${this.settings.exposesErrors ? why : "the reason is in the server's log"}`;
    return { code: 'STORE_FAILED', outcome, detail };
  }

  private pause(backoff: Backoff): Promise<void> {
    return sleep(this.settings.clock, backoff.nextMs());
  }
}
