import { platform } from '../codec/platform.js';
import { copy, EMPTY_REGION, Region } from '../codec/region.js';

// A quiet client takes the small size, so that ten thousand of them fit in little memory.
const SMALL_BYTES = 2 * 1024;
const LARGE_BYTES = 128 * 1024;
// Free slabs kept per thread: 2 MiB of the small size and 4 MiB of the large. The objects are reused with their memory,
// because the collector would have to note, and visit, each old session that points at a new one.
const freeSmall = { slabs: [] as Slab[], most: 1024 };
const freeLarge = { slabs: [] as Slab[], most: 32 };

/** A buffer of messages laid end to end. It is reused once nothing holds it. */
export class Slab {
  /** How many owners need these bytes. */
  refCount = 0;
  used = 0;
  /** Where the bytes that an outbox has not yet written start. */
  written = 0;
  /** Whether an outbox has it in line for its next write. */
  pending = false;

  /** The writes that may still read the bytes. If one never says that it is done, the collector frees them. */
  loans = 0;

  /** A slab without a store is never recycled. */
  store: SlabStore | undefined = undefined;

  /** @param memory What is reused afterwards: `region`, or the whole of which that is a part. */
  constructor(
    readonly region: Region,
    private readonly memory = region,
  ) {}

  release(): void {
    if (--this.refCount > 0) return;
    this.store?.reclaim(this);
    this.recycle();
  }

  returned(): void {
    this.loans--;
    this.recycle();
  }

  private recycle(): void {
    const { memory } = this;
    if (this.refCount > 0 || this.loans > 0 || this.store === undefined) return;
    this.store = undefined;
    this.used = this.written = 0;
    if (memory.disposable) return platform.recycle(memory.bytes);
    const free = memory.bytes.length === SMALL_BYTES ? freeSmall : freeLarge;
    if (free.slabs.length < free.most) free.slabs.push(this);
  }
}

export const NO_SLAB = new Slab(EMPTY_REGION);

/** A slab for one message that will outlive its neighbours. Its `refCount` is 1. */
export function privateSlab(source: Region, start: number, end: number): Slab {
  const slab = new Slab(new Region(platform.allocate(end - start)));
  copy(source, start, end, slab.region, 0);
  slab.refCount = 1;
  return slab;
}

/** Keeps copies of messages without an allocation for each. */
export class SlabStore {
  /** The slab of the message that was added last. Hold it to keep that message. */
  slab = NO_SLAB;
  /** The memory of all its slabs, which is what one small message that is held too long really costs. */
  heldBytes = 0;
  private usesLargeSlabs = false;

  /** @param isCompact It uses only small slabs, so a message that stays for long pins little. A larger one gets its own. */
  constructor(private isCompact = false) {}

  /**
   * Adds `headerBytes` for the caller to fill, then the payload, and returns where the header starts in `slab`.
   * A large payload in a disposable region is taken over instead, with the bytes before it.
   */
  add(headerBytes: number, source: Region, start: number, end: number): number {
    const size = headerBytes + end - start;
    if (size > LARGE_BYTES / 2 && start >= headerBytes && source.claim()) {
      const slab = this.open(new Slab(new Region(source.bytes.subarray(0, end)), source));
      slab.written = start - headerBytes;
      slab.used = end;
      return start - headerBytes;
    }
    let { slab } = this;
    if (slab.used + size > slab.region.bytes.length) slab = this.replace(size);
    const at = slab.used;
    slab.used = at + size;
    copy(source, start, end, slab.region, at + headerBytes);
    return at;
  }

  /** What `task` adds goes into new slabs, as in a compact store. */
  compactly(task: () => void): void {
    const { isCompact } = this;
    this.isCompact = true;
    this.slab = NO_SLAB;
    task();
    this.isCompact = isCompact;
  }

  reclaim(slab: Slab): void {
    this.heldBytes -= slab.region.bytes.length;
    if (slab === this.slab) {
      this.slab = NO_SLAB;
      this.usesLargeSlabs = slab.used > SMALL_BYTES;
    }
  }

  private replace(needed: number): Slab {
    if (needed > (this.isCompact ? SMALL_BYTES : LARGE_BYTES)) {
      const memory = new Region(platform.obtain(needed), true);
      return this.open(new Slab(new Region(memory.bytes.subarray(0, needed)), memory));
    }
    if (this.slab !== NO_SLAB || needed > SMALL_BYTES) this.usesLargeSlabs = true;
    const [free, size] =
      this.usesLargeSlabs && !this.isCompact ? [freeLarge, LARGE_BYTES] : [freeSmall, SMALL_BYTES];
    return this.open(free.slabs.pop() ?? new Slab(new Region(platform.allocate(size))));
  }

  private open(slab: Slab): Slab {
    this.heldBytes += slab.region.bytes.length;
    slab.store = this;
    return (this.slab = slab);
  }
}
