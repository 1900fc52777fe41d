import { quote } from '../../contract/errors.js';
import { Backoff } from '../../session/backoff.js';
import { type Clock, sleep } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Flag } from '../../session/outgoing-call.js';
import type { ReceiptValue } from '../link.js';
import type { Message, PendingMessage, Read } from '../store.js';
import type { Tenures } from '../tenures.js';
import type { DeliveryCalls } from './delivery-calls.js';
import type { StoreWriter } from './store-writer.js';

/** What the lanes of one server share. */
export interface LaneTerms {
  readonly clock: Clock;
  readonly wallClock: () => number;
  readonly log: Log;
  readonly read: Read;
  readonly writer: StoreWriter;
  readonly calls: DeliveryCalls;
  readonly tenures: Tenures;
  isStopped: boolean;
}

/** The key that lanes go to, with the memory that they may take together, in units of `weightOf`. */
export interface Quota {
  readonly hash: number;
  /** Its lanes end with this tenure of its slot. */
  readonly tenure: number;
  readonly hasRoom: boolean;
  add(weight: number): void;
  /** Resolves, in turn, to how many messages the lane may load. That much has been added. */
  reserve(): Promise<number>;
}

const MAX_TRIES = 5;
/** For a call too. */
export const MAX_CRASHES = 3;
// The pauses between the five tries add up to just under four seconds.
const FIRST_TRY_PAUSE_MS = 250;
const FIRST_RETRY_MS = 10;
const MAX_RETRY_MS = 1000;
const RUN_WEIGHT = 256;

/** About its memory, in units of 4 KiB. */
function weightOf({ value, principal }: Message): number {
  return 1 + ((value.length + (principal?.length ?? 0)) >> 12);
}

/**
 * The pending messages from one key to another. It delivers them in their order, a run at a time. It has the first few
 * in memory, and of the rest only the range of their ids, so a lane that is held up takes no room from others.
 */
export class MessageLane {
  private loaded: PendingMessage[] = [];
  /** Its messages with ids in `(after, through]` are in the store only. */
  private after = 0;
  private through = 0;
  private lastId = 0;
  /** A delivery of those up to this id has ended without saying what it applied. */
  private doubtThrough = 0;
  /** How often the first message has killed its shard. After a death that any of a run may have caused, it goes alone. */
  private crashes = 0;
  private aloneThrough = 0;
  private hasWarnedOfUpgrade = false;
  private readonly backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);

  constructor(
    private readonly terms: LaneTerms,
    private readonly quota: Quota,
    private readonly ends: Pick<Message, 'from' | 'to'>,
  ) {}

  /**
   * Messages come in the order of their ids.
   * @param mayBeRepeat It may have been given to this lane before, or to an earlier one.
   */
  add(message: PendingMessage, mayBeRepeat: boolean): void {
    if (message.id <= this.lastId) return;
    this.lastId = message.id;
    if (mayBeRepeat) this.doubtThrough = message.id;
    const isBehind = this.through > this.after;
    if (!isBehind && this.quota.hasRoom) return this.load(message);
    if (!isBehind) this.after = message.id - 1;
    this.through = message.id;
  }

  /** Delivers until there is nothing left, and then calls back at once. */
  async run(onEmpty: () => void): Promise<void> {
    while (this.isLive && (this.loaded.length > 0 || this.through > this.after)) {
      if (this.loaded.length > 0) await this.deliverRun();
      else await this.refill();
    }
    this.drop(this.loaded.length);
    onEmpty();
  }

  private get isLive(): boolean {
    return !this.terms.isStopped && this.terms.tenures.of(this.quota.hash) === this.quota.tenure;
  }

  private load(message: PendingMessage): void {
    this.loaded.push(message);
    this.quota.add(weightOf(message));
  }

  private drop(count: number): void {
    this.quota.add(-this.loaded.splice(0, count).reduce((sum, message) => sum + weightOf(message), 0));
  }

  private async refill(): Promise<void> {
    const limit = await this.quota.reserve();
    const { after, through } = this;
    const page = await this.terms.read('messages', after, through, limit, this.ends).catch(() => undefined);
    for (const message of page?.items ?? []) this.load(message);
    this.quota.add(-limit);
    if (page === undefined) return this.pause(this.backoff.nextMs());
    this.after = page.isComplete ? through : page.items.at(-1)!.id;
  }

  private async deliverRun(): Promise<void> {
    const run = this.nextRun();
    const flags = this.crashes === MAX_CRASHES - 1 ? Flag.SUSPECT : 0;
    const outcome = await this.terms.calls.deliver(run, this.quota.tenure, this.doubtThrough, flags);
    if ('applied' in outcome) {
      this.backoff.reset();
      if (outcome.applied > 0) this.crashes = 0;
      this.drop(outcome.applied);
      return outcome.error && this.failed(outcome.error);
    }
    const { id, to } = run.at(-1)!;
    this.doubtThrough = Math.max(this.doubtThrough, id);
    if (outcome.code === 'CONTRACT_MISMATCH' && !this.hasWarnedOfUpgrade) {
      this.hasWarnedOfUpgrade = true;
      const subject = `messages to ${to.service} for the key ${quote(to.key)}`;
      this.terms.log.write('warn', `${subject} wait for a newer server: ${outcome.detail}`);
    }
    if (outcome.code === 'SHARD_CRASHED' && outcome.outcome === 'executed') {
      if (run.length > 1) this.aloneThrough = id;
      else if (++this.crashes >= MAX_CRASHES)
        return this.failed({ isDeclared: true, text: `it killed its shard ${MAX_CRASHES} times` });
    }
    await this.pause(this.backoff.nextMs());
  }

  private nextRun(): PendingMessage[] {
    const [first] = this.loaded;
    if (first.id <= this.aloneThrough || this.crashes > 0) return [first];
    let weight = 0;
    const end = this.loaded.findIndex(
      (message, at) =>
        ((weight += weightOf(message)) > RUN_WEIGHT && at > 0) || message.principal !== first.principal,
    );
    return this.loaded.slice(0, end < 0 ? undefined : end);
  }

  /** The handler of the first message has failed. */
  private async failed({ isDeclared, text }: NonNullable<ReceiptValue['error']>): Promise<void> {
    const { writer, wallClock, log, tenures } = this.terms;
    const [{ id, to, method, tries: earlier }] = this.loaded;
    const tries = earlier + 1;
    const isDead = isDeclared || tries >= MAX_TRIES;
    const now = Math.floor(wallClock());
    const failure = await writer.apply(
      [isDead ? { type: 'bury', id, tries, error: text, now } : { type: 'tried', id, tries }],
      new Map([[tenures.slotOf(this.quota.hash), this.quota.tenure]]),
    );
    if (failure !== undefined) {
      this.doubtThrough = Math.max(this.doubtThrough, id);
      return this.pause(this.backoff.nextMs());
    }
    const subject = `a message to ${to.service}.${method} for the key ${quote(to.key)}`;
    if (!isDead) {
      log.write('warn', `${subject} failed, and will be tried again: ${text}`, { tries });
      return this.pause(FIRST_TRY_PAUSE_MS * 2 ** earlier);
    }
    log.write('error', `${subject} is a dead letter: ${text}`, { deadLetter: id, tries });
    this.crashes = 0;
    this.drop(1);
  }

  /** Its messages leave memory meanwhile. */
  private pause(delayMs: number): Promise<void> {
    const { loaded } = this;
    if (loaded.length > 0) {
      if (this.through <= this.after) this.through = loaded.at(-1)!.id;
      this.after = loaded[0].id - 1;
      this.drop(loaded.length);
    }
    return sleep(this.terms.clock, delayMs, { hold: false });
  }
}
