import type { Region } from '../codec/region.js';
import { type Slab, SlabStore } from './slabs.js';

export interface ByteSink {
  /**
   * Sends the chunks as one write. Returns true if it is done with their memory, and false if it keeps them.
   */
  write(chunks: Uint8Array[]): boolean;
  /** Written, and not yet taken by the network. */
  readonly unsentBytes: number;
}

/**
 * The PDUs of one turn, waiting for one write. The same bytes serve as the copy that a retransmission or a
 * duplicate needs: whoever wants a PDU after the write holds its slab.
 */
export class Outbox extends SlabStore {
  pendingBytes = 0;
  private readonly line: Slab[] = [];

  /** @param onFirst Called for the first PDU since the last write, to have `flush` called. */
  constructor(private readonly onFirst: () => void) {
    super();
  }

  /** As `add`, and the PDU goes out with the next write. */
  append(headerBytes: number, source: Region, start: number, end: number): number {
    const at = this.add(headerBytes, source, start, end);
    const { slab } = this;
    if (!slab.pending) {
      slab.pending = true;
      slab.holds++;
      if (this.line.push(slab) === 1) this.onFirst();
    }
    this.pendingBytes += headerBytes + end - start;
    return at;
  }

  /** Without a sink, the pending PDUs are dropped. */
  flush(sink: ByteSink | undefined): void {
    if (this.line.length === 0) return;
    // A sink in memory may answer inside `write`, so the line is emptied first.
    const slabs = this.line.splice(0);
    const chunks: Uint8Array[] = [];
    for (const slab of slabs) {
      chunks.push(slab.region.bytes.subarray(slab.written, slab.used));
      slab.written = slab.used;
      slab.pending = false;
    }
    this.pendingBytes = 0;
    const done = sink?.write(chunks) ?? true;
    for (const slab of slabs) {
      if (!done) slab.reusable = false;
      slab.release();
    }
  }
}
