const INITIAL_LENGTH = 16;
const QUARTER_LAP_MASK = 0x3fffffff;

/**
 * The calls that were sent and have not settled, by xid. Recent ones are in a circular array. One that many later calls
 * have passed becomes a straggler and moves to a map, so that it costs one entry however long it hangs.
 */
export class XidWindow<Call> {
  size = 0;
  /** How many xids were handed out. Unlike an xid, it does not wrap. */
  issued = 0;
  private recent = new Array<Call | undefined>(INITIAL_LENGTH).fill(undefined);
  /** The oldest xid in `recent`, or `next` if that is empty. */
  private low: number;
  private next: number;
  private readonly stragglers = new Map<number, Call>();
  private oldestStraggler = 0;
  // Xids that were outstanding at the last two quarter laps. The receiver may still know one that settled
  // a moment ago, so when the count comes round to any of them it is skipped.
  private reserved = new Set<number>();
  private reservedNext = new Set<number>();

  constructor(
    firstXid: number,
    private readonly onStraggler: (call: Call) => void,
  ) {
    this.low = this.next = firstXid | 0;
  }

  /** Every xid up to this one has settled. */
  get watermark(): number {
    return ((this.stragglers.size > 0 ? this.oldestStraggler : this.low) - 1) | 0;
  }

  /** Whether some call has settled that the watermark does not cover. */
  get hasGaps(): boolean {
    return this.stragglers.size > 0 || ((this.next - this.low) | 0) !== this.size;
  }

  /** How many xids were handed out before this one. */
  orderOf(xid: number): number {
    return this.issued - ((this.next - xid) >>> 0);
  }

  /** Returns the call's xid. */
  add(call: Call): number {
    while (this.reserved.size > 0 && this.reserved.has(this.next)) {
      this.advance();
      this.compact();
    }
    const xid = this.advance();
    this.recent[xid & (this.recent.length - 1)] = call;
    this.size++;
    return xid;
  }

  get(xid: number): Call | undefined {
    const call = this.isRecent(xid) ? this.recent[xid & (this.recent.length - 1)] : undefined;
    return call !== undefined || this.stragglers.size === 0 ? call : this.stragglers.get(xid);
  }

  /** The xid must be outstanding. */
  remove(xid: number): void {
    this.size--;
    const index = xid & (this.recent.length - 1);
    if (this.isRecent(xid) && this.recent[index] !== undefined) {
      this.recent[index] = undefined;
      if (xid === this.low) this.compact();
    } else {
      this.stragglers.delete(xid);
      if (xid === this.oldestStraggler) this.oldestStraggler = this.stragglers.keys().next().value ?? 0;
    }
  }

  /** The outstanding calls, oldest first. */
  calls(): Call[] {
    const calls = [...this.stragglers.values()];
    for (let xid = this.low; xid !== this.next; xid = (xid + 1) | 0) {
      const call = this.recent[xid & (this.recent.length - 1)];
      if (call !== undefined) calls.push(call);
    }
    return calls;
  }

  private isRecent(xid: number): boolean {
    // Unsigned, a straggler's distance would be too large for the integers of optimised code.
    const distance = (xid - this.low) | 0;
    return distance >= 0 && distance < ((this.next - this.low) | 0);
  }

  private advance(): number {
    const xid = this.next;
    if (((xid - this.low) | 0) === this.recent.length) this.makeRoom();
    if ((xid & QUARTER_LAP_MASK) === 0) {
      this.reserved = this.reservedNext;
      this.reservedNext = new Set(this.stragglers.keys());
    }
    this.next = (xid + 1) | 0;
    this.issued++;
    return xid;
  }

  private compact(): void {
    const { recent, next } = this;
    let { low } = this;
    while (low !== next && recent[low & (recent.length - 1)] === undefined) low = (low + 1) | 0;
    this.low = low;
  }

  private makeRoom(): void {
    const { recent, low } = this;
    if ((this.size - this.stragglers.size) * 4 > recent.length) {
      const larger = new Array<Call | undefined>(recent.length * 2).fill(undefined);
      for (let xid = low; xid !== this.next; xid = (xid + 1) | 0) {
        larger[xid & (larger.length - 1)] = recent[xid & (recent.length - 1)];
      }
      this.recent = larger;
      return;
    }
    const call = recent[low & (recent.length - 1)]!;
    recent[low & (recent.length - 1)] = undefined;
    if (this.stragglers.size === 0) this.oldestStraggler = low;
    this.stragglers.set(low, call);
    this.compact();
    this.onStraggler(call);
  }
}
