import { Buffer } from 'node:buffer';

// Smaller buffers are cheap to allocate.
const MIN_POOLED_BYTES = 64 * 1024;
// Sizes are rounded up to a multiple of this, so that a request's buffer also fits a reply of about its size.
const SIZE_STEP_BYTES = 4 * 1024;
const MAX_POOL_BYTES = 8 * 1024 * 1024;

const allocateUnzeroed = (length: number): Uint8Array =>
  new Uint8Array(Buffer.allocUnsafeSlow(length).buffer);

/** Keeps large buffers for reuse. Allocating one costs more in page faults and garbage collection than a call does. */
export class BufferPool {
  /** Oldest first. */
  private readonly free: Uint8Array[] = [];
  private freeBytes = 0;

  /** See `Platform.obtain`. */
  obtain(length: number): Uint8Array {
    if (length < MIN_POOLED_BYTES) return allocateUnzeroed(length);
    const size = Math.ceil(length / SIZE_STEP_BYTES) * SIZE_STEP_BYTES;
    const at = this.free.findLastIndex((bytes) => bytes.length >= length && bytes.length <= size * 1.25);
    // Zero the bytes past `length`: user code can reach them through `.buffer`, and they may be another client's.
    return (at < 0 ? allocateUnzeroed(size) : this.remove(at)).fill(0, length);
  }

  /** See `Platform.recycle`. A view of a part of a buffer is ignored, because the rest may be in use. */
  recycle(bytes: Uint8Array): void {
    if (bytes.length < MIN_POOLED_BYTES || bytes.length > MAX_POOL_BYTES) return;
    if (bytes.length !== bytes.buffer.byteLength) return;
    this.free.push(bytes);
    this.freeBytes += bytes.length;
    while (this.freeBytes > MAX_POOL_BYTES) this.remove(0);
  }

  private remove(at: number): Uint8Array {
    const [bytes] = this.free.splice(at, 1);
    this.freeBytes -= bytes.length;
    return bytes;
  }
}
