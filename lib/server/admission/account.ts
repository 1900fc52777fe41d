import type { Failure } from '../../contract/errors.js';
import type { Lane, Waiting } from './backlog.js';
import type { MemoryBudget } from './budget.js';
import { Holding } from './holding.js';
import { STALL_MS } from './reclaimer.js';
import type { Verdicts } from './verdicts.js';

/** The client of a source, as far as admission must watch its replies and may take their memory back. */
export interface ReplyHolder {
  readonly replies: {
    /** The memory that they take, and the part of that which the client could free. */
    readonly replyBytes: number;
    readonly owedBytes: number;
    readonly unreadBytes: number;
    /** Changes whenever the client frees some. */
    readonly progress: number;
  };
  /** Brings `replies` up to date with the network. */
  observeConnection(): void;
  /** Has the failure sent for the kept replies after the oldest `spareBytes`. Returns how many were dropped. */
  dropReplies(spareBytes: number, failure: Failure): number;
  /** Closes its connection, with all that is unsent there. */
  disconnect(): void;
  /** Frees what `dropReplies` cannot. */
  expel(): void;
}

/** What an account needs of its source. */
export interface AccountHolder {
  /** Unset if each reply is taken at once. */
  readonly client: ReplyHolder | undefined;
  scheduleEndTurn(): void;
}

/** What the accounts of one server share. */
export interface AccountTerms<Call> {
  readonly budget: MemoryBudget;
  readonly verdicts: Verdicts;
  readonly maxKeptReplyBytes: number;
  readonly maxUnreadBytes: number;
  /** Fails a call that waits. */
  refuse(call: Call, failure: Failure): void;
}

/** What one source of calls has outstanding. A call goes through `charge`, `start` and `refund`. */
export class Account<Call extends Waiting<Call>> extends Holding {
  /** By executor. */
  lanes: (Lane<Call> | undefined)[] = [];
  /** The lanes that wait until it has taken more of its replies. Few accounts ever have any. */
  private held: Set<Lane<Call>> | undefined = undefined;
  /** Of its unanswered calls. `requestBytes` is that of those among them that have not started. */
  private totalCost = 0;
  private owedBytes = 0;
  private lastProgress = 0;
  private wakesOnStart = false;

  constructor(
    private readonly terms: AccountTerms<Call>,
    private readonly holder: AccountHolder,
  ) {
    super(terms.budget);
  }

  get cost(): number {
    return this.totalCost;
  }

  get isOwing(): boolean {
    return this.owedBytes > this.budget.littleBytes;
  }

  /** Whether it has stopped taking its replies, and has as many as such a client may. */
  get isAtKeptLimit(): boolean {
    if (this.stalledMs < STALL_MS || this.owedBytes < this.terms.maxKeptReplyBytes) return false;
    // `stalledMs` is as of the last tick, and the client may have gone on since.
    const client = this.holder.client!;
    client.observeConnection();
    return client.replies.progress === this.lastProgress;
  }

  waitingFor({ index }: { readonly index: number }): number {
    return this.lanes[index]?.size ?? 0;
  }

  /** While true, the holder is woken whenever `requestBytes` falls. */
  watchQueue(watching: boolean): void {
    this.wakesOnStart = watching;
  }

  /** From now on its calls wait behind the other's, if that has some waiting and it has none. */
  follow(other: Account<Call>): void {
    if (other.hasWaiting() && !this.hasWaiting()) this.lanes = other.lanes;
  }

  charge(cost: number): void {
    this.totalCost += cost;
    this.addRequestBytes(cost);
  }

  start(cost: number): void {
    this.addRequestBytes(-cost);
    if (this.wakesOnStart) this.holder.scheduleEndTurn();
  }

  refund(cost: number): void {
    this.totalCost -= cost;
  }

  /** Whether its replies leave room for another call to start. */
  hasRoom(): boolean {
    if (this.budget.admitsReplies(this.owedBytes)) return true;
    this.countReplies();
    return this.budget.admitsReplies(this.owedBytes);
  }

  /** Takes a lane out of its turns until there is room. */
  hold(lane: Lane<Call>): void {
    lane.backlog.hold(lane);
    (this.held ??= new Set()).add(lane);
  }

  /** Called when its replies may have grown or shrunk. Its held lanes go on if there is room. */
  recount(): void {
    this.countReplies();
    const { held } = this;
    if (held === undefined || !this.budget.admitsReplies(this.owedBytes)) return;
    this.held = undefined;
    for (const lane of held) lane.backlog.resume(lane);
    this.holder.scheduleEndTurn();
  }

  checkProgress(): boolean {
    const { client } = this.holder;
    if (client === undefined) return true;
    client.observeConnection();
    const { progress, unreadBytes } = client.replies;
    const hasMoved = progress !== this.lastProgress;
    this.lastProgress = progress;
    if (!hasMoved && this.isAtKeptLimit) {
      const { maxUnreadBytes, maxKeptReplyBytes, verdicts } = this.terms;
      if (unreadBytes > maxUnreadBytes) this.disconnect(client);
      verdicts.droppedReplies += client.dropReplies(maxKeptReplyBytes, verdicts.pastKeptLimit);
    }
    this.recount();
    return hasMoved;
  }

  /** The newer half of each lane goes. A holder of little keeps at least one call there. */
  refuseRequests(): void {
    const isLittle = this.requestBytes <= this.budget.littleBytes;
    this.refuseAllBut((waiting) => (isLittle ? Math.ceil(waiting / 2) : Math.floor(waiting / 2)));
  }

  evict(): void {
    // Their replies would only be dropped in their turn.
    this.refuseAllBut(() => 0);
    const { client } = this.holder;
    const { verdicts } = this.terms;
    const { replyBytes } = this;
    if (client === undefined || replyBytes === 0) return;
    this.disconnect(client);
    verdicts.droppedReplies += client.dropReplies(0, verdicts.pastBudget);
    this.recount();
    if (this.replyBytes < replyBytes && this.replyBytes <= this.budget.littleBytes) return;
    client.expel();
    this.recount();
  }

  private hasWaiting(): boolean {
    return this.lanes.some((lane) => lane !== undefined && lane.size > 0);
  }

  /** @param spare How many of the oldest calls in a lane stay. */
  private refuseAllBut(spare: (waiting: number) => number): void {
    const { terms } = this;
    for (const lane of this.lanes) {
      if (lane === undefined) continue;
      for (const left = spare(lane.size); lane.size > left;)
        terms.refuse(lane.last!, terms.verdicts.refuse('maxMemoryBytes'));
    }
  }

  private disconnect(client: ReplyHolder): void {
    this.terms.verdicts.evictions++;
    client.disconnect();
  }

  private countReplies(): void {
    const { client } = this.holder;
    if (client === undefined) return;
    const { replies } = client;
    // What is unread is as of the last write. Beyond the budget, too high a count would cost a client its replies.
    if (this.budget.usedBytes > this.budget.limitBytes) client.observeConnection();
    this.owedBytes = replies.owedBytes;
    this.setReplyBytes(replies.replyBytes);
  }
}
