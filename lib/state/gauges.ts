const enum Counter {
  CACHED_BYTES,
  CACHED_KEYS,
  HITS,
  MISSES,
  COUNT,
}

// Handlers that wait beyond this many are not named, and so not blamed.
const TICKET_WORDS = 1024;

/**
 * What one shard writes in shared memory for the poll manager: the use of its cache, and which handlers are running.
 * When its thread dies, those are the ones that may have killed it.
 */
export class Gauges {
  private readonly counters: Float64Array;
  /** Tickets plus one: first that of the handler that has the thread, and then those of handlers that wait. */
  private readonly tickets: Int32Array;
  private readonly freeWords = Array.from({ length: TICKET_WORDS - 1 }, (_, at) => at + 1);

  constructor(readonly memory = new SharedArrayBuffer(Counter.COUNT * 8 + TICKET_WORDS * 4)) {
    this.counters = new Float64Array(memory, 0, Counter.COUNT);
    this.tickets = new Int32Array(memory, Counter.COUNT * 8);
  }

  get cache(): { bytes: number; keys: number; hits: number; misses: number } {
    const [bytes, keys, hits, misses] = this.counters;
    return { bytes, keys, hits, misses };
  }

  setCacheSize(bytes: number, keys: number): void {
    this.counters[Counter.CACHED_BYTES] = bytes;
    this.counters[Counter.CACHED_KEYS] = keys;
  }

  countLookup(isHit: boolean): void {
    this.counters[isHit ? Counter.HITS : Counter.MISSES]++;
  }

  enter(ticket: number): void {
    this.tickets[0] = ticket + 1;
  }

  leave(): void {
    this.tickets[0] = 0;
  }

  /** Returns what `endWait` takes. */
  beginWait(ticket: number): number | undefined {
    const word = this.freeWords.pop();
    if (word !== undefined) this.tickets[word] = ticket + 1;
    return word;
  }

  endWait(word: number | undefined): void {
    if (word === undefined) return;
    this.tickets[word] = 0;
    this.freeWords.push(word);
  }

  /** The tickets of the calls that may have killed the thread. */
  suspects(): Set<number> {
    const words = this.tickets[0] === 0 ? this.tickets : this.tickets.subarray(0, 1);
    return new Set(words.filter((word) => word !== 0).map((word) => word - 1));
  }

  /** The thread has ended. */
  reset(): void {
    this.tickets.fill(0);
    this.setCacheSize(0, 0);
  }
}
