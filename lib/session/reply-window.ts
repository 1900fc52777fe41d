import { NO_SLAB, type Slab } from './slabs.js';

/** Xids are 32-bit and wrap, so they compare by their distance. */
export function isAfter(xid: number, other: number): boolean {
  return ((xid - other) | 0) > 0;
}

const NO_ENTRY = -1;

// The words of an entry. It is in a bucket's chain, and in one list in order of arrival.
const XID = 0;
/** The ticket of the running call, or `ANSWERED`, as in an entry that is free. */
const TICKET = 1;
const START = 2;
const END = 3;
const CHAIN = 4;
const OLDER = 5;
const NEWER = 6;
const MARK = 7;
const WORDS = 8;

const ANSWERED = -1;
const INITIAL_ENTRIES = 8;

export type RequestState = 'NEW' | 'INPROGRESS' | 'DONE' | 'FORGOTTEN';

/**
 * What one client session has asked and not yet acknowledged. An xid that it does not hold is new if it is
 * after `floor`, and forgotten otherwise. Every operation takes constant time per entry that it touches.
 */
export class ReplyWindow {
  size = 0;
  keptBytes = 0;
  private free = NO_ENTRY;
  private words = new Int32Array(0);
  private buckets = new Int32Array(0);
  private slabs: Slab[] = [];
  private bucketBits = 0;
  private oldest = NO_ENTRY;
  private newest = NO_ENTRY;
  /** Entries older than this one have no kept reply left to drop. */
  private dropFrom = NO_ENTRY;
  private mark = 1;

  /**
   * @param onAbandoned The client no longer waits for this running call, and its entry is gone.
   * @param salt Odd and unknown to the peer, which could otherwise choose xids that share a bucket.
   */
  constructor(
    public floor: number,
    private readonly onAbandoned: (ticket: number) => void,
    private readonly salt: number,
  ) {
    this.reset();
  }

  /** The entries come before the floor, because a call may hang while the xids go half-way round. */
  stateOf(xid: number): RequestState {
    const entry = this.find(xid);
    if (entry === NO_ENTRY) return isAfter(xid, this.floor) ? 'NEW' : 'FORGOTTEN';
    if (this.words[entry + TICKET] !== ANSWERED) return 'INPROGRESS';
    return this.slabOf(entry) === NO_SLAB ? 'FORGOTTEN' : 'DONE';
  }

  /** Returns the entry of a call that is now in progress. It stays valid until it is removed or abandoned. */
  add(xid: number, ticket: number): number {
    if (this.free === NO_ENTRY) this.resize(this.buckets.length * 2);
    const { words, buckets, newest } = this;
    const entry = this.free;
    const bucket = this.bucketOf(xid);
    this.free = words[entry + CHAIN];
    words[entry + XID] = xid;
    words[entry + TICKET] = ticket;
    words[entry + CHAIN] = buckets[bucket];
    words[entry + OLDER] = newest;
    words[entry + NEWER] = NO_ENTRY;
    words[entry + MARK] = 0;
    buckets[bucket] = entry;
    if (newest === NO_ENTRY) this.oldest = entry;
    else words[newest + NEWER] = entry;
    this.size++;
    return (this.newest = entry);
  }

  /** Whether the entry is still that of this call. It is not once the call has been answered or abandoned. */
  isRunning(entry: number, ticket: number): boolean {
    return entry < this.words.length && this.words[entry + TICKET] === ticket;
  }

  xidOf(entry: number): number {
    return this.words[entry + XID];
  }

  /** Holds the slab until the entry is removed. */
  keep(entry: number, slab: Slab, start: number, end: number): void {
    const { words } = this;
    slab.refCount++;
    this.keptBytes += end - start;
    words[entry + TICKET] = ANSWERED;
    words[entry + START] = start;
    words[entry + END] = end;
    this.slabs[entry >> 3] = slab;
  }

  /** Keeps another reply for an xid that is `DONE`. */
  replace(xid: number, slab: Slab, start: number, end: number): void {
    const entry = this.find(xid);
    this.releaseReply(entry);
    this.keep(entry, slab, start, end);
  }

  /** The ticket of the running call with this xid, or a negative number. */
  ticketOf(xid: number): number {
    const entry = this.find(xid);
    return entry === NO_ENTRY ? ANSWERED : this.words[entry + TICKET];
  }

  /** The kept reply of an xid that is `DONE`. */
  replyOf(xid: number): { slab: Slab; start: number; end: number } {
    const entry = this.find(xid);
    return { slab: this.slabOf(entry), start: this.words[entry + START], end: this.words[entry + END] };
  }

  /** The xids that are `DONE`, oldest first. */
  *kept(): Iterable<number> {
    for (let entry = this.oldest; entry !== NO_ENTRY; entry = this.words[entry + NEWER]) {
      if (this.slabOf(entry) !== NO_SLAB) yield this.words[entry + XID];
    }
  }

  /** Removes the oldest entries, as far as the watermark covers them. */
  acknowledgeThrough(watermark: number): void {
    while (this.oldest !== NO_ENTRY && !isAfter(this.words[this.oldest + XID], watermark))
      this.settle(this.oldest);
  }

  /** Spares an entry from the next `acknowledgeOthers`. */
  spare(xid: number): void {
    const entry = this.find(xid);
    if (entry !== NO_ENTRY) this.words[entry + MARK] = this.mark;
  }

  /** Removes every entry that was not spared since the last time. */
  acknowledgeOthers(): void {
    for (let entry = this.oldest; entry !== NO_ENTRY;) {
      const newer = this.words[entry + NEWER];
      if (this.words[entry + MARK] !== this.mark) this.settle(entry);
      entry = newer;
    }
    this.mark = (this.mark % 0x3fffffff) + 1;
  }

  clear(): void {
    while (this.oldest !== NO_ENTRY) this.settle(this.oldest);
  }

  /** Lets go of one kept reply, an old one, which makes its xid `FORGOTTEN`. Returns false if none is kept. */
  dropReply(): boolean {
    if (this.keptBytes === 0) return false;
    let entry = this.dropFrom;
    while (entry === NO_ENTRY || this.slabOf(entry) === NO_SLAB) {
      entry = entry === NO_ENTRY ? this.oldest : this.words[entry + NEWER];
    }
    this.releaseReply(entry);
    this.dropFrom = entry;
    return true;
  }

  /** Removes the entries whose replies were dropped, apart from the `recent` newest, and raises the floor over them. */
  forgetDropped(recent: number): void {
    for (let entry = this.oldest, left = this.size - recent; left > 0; left--) {
      const { words } = this;
      const newer = words[entry + NEWER];
      if (words[entry + TICKET] === ANSWERED && this.slabOf(entry) === NO_SLAB) {
        if (isAfter(words[entry + XID], this.floor)) this.floor = words[entry + XID];
        this.remove(entry);
      }
      entry = newer;
    }
  }

  remove(entry: number): void {
    const { words, buckets } = this;
    const bucket = this.bucketOf(words[entry + XID]);
    if (buckets[bucket] === entry) {
      buckets[bucket] = words[entry + CHAIN];
    } else {
      let before = buckets[bucket];
      while (words[before + CHAIN] !== entry) before = words[before + CHAIN];
      words[before + CHAIN] = words[entry + CHAIN];
    }
    const older = words[entry + OLDER];
    const newer = words[entry + NEWER];
    if (older === NO_ENTRY) this.oldest = newer;
    else words[older + NEWER] = newer;
    if (newer === NO_ENTRY) this.newest = older;
    else words[newer + OLDER] = older;
    if (this.dropFrom === entry) this.dropFrom = newer;
    words[entry + TICKET] = ANSWERED;
    words[entry + CHAIN] = this.free;
    this.free = entry;
    this.size--;
    this.releaseReply(entry);
  }

  /** Gives back the memory of a window that is empty. */
  trim(): void {
    if (this.size === 0 && this.buckets.length > INITIAL_ENTRIES) this.reset();
  }

  private find(xid: number): number {
    if (this.size === 0) return NO_ENTRY;
    const { words } = this;
    let entry = this.buckets[this.bucketOf(xid)];
    while (entry !== NO_ENTRY && words[entry + XID] !== xid) entry = words[entry + CHAIN];
    return entry;
  }

  private settle(entry: number): void {
    const ticket = this.words[entry + TICKET];
    this.remove(entry);
    if (ticket !== ANSWERED) this.onAbandoned(ticket);
  }

  private slabOf(entry: number): Slab {
    return this.slabs[entry >> 3];
  }

  private releaseReply(entry: number): void {
    const slab = this.slabOf(entry);
    if (slab === NO_SLAB) return;
    this.slabs[entry >> 3] = NO_SLAB;
    this.keptBytes -= this.words[entry + END] - this.words[entry + START];
    slab.release();
  }

  /** Xids in sequence get buckets in sequence, which keeps a large window in the cache. */
  private bucketOf(xid: number): number {
    const bits = this.bucketBits;
    return (xid + (Math.imul(xid >>> bits, this.salt) >>> (32 - bits))) & ((1 << bits) - 1);
  }

  private reset(): void {
    this.words = new Int32Array(0);
    this.slabs = [];
    this.free = NO_ENTRY;
    this.resize(INITIAL_ENTRIES);
  }

  private resize(entries: number): void {
    const known = this.words.length;
    const words = new Int32Array(entries * WORDS);
    words.set(this.words);
    for (let entry = words.length - WORDS; entry >= known; entry -= WORDS) {
      words[entry + TICKET] = ANSWERED;
      words[entry + CHAIN] = this.free;
      this.free = entry;
      this.slabs.push(NO_SLAB);
    }
    this.words = words;
    this.buckets = new Int32Array(entries).fill(NO_ENTRY);
    this.bucketBits = Math.log2(entries) | 0;
    for (let entry = this.oldest; entry !== NO_ENTRY; entry = words[entry + NEWER]) {
      const bucket = this.bucketOf(words[entry + XID]);
      words[entry + CHAIN] = this.buckets[bucket];
      this.buckets[bucket] = entry;
    }
  }
}
