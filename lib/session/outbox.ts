import type { Region } from '../codec/region.js';
import { type Slab, SlabStore } from './slabs.js';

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

/**
 * The PDUs of one turn, waiting for one write. The same bytes serve as the copy that a retransmission or a
 * duplicate needs: whoever wants a PDU after the write holds its slab.
 */
export class Outbox extends SlabStore {
  /** Appended, and not yet written. */
  pendingBytes = 0;
  /** What the sink had not yet sent after the last `flush`. */
  unsentBytes = 0;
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
    const { slab } = this;
    if (!slab.pending) {
      slab.pending = true;
      slab.refCount++;
      if (this.first !== undefined) (this.others ??= []).push(slab);
      else {
        this.first = slab;
        this.owner?.scheduleEndTurn();
      }
    }
    this.pendingBytes += headerBytes + end - start;
    return at;
  }

  /** Without a sink, the pending PDUs are dropped. */
  flush(sink: ByteSink | undefined): void {
    if (this.first !== undefined) this.write(this.first, sink);
    this.unsentBytes = sink?.unsentBytes ?? 0;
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
