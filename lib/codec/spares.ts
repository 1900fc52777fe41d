import { Buffer } from 'node:buffer';

// Smaller buffers are cheap to allocate.
const LEAST_BYTES = 64 * 1024;
// So that a request's buffer also fits a reply of about its size.
const STEP_BYTES = 16 * 1024;
const KEPT_BYTES = 8 * 1024 * 1024;
// glibc gives free memory back to the kernel once there is twice as much as the largest block that it has freed,
// up to 32 MiB (see mallopt(3)). V8 frees 32 MiB of buffers at a time, and each page of those would then fault again.
const DECOY_BYTES = 30 * 1024 * 1024;
// The decoy lets each of glibc's arenas keep free memory for good, which only a high rate of allocation is worth.
const BURST_BYTES = 4 * DECOY_BYTES;
const BURST_MS = 2000;

const unzeroed = (length: number): Uint8Array => new Uint8Array(Buffer.allocUnsafeSlow(length).buffer);

/** Large buffers that are done with. Fresh ones cost more in page faults and collections than a call does. */
export class Spares {
  /** Oldest first. */
  private readonly kept: Uint8Array[] = [];
  private keptBytes = 0;
  private burstBytes = 0;
  private burstEndsAt = -Infinity;
  private decoyed = false;

  /** See `Platform.obtain`. */
  take(length: number): Uint8Array {
    if (length < LEAST_BYTES) return unzeroed(length);
    const size = Math.ceil(length / STEP_BYTES) * STEP_BYTES;
    const at = this.kept.findLastIndex((bytes) => bytes.length >= length && bytes.length <= size * 1.25);
    // The rest can be reached through `buffer`, and may hold another client's data.
    return (at < 0 ? this.allocate(size) : this.remove(at)).fill(0, length);
  }

  keep(bytes: Uint8Array): void {
    if (bytes.length < LEAST_BYTES || bytes.length > KEPT_BYTES) return;
    if (bytes.length !== bytes.buffer.byteLength) return;
    this.kept.push(bytes);
    this.keptBytes += bytes.length;
    while (this.keptBytes > KEPT_BYTES) this.remove(0);
  }

  private remove(at: number): Uint8Array {
    const [bytes] = this.kept.splice(at, 1);
    this.keptBytes -= bytes.length;
    return bytes;
  }

  private allocate(size: number): Uint8Array {
    if (!this.decoyed && this.completesBurst(size)) {
      this.decoyed = true;
      // Nothing touches it, so it takes no memory.
      unzeroed(DECOY_BYTES);
    }
    return unzeroed(size);
  }

  private completesBurst(size: number): boolean {
    const now = performance.now();
    if (now >= this.burstEndsAt) {
      this.burstEndsAt = now + BURST_MS;
      this.burstBytes = 0;
    }
    return (this.burstBytes += size) >= BURST_BYTES;
  }
}
