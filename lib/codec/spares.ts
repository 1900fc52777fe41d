import { Buffer } from 'node:buffer';

// Smaller buffers are cheap to allocate.
const LEAST_BYTES = 64 * 1024;
// So that a request's buffer also fits a reply of about its size.
const STEP_BYTES = 16 * 1024;
const KEPT_BYTES = 8 * 1024 * 1024;

const unzeroed = (length: number): Uint8Array => new Uint8Array(Buffer.allocUnsafeSlow(length).buffer);

/** Large buffers that are done with. Fresh ones cost more in page faults and collections than a call does. */
export class Spares {
  /** Oldest first. */
  private readonly kept: Uint8Array[] = [];
  private keptBytes = 0;

  /** See `Platform.obtain`. */
  take(length: number): Uint8Array {
    if (length < LEAST_BYTES) return unzeroed(length);
    const size = Math.ceil(length / STEP_BYTES) * STEP_BYTES;
    const at = this.kept.findLastIndex((bytes) => bytes.length >= length && bytes.length <= size * 1.25);
    // The rest can be reached through `buffer`, and may hold another client's data.
    return (at < 0 ? unzeroed(size) : this.remove(at)).fill(0, length);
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
}
