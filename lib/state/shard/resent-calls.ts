import { type Failure, refusal } from '../../contract/errors.js';
import type { CallFacts } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import type { Clock } from '../../session/clock.js';
import { decodeRecords, type Reply } from '../records.js';
import type { Read } from '../store.js';
import type { Committer } from './committer.js';

/** What the store had of one owner's calls. */
interface History {
  readonly watermark: number;
  /** By call number. */
  readonly replies: Map<number, Reply>;
  /** The highest call number that has committed, by the text of its address. */
  readonly latest: Map<string, number>;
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

/**
 * Finds out what became of the calls that are sent again. One reading of the records serves all those of a client
 * session, because each earlier run was in an earlier client session or on an earlier thread, and has ended.
 */
export class ResentCalls {
  /** By client session. */
  private readonly histories = new Map<number, Promise<History>>();

  constructor(
    private readonly clock: Clock,
    private readonly committer: Committer,
    private readonly read: Read,
  ) {}

  /**
   * The call's reply if it has committed. Otherwise it certainly has not, and is `'overtaken'` if it must not run any
   * more. It rejects with a `FailureError` if that cannot be told.
   */
  async lookUp(facts: CallFacts, address: string): Promise<Reply | 'overtaken' | undefined> {
    const { callNumber } = facts;
    const { watermark, replies, latest } = await (this.histories.get(facts.sessionId) ?? this.begin(facts));
    const reply = replies.get(callNumber);
    if (reply !== undefined) return reply;
    if (callNumber <= watermark) throw new FailureError(PRUNED);
    return (latest.get(address) ?? 0) > callNumber ? 'overtaken' : undefined;
  }

  private begin({ sessionId, caller }: CallFacts): Promise<History> {
    const history = this.load(caller.recordOwner);
    const forget = (): void => void this.histories.delete(sessionId);
    this.histories.set(sessionId, history);
    history.then(() => this.clock.after(KEEP_MS, forget), forget);
    return history;
  }

  private async load(owner: string): Promise<History> {
    // A call of the last client session may be in a batch that has yet to commit.
    await this.committer.barrier();
    const { watermark, rows } = await this.read('records', owner);
    const history: History = { watermark, replies: new Map(), latest: new Map() };
    for (const row of rows) {
      for (const record of decodeRecords(row)) {
        const { callNumber, address } = record;
        history.replies.set(callNumber, record);
        history.latest.set(address, Math.max(callNumber, history.latest.get(address) ?? 0));
      }
    }
    return history;
  }
}
