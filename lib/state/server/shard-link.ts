import type { FailureError } from '../../dispatch/failure-error.js';
import type { ShardObserver } from '../../shard/extension.js';
import type { Gauges } from '../gauges.js';
import type { Answer, Asked, EngineQuestion, Question } from '../link.js';
import type { Changes } from '../store.js';
import type { StoreWriter } from './store-writer.js';

export interface LinkListener {
  /** Rejects with a `FailureError`. */
  answer(question: EngineQuestion): Promise<unknown>;
  committed(changes: Changes): void;
}

/** What the poll manager knows of one thread of a shard. */
interface Thread {
  /** The batches of this epoch and earlier ones have seen a commit that failed. */
  failedEpoch: number;
  suspects?: ReadonlySet<number>;
}

/** Answers one shard's questions. It outlives the shard's threads. */
export class ShardLink implements ShardObserver {
  private thread: Thread = { failedEpoch: -1 };
  /** Resolves when the last batch that the shard has sent has committed or failed. */
  private lastCommit: Promise<void> | undefined = undefined;
  /** What that was when the last thread ended. The next must not read what is about to change. */
  private inherited: Promise<void> | undefined = undefined;

  constructor(
    private readonly writer: StoreWriter,
    private readonly gauges: Gauges,
    private readonly post: (answer: Answer) => void,
    private readonly listener: LinkListener,
  ) {}

  /** Between a thread's death and `threadEnded`: the tickets of the calls that may have killed it. */
  get suspects(): ReadonlySet<number> {
    return (this.thread.suspects ??= this.gauges.suspects());
  }

  /** Its first question has told of it already. */
  threadStarted(): void {}

  threadEnded(): void {
    this.thread = { failedEpoch: -1 };
    this.inherited = this.lastCommit;
    this.gauges.reset();
  }

  onMessage(body: unknown): void {
    const { id, question } = body as Asked;
    const { thread } = this;
    const reply = (answer: Omit<Answer, 'id'>): void =>
      void (this.thread === thread && this.post({ id, ...answer }));
    if (question.type === 'commit') return this.commit(question, reply);
    this.answerTo(question).then(
      (value) => reply({ value }),
      ({ failure }: FailureError) => reply({ failure }),
    );
  }

  private answerTo(question: Exclude<Question, { type: 'commit' }>): Promise<unknown> {
    if (question.type === 'tenure') return this.writer.tenureOf(question.slot);
    if (question.type !== 'read') return this.listener.answer(question);
    return Promise.resolve(this.inherited).then(() => this.writer.read(question.queries));
  }

  private commit(
    { epoch, changes, calls, tenures }: Extract<Question, { type: 'commit' }>,
    reply: (answer: Omit<Answer, 'id'>) => void,
  ): void {
    const { thread } = this;
    this.lastCommit = new Promise((resolve) => {
      this.writer.submit({
        changes,
        calls,
        tenures,
        isVoid: () => epoch <= thread.failedEpoch,
        settle: (failure) => {
          if (failure === undefined) this.listener.committed(changes);
          else thread.failedEpoch = Math.max(thread.failedEpoch, epoch);
          reply({ failure });
          resolve();
        },
      });
    });
  }
}
