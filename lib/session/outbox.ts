import { Region } from '../codec/region.js';
import { NO_SLAB, Slab, SlabStore } from './slabs.js';

export interface ByteSink {
  /**
   * Sends the chunks as one write. Returns true if it is done with their memory, and false if it keeps them.
   * @param returned A sink that keeps them may call this, later and once, when it no longer does.
   */
  write(chunks: Uint8Array[], returned?: () => void): boolean;
  /** Written, and not yet taken by the network. */
  readonly unsentBytes: number;
}

// Smaller writes are nearly always done at once, and are spared the cost of a callback.
const LOAN_BYTES = 256 * 1024;
// A smaller PDU is copied when it is sent again.
const SHARED_BYTES = 16 * 1024;

/**
 * The PDUs of one turn, waiting for one write. The same bytes serve as the copy that a retransmission or a
 * duplicate needs: whoever wants a PDU after the write holds its slab.
 */
export class Outbox extends SlabStore {
  /** Appended, and not yet written. */
  pendingBytes = 0;
  /** How much of what it has written the sink had not sent, at the last `observe`. */
  unsentBytes = 0;
  /** Rises whenever the sink is seen to have sent some of a backlog. */
  progress = 0;
  /** All that the sink had not sent then, which includes the bytes of other outboxes. */
  private sinkBytes = 0;
  /** The slabs to write. Most turns have only one, which then needs no list. */
  private first: Slab | undefined = undefined;
  private others: Slab[] | undefined = undefined;

  /** @param owner Woken by the first PDU since the last write, to call `flush`. */
  constructor(private readonly owner?: { scheduleEndTurn(): void }) {
    super();
  }

  /** As `add`, and the PDU goes out with the next write. */
  append(headerBytes: number, source: Region, start: number, end: number): number {
    const at = this.add(headerBytes, source, start, end);
    this.putInLine(headerBytes + end - start);
    return at;
  }

  /** Sends a PDU again that one of its slabs still has. */
  repeat(slab: Slab, start: number, end: number): void {
    if (end - start < SHARED_BYTES) return void this.append(0, slab.region, start, end);
    // The write shares the slab's memory, which is therefore left to the collector.
    slab.loans++;
    this.slab = new Slab(new Region(slab.region.bytes.subarray(start, end)));
    this.slab.used = end - start;
    this.putInLine(end - start);
  }

  /** Without a sink, the pending PDUs are dropped. */
  flush(sink: ByteSink | undefined): void {
    if (this.sinkBytes > 0) this.observe(sink);
    if (this.first === undefined) return;
    this.unsentBytes += this.pendingBytes;
    this.write(this.first, sink);
    this.observe(sink);
  }

  /** Brings `unsentBytes` and `progress` up to date. */
  observe(sink: ByteSink | undefined): void {
    const sinkBytes = sink?.unsentBytes ?? 0;
    if (sinkBytes < this.sinkBytes) this.progress++;
    this.sinkBytes = sinkBytes;
    this.unsentBytes = Math.min(this.unsentBytes, sinkBytes);
  }

  /** The present slab has got this many more bytes for the next write. */
  private putInLine(bytes: number): void {
    const { slab } = this;
    this.pendingBytes += bytes;
    if (slab.pending) return;
    slab.pending = true;
    slab.refCount++;
    if (this.first !== undefined) return void (this.others ??= []).push(slab);
    this.first = slab;
    this.owner?.scheduleEndTurn();
  }

  private write(first: Slab, sink: ByteSink | undefined): void {
    const { others, pendingBytes } = this;
    // A sink in memory may answer inside `write`, so the list is emptied first.
    this.first = this.others = undefined;
    this.pendingBytes = 0;
    const slabs = others === undefined ? [first] : [first, ...others];
    const chunks = slabs.map(takeUnwritten);
    const returned = pendingBytes < LOAN_BYTES ? undefined : returnerOf(slabs);
    const done = sink?.write(chunks, returned) ?? true;
    // A slab from `repeat` has no store to let go of it.
    if (this.slab.store === undefined) this.slab = NO_SLAB;
    while (done && slabs.length > 0) slabs.pop()!.release();
    for (let at = 0; at < slabs.length; at++) {
      slabs[at].loans++;
      slabs[at].release();
    }
  }
}

function takeUnwritten(slab: Slab): Uint8Array {
  const chunk = slab.region.bytes.subarray(slab.written, slab.used);
  slab.written = slab.used;
  slab.pending = false;
  return chunk;
}

/** After a write that was done at once, the list is empty. */
function returnerOf(slabs: Slab[]): () => void {
  return () => slabs.forEach((slab) => slab.returned());
}
