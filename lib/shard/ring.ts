import { align8, Region } from '../codec/region.js';

// The two cursors have a cache line each. They count bytes, and wrap with 32 bits.
const WRITTEN = 0;
const READ = 16;
const WANTS_ROOM = 17;
const CONTROL_BYTES = 128;

/** In place of a record's size: the rest of the ring is unused, and the record is at the start. */
const WRAP = 0;

/** A queue of records in shared memory, from one thread to one other. A record starts with its size. */
class Ring {
  readonly region: Region;
  readonly floats: Float64Array;
  protected readonly control: Int32Array;
  protected readonly capacity: number;

  constructor(memory: SharedArrayBuffer) {
    this.control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.region = new Region(new Uint8Array(memory, CONTROL_BYTES));
    this.floats = new Float64Array(memory, CONTROL_BYTES);
    this.capacity = this.region.bytes.length;
  }
}

/** @param capacity A power of two, at least twice the largest record. */
export function ringMemory(capacity: number): SharedArrayBuffer {
  return new SharedArrayBuffer(CONTROL_BYTES + capacity);
}

export class RingWriter extends Ring {
  private written = 0;
  /** The reader's cursor as last seen. It is loaded again only when the ring looks full. */
  private read = 0;

  get hasUnread(): boolean {
    return Atomics.load(this.control, READ) !== this.written;
  }

  /** Where the record that was reserved last ends. */
  get cursor(): number {
    return this.written;
  }

  /** Whether the record that ends at `cursor` is certain not to have been overwritten. */
  isUnreleased(cursor: number): boolean {
    return ((cursor - this.read) | 0) > 0;
  }

  /** If there is none, the reader is asked to say when there is. */
  hasRoom(size: number): boolean {
    size = align8(size);
    const needed = this.skippedBefore(size) + size;
    return this.fits(needed) || this.awaitRoom(needed);
  }

  /** Returns where a record of `size` goes, or -1 if there is no room. The reader sees it after `publish`. */
  reserve(size: number): number {
    if (!this.hasRoom(size)) return -1;
    size = align8(size);
    const at = this.written & (this.capacity - 1);
    const skipped = this.skippedBefore(size);
    const { words } = this.region;
    if (skipped > 0) words[at >> 2] = WRAP;
    const start = skipped > 0 ? 0 : at;
    words[start >> 2] = size;
    this.written = (this.written + skipped + size) | 0;
    return start;
  }

  publish(): void {
    Atomics.store(this.control, WRITTEN, this.written);
  }

  private skippedBefore(size: number): number {
    const toEnd = this.capacity - (this.written & (this.capacity - 1));
    return size > toEnd ? toEnd : 0;
  }

  private fits(size: number): boolean {
    return ((this.written - this.read) | 0) + size <= this.capacity;
  }

  private awaitRoom(size: number): boolean {
    this.read = Atomics.load(this.control, READ);
    if (this.fits(size)) return true;
    // The flag goes up before the last look, so the reader either has made room or will see the flag.
    Atomics.store(this.control, WANTS_ROOM, 1);
    this.read = Atomics.load(this.control, READ);
    return this.fits(size);
  }
}

export class RingReader extends Ring {
  private read = 0;
  private written = 0;

  /** Returns where the next record is, or -1. It stays valid until `release`. */
  next(): number {
    if (this.read === this.written) {
      this.written = Atomics.load(this.control, WRITTEN);
      if (this.read === this.written) return -1;
    }
    const { words } = this.region;
    let at = this.read & (this.capacity - 1);
    if (words[at >> 2] === WRAP) {
      this.read = (this.read + this.capacity - at) | 0;
      at = 0;
    }
    this.read = (this.read + words[at >> 2]) | 0;
    return at;
  }

  /** Gives the records read so far back to the writer. Returns true if it is waiting for that. */
  release(): boolean {
    Atomics.store(this.control, READ, this.read);
    return (
      Atomics.load(this.control, WANTS_ROOM) === 1 && Atomics.exchange(this.control, WANTS_ROOM, 0) === 1
    );
  }
}
