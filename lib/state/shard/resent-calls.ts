import { type Failure, refusal } from '../../contract/errors.js';
import type { CallFacts } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { TRANSIENT_OWNER } from '../../session/call-id.js';
import type { Clock } from '../../session/clock.js';
import { Flag } from '../../session/outgoing-call.js';
import { decodeRecords, type Reply } from '../records.js';
import type { Read } from '../store.js';
import type { Tenures } from '../tenures.js';
import type { Committer } from './committer.js';

/** What the store had of one owner's calls. */
interface History {
  readonly watermark: number;
  /** By call number. */
  readonly replies: Map<number, Reply>;
  /** The highest call number that has committed, by the text of its address. */
  readonly latest: Map<string, number>;
  /** No call with a higher number had committed. */
  highest: number;
}

/** One reading of an owner's records, for one client session. It is good for the tenures up to `tenure`. */
interface Reading {
  readonly history: Promise<History>;
  readonly sessionId: number;
  readonly tenure: number;
  /** What it lacks: the calls that this thread has recorded since, and by address the highest first attempt of those. */
  readonly recordedSince: Set<number>;
  readonly latestSince: Map<string, number>;
}

/** In the tenures up to `tenure`, no resend has overtaken a client session's calls above `through`. */
interface Doubt {
  tenure: number;
  through: number;
}

// The resends of a client session come in one burst.
const KEEP_MS = 5000;

const PRUNED: Failure = {
  code: 'FORGOTTEN',
  outcome: 'unknown',
  detail:
    'it was sent again, and the store no longer has the records that would say whether it has committed',
};

export const OVERTAKEN = refusal(
  'SERVER_RESTARTED',
  "it was interrupted, and cannot run again because its client's later call to its key has committed",
);

/** Finds out what became of the calls that are sent again. One reading of a client's records serves many of them. */
export class ResentCalls {
  /** By the owner of the records. */
  private readonly readings = new Map<string, Reading>();
  /** By client session. */
  private readonly doubts = new Map<number, Doubt>();

  constructor(
    private readonly clock: Clock,
    private readonly committer: Committer,
    private readonly read: Read,
    private readonly tenures: Tenures,
  ) {}

  /**
   * Whether a first attempt must be looked up. It may have been held up while another server had its slot, and took
   * its resend. That costs a client session one reading for each change of the server's slots.
   */
  mayBeOvertaken({ sessionId, callNumber, hash, caller }: CallFacts, tenure: number): boolean {
    const doubt = this.doubts.get(sessionId);
    if (doubt !== undefined && callNumber <= doubt.through) return true;
    return (
      (doubt?.tenure ?? 0) < tenure &&
      this.tenures.isPrecededBy(hash, sessionId) &&
      !caller.recordOwner.startsWith(TRANSIENT_OWNER)
    );
  }

  /** The call's record has joined a batch. */
  recorded({ caller, callNumber, flags }: CallFacts, address: string): void {
    const reading = this.readings.size > 0 ? this.readings.get(caller.recordOwner) : undefined;
    if (reading === undefined) return;
    const { recordedSince, latestSince } = reading;
    recordedSince.add(callNumber);
    if ((flags & Flag.RESENT) === 0)
      latestSince.set(address, Math.max(callNumber, latestSince.get(address) ?? 0));
  }

  sessionEnded(sessionId: number): void {
    this.doubts.delete(sessionId);
  }

  /**
   * The call's reply if it has committed. Otherwise it certainly has not, and is `'overtaken'` if it must not run any
   * more. It rejects with a `FailureError` if that cannot be told.
   */
  async lookUp(facts: CallFacts, address: string, tenure: number): Promise<Reply | 'overtaken' | undefined> {
    const { callNumber } = facts;
    const reading = this.readingFor(facts, address, tenure);
    const doubt = this.doubtOf(facts);
    // An interceptor may be holding its first attempt back.
    if (facts.flags & Flag.RESENT) doubt.through = Math.max(doubt.through, callNumber);
    const { watermark, replies, latest, highest } = await reading.history;
    if (reading.tenure > doubt.tenure) {
      doubt.tenure = reading.tenure;
      doubt.through = Math.max(doubt.through, highest);
    }
    const reply = replies.get(callNumber);
    if (reply !== undefined) return reply;
    if (callNumber <= watermark) throw new FailureError(PRUNED);
    return (latest.get(address) ?? 0) > callNumber ? 'overtaken' : undefined;
  }

  private readingFor({ caller, callNumber, sessionId }: CallFacts, address: string, tenure: number): Reading {
    const owner = caller.recordOwner;
    const known = this.readings.get(owner);
    const isCurrent = known?.sessionId === sessionId && known.tenure >= tenure;
    if (
      isCurrent &&
      !known.recordedSince.has(callNumber) &&
      (known.latestSince.get(address) ?? 0) < callNumber
    )
      return known;
    const reading: Reading = {
      sessionId,
      tenure: this.tenures.latest,
      history: this.load(owner),
      recordedSince: new Set(),
      latestSince: new Map(),
    };
    const forget = (): void => void (this.readings.get(owner) === reading && this.readings.delete(owner));
    this.readings.set(owner, reading);
    reading.history.then(() => this.clock.after(KEEP_MS, forget), forget);
    return reading;
  }

  private doubtOf({ sessionId, abortCode }: CallFacts): Doubt {
    const doubt = this.doubts.get(sessionId) ?? { tenure: 0, through: 0 };
    // One that is aborted does not run, and its client session may have ended.
    if (abortCode === undefined) this.doubts.set(sessionId, doubt);
    return doubt;
  }

  private async load(owner: string): Promise<History> {
    // An earlier run may be in a batch that has yet to commit.
    await this.committer.barrier();
    const { watermark, rows } = await this.read('records', owner);
    const history: History = { watermark, replies: new Map(), latest: new Map(), highest: watermark };
    for (const row of rows) {
      for (const record of decodeRecords(row)) {
        const { callNumber, address } = record;
        history.replies.set(callNumber, record);
        history.highest = Math.max(history.highest, callNumber);
        history.latest.set(address, Math.max(callNumber, history.latest.get(address) ?? 0));
      }
    }
    return history;
  }
}
