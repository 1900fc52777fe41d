export interface BudgetLimits {
  readonly maxMemoryBytes: number;
  readonly maxFrameBytes: number;
  /** How much a source may owe in replies before its next call must wait, however much is free. */
  readonly maxOwedBytes: number;
}

// Room for the two slabs that a busy client's small replies take.
const LITTLE_BYTES = 256 * 1024;
// Requests and replies are each left this part of the budget, so that a flood of one kind does not stop the other.
const RESERVED_SHARE = 1 / 4;

/**
 * The memory of a server's requests and replies, and how much of it one holder may have. That is never more than it
 * leaves free, so the largest holders are the first to be stopped, and the last of the budget goes to small ones.
 */
export class MemoryBudget {
  /** Of the requests that are arriving or have not started. */
  requestBytes = 0;
  /** Of the replies that are kept or unsent. */
  replyBytes = 0;
  /** The most room that a refused request would have needed, since `Reclaimer` last cleared this. */
  wantedBytes = 0;
  readonly limitBytes: number;
  /** A holder of no more than this is served however little is free. */
  readonly littleBytes: number;
  /** From here on, the replies to the largest holders are dropped. */
  readonly dropBytes: number;
  /** From here on, they lose what they hold too. No single reply leads from the last mark to this one. */
  readonly evictBytes: number;
  /** From here on, every large reply is dropped, until the eviction at the end of the turn. */
  readonly ceilingBytes: number;

  constructor(private readonly limits: BudgetLimits) {
    const { maxMemoryBytes, maxFrameBytes } = limits;
    const stepBytes = Math.max(maxFrameBytes, maxMemoryBytes / 16);
    this.limitBytes = maxMemoryBytes;
    this.littleBytes = Math.floor(Math.min(LITTLE_BYTES, maxMemoryBytes / 16));
    this.dropBytes = 2 * maxMemoryBytes;
    this.evictBytes = this.dropBytes + stepBytes;
    this.ceilingBytes = this.evictBytes + stepBytes;
  }

  get usedBytes(): number {
    return this.requestBytes + this.replyBytes;
  }

  /** What is free for requests. Replies that overshoot the budget leave them their reserve. */
  get requestRoom(): number {
    const { limitBytes } = this;
    return limitBytes - this.requestBytes - Math.min(this.replyBytes, limitBytes * (1 - RESERVED_SHARE));
  }

  get replyRoom(): number {
    const { limitBytes } = this;
    if (limitBytes === Infinity) return limitBytes;
    return limitBytes - this.replyBytes - Math.max(this.requestBytes, limitBytes * RESERVED_SHARE);
  }

  /** Whether a holder with `ownBytes` of requests may have `bytes` more. */
  admitsRequest(ownBytes: number, bytes: number): boolean {
    if (ownBytes + bytes <= this.littleBytes || ownBytes + bytes <= this.requestRoom - bytes) return true;
    // No eviction would make room for a holder that wants more than half.
    if (ownBytes + 2 * bytes <= this.limitBytes) this.wantedBytes = Math.max(this.wantedBytes, 2 * bytes);
    return false;
  }

  /** Whether a call may start for a source that has yet to take `owedBytes` of replies. */
  admitsReplies(owedBytes: number): boolean {
    return owedBytes <= this.littleBytes || owedBytes < Math.min(this.limits.maxOwedBytes, this.replyRoom);
  }
}
