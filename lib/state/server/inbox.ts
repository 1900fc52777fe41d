/** Where a server finds the messages to its keys, and the timers from them. */
import type { Cursor, Page, PendingMessage } from '../store.js';
import type { LaneTerms } from './message-lane.js';
import type { SlotClaims } from './slot-claims.js';

type InboxTerms = Pick<LaneTerms, 'read' | 'writer' | 'tenures'>;

export interface Arrivals extends Page<PendingMessage> {
  /** Whether some of them may have been in an earlier page. */
  readonly mayRepeat: boolean;
}

export interface Inbox {
  /** Reads the next page. Its `take` moves on past it, and gives messages that are pending in their slots' tenures. */
  read(limit: number): Promise<{ take(): Arrivals }>;
  /** Makes messages of due timers. Resolves to when it should be called again, or to nothing if the commit has failed. */
  promote(now: number, limit: number): Promise<number | undefined>;
}

/** For a server that has its store to itself, where ids rise in the order of commits. */
export class LoneInbox implements Inbox {
  private lastId = 0;

  constructor(private readonly terms: InboxTerms) {}

  async read(limit: number): Promise<{ take(): Arrivals }> {
    const page = await this.terms.read('messages', this.lastId, Number.MAX_SAFE_INTEGER, limit);
    const take = (): Arrivals => {
      this.lastId = page.items.at(-1)?.id ?? this.lastId;
      return { ...page, mayRepeat: false };
    };
    return { take };
  }

  async promote(now: number, limit: number): Promise<number | undefined> {
    return (await this.terms.writer.apply([{ type: 'promote', now, limit }])) === undefined ? now : undefined;
  }
}

/** For a server in a cluster. When it gains a slot, it goes through the pending messages again. */
export class ClusterInbox implements Inbox {
  private cursor: Cursor = {};
  /** The latest tenure when the cursor began. */
  private tenure = 0;
  private isRepeating = false;

  /** @param onPromoted Gets the slots that have new messages. */
  constructor(
    private readonly terms: InboxTerms,
    private readonly claims: SlotClaims,
    private readonly onPromoted: (slots: readonly number[]) => void,
  ) {}

  async read(limit: number): Promise<{ take(): Arrivals }> {
    const { read, tenures } = this.terms;
    if (this.tenure !== tenures.latest) {
      this.tenure = tenures.latest;
      this.cursor = {};
      this.isRepeating = true;
    }
    const { cursor, ...page } = await read('arrivals', this.claims.heldSet, this.cursor, limit);
    const take = (): Arrivals => {
      const mayRepeat = this.isRepeating;
      if (this.tenure !== tenures.latest) return { items: [], isComplete: false, mayRepeat };
      this.cursor = cursor;
      this.isRepeating &&= !page.isComplete;
      return { ...page, mayRepeat };
    };
    return { take };
  }

  async promote(now: number, limit: number): Promise<number | undefined> {
    const { read, writer, tenures } = this.terms;
    const { nextDueAt, senders, receivers } = await read('timers', this.claims.heldSet, now, limit);
    const slots = senders.filter((slot) => tenures.of(slot) !== 0);
    if (slots.length === 0) return nextDueAt;
    const held = new Map(slots.map((slot) => [slot, tenures.of(slot)]));
    if ((await writer.apply([{ type: 'promote', now, limit, slots }], held)) !== undefined) return undefined;
    this.onPromoted(receivers);
    return now;
  }
}
