import { type Failure, messageOf, type Outcome } from '../../contract/errors.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { Histogram } from '../../server/meters.js';
import { Backoff } from '../../session/backoff.js';
import { Alarm, type Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import type { Changes, Claim, Operation, Query, StoreConnection, StoreError, StoreFault } from '../store.js';

export interface WriterSettings {
  readonly clock: Clock;
  readonly wallClock: () => number;
  readonly log: Log;
  /** Unique to this run of the server. */
  readonly instance: string;
  /** Whether a caller may learn what the store has said, which can name files and hosts. */
  readonly exposesErrors: boolean;
}

/** A batch that waits for its commit. */
export interface Submission {
  readonly changes: Changes;
  readonly calls: number;
  /** Whether it has seen a batch that failed. It is asked just before the commit. */
  isVoid?(): boolean;
  /** Called in the order of submission. */
  settle(failure: Failure | undefined): void;
}

/** A client that vanishes leaves its last records behind. A call is sent again for no longer than this. */
export const RECORD_MS = 24 * 60 * 60 * 1000;
const WHOLE_STORE = 0;
const PROBE_MS = 1000;
const FIRST_RETRY_MS = 10;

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
  private claim!: Claim;
  private queue: Submission[] = [];
  private running: Promise<void> | undefined = undefined;
  /** Set from a failure until the store has worked again. */
  private trouble: { readonly fault: StoreFault; readonly text: string } | undefined = undefined;
  /** Set while the fate of a commit that got no answer is being found out. */
  private readingBack: Promise<boolean | undefined> | undefined = undefined;
  /** How many commits have ended without a certain outcome. */
  private doubts = 0;
  /** Set when a claim has got no answer. It may have raised the fence, so no commit can pass before the next. */
  private needsClaim = false;
  private readonly probe: Alarm;
  private isProbeDue = false;
  private isClosed = false;

  constructor(
    private readonly connection: StoreConnection,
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

  async start(): Promise<void> {
    this.claim = await this.connection.claim(WHOLE_STORE, this.settings.instance, false);
  }

  submit(submission: Submission): void {
    this.queue.push(submission);
    this.run();
  }

  /** Commits the engine's own operations, behind all that has been submitted. Resolves to the failure, if there is one. */
  apply(operations: readonly Operation[]): Promise<Failure | undefined> {
    return new Promise((settle) =>
      this.submit({ changes: { states: [], operations, records: [] }, calls: 0, settle }),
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
    while (this.queue.length > 0 || this.isProbeDue) {
      const isInDoubt = this.trouble?.fault === 'doubtful';
      if (isInDoubt || (this.isProbeDue && this.trouble !== undefined && this.queue.length === 0))
        await this.recover();
      this.isProbeDue = false;
      const taken = this.queue.splice(0);
      const valid = new Set(taken.filter((each) => each.isVoid?.() !== true));
      const failure = valid.size > 0 ? await this.commit([...valid]) : undefined;
      for (const each of taken) each.settle(valid.has(each) ? failure : this.failure('not-executed'));
      if (this.trouble !== undefined && !this.isFinal) this.probe.fireWithin(PROBE_MS);
    }
    this.running = undefined;
  }

  private get isFinal(): boolean {
    return this.isClosed || this.trouble?.fault === 'stale' || this.trouble?.fault === 'damaged';
  }

  private async commit(submissions: readonly Submission[]): Promise<Failure | undefined> {
    const { clock, wallClock } = this.settings;
    const fault = this.trouble?.fault;
    if (fault === 'doubtful' || fault === 'stale' || fault === 'damaged') return this.failure('not-executed');
    const batches = submissions.map(({ changes }) => changes);
    const began = clock.now();
    for (const backoff = new Backoff(FIRST_RETRY_MS, PROBE_MS); ;) {
      if (this.needsClaim && !(await this.claimAgain(backoff))) return this.failed('not-executed');
      const claim = { ...this.claim, sequence: this.claim.sequence + 1 };
      try {
        await this.connection.commit({
          claims: [claim],
          batches,
          recordsExpireAt: Math.ceil(wallClock() + RECORD_MS),
        });
        this.claim = claim;
        break;
      } catch (error) {
        const fault = faultOf(error);
        this.noteTrouble(fault, error);
        if (fault !== 'doubtful' && fault !== 'unreachable') return this.failed('not-executed');
        this.doubts++;
        if (fault === 'doubtful') return this.failed('unknown');
      }
      const hasCommitted = await (this.readingBack = this.readBack(claim.sequence, backoff));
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
  private async readBack(sequence: number, backoff: Backoff): Promise<boolean | undefined> {
    return (await this.claimAgain(backoff)) ? this.claim.sequence === sequence : undefined;
  }

  /** Waits for the store for as long as it cannot be reached. Returns false if the claim fails. */
  private async claimAgain(backoff: Backoff): Promise<boolean> {
    while (!this.isClosed) {
      await this.pause(backoff);
      try {
        await this.raiseFence();
        return true;
      } catch (error) {
        const fault = faultOf(error);
        this.noteTrouble(fault === 'refused' ? 'doubtful' : fault, error);
        if (fault !== 'unreachable') break;
      }
    }
    return false;
  }

  private async raiseFence(): Promise<void> {
    this.claim = await this.connection.claim(WHOLE_STORE, this.settings.instance, true);
    this.needsClaim = false;
  }

  /** A claim settles every doubt, and shows that the store takes writes. */
  private async recover(): Promise<void> {
    if (this.isFinal) return;
    try {
      await this.raiseFence();
      this.recovered();
    } catch (error) {
      this.needsClaim ||= faultOf(error) === 'unreachable';
      this.noteTrouble(faultOf(error), error);
    }
  }

  private noteTrouble(fault: StoreFault, error: unknown): void {
    const earlier = this.trouble;
    const isMilder = (fault === 'refused' || fault === 'unreachable') && earlier?.fault === 'doubtful';
    if (isMilder || earlier?.fault === 'stale' || earlier?.fault === 'damaged') return;
    const text = messageOf(error);
    this.trouble = { fault, text };
    if (earlier?.text !== text) this.settings.log.write('error', `${this.problem}: ${text}`, { err: error });
    if (!this.isFinal) this.probe.fireWithin(PROBE_MS);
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
    return new Promise((resolve) => this.settings.clock.after(backoff.nextMs(), resolve).hold(true));
  }
}
