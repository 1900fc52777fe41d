import { platform } from './platform.js';
import { EMPTY_REGION, type Region } from './region.js';
import { malformed, ValueError } from './value-error.js';

// Offsets may be shared, so a small payload can describe a huge value. Reading gets this many units per
// byte of payload. A byte of a string and a field cost one, which leaves room for shared strings and absent fields.
const UNITS_PER_BYTE = 16;
/**
 * The cost of each byte of an offset, a header or an item that becomes a value of its own. Those take far more
 * heap than payload, so sharing may no more than double their number.
 */
export const STRUCTURE_UNITS = UNITS_PER_BYTE / 2;
const SPARE_UNITS = 4096;
// A unit takes up to about three bytes of heap, in a list of empty buffers, so no payload fills half of the heap.
const HEAP_BYTES_PER_UNIT = 8;
// Smaller payloads are far from that bound on any heap, and skip it.
const LARGE_UNITS = 1 << 20;
// Up to here, building a string in JavaScript beats the call into the platform.
const LOOP_BYTES = 6;

/** The bounds and budgets of one payload that is being read. */
export class Reader {
  region = EMPTY_REGION;
  view = EMPTY_REGION.view;
  start = 0;
  end = 0;
  /** The next byte, in formats that are read in sequence. */
  position = 0;
  /** The vtable of the FlatBuffers table that was opened last. */
  vtable = 0;
  private borrowed = false;
  private inner: Reader | undefined = undefined;
  private unitsLeft = 0;
  private depthLeft = 0;
  private maxDepth = 0;

  /** A conversion may decode something else in the middle of a payload, so each payload borrows a reader. */
  static borrow(region: Region, start: number, end: number, maxDepth: number): Reader {
    let reader = outermost;
    while (reader.borrowed) reader = reader.inner ??= new Reader();
    reader.borrowed = true;
    if (reader.region !== region) reader.use(region);
    reader.start = reader.position = start;
    reader.end = end;
    const units = (end - start) * UNITS_PER_BYTE + SPARE_UNITS;
    reader.unitsLeft = units;
    if (units >= LARGE_UNITS)
      reader.unitsLeft = Math.min(units, Math.floor(platform.heapBytes / HEAP_BYTES_PER_UNIT));
    reader.depthLeft = reader.maxDepth = maxDepth;
    return reader;
  }

  giveBack(): void {
    this.borrowed = false;
    // The next payload is most often in the same region, but a large frame must not be kept alive.
    if (this.region.disposable) this.use(EMPTY_REGION);
  }

  use(region: Region): void {
    this.region = region;
    this.view = region.view;
  }

  spend(units: number): void {
    if ((this.unitsLeft -= units) < 0) {
      throw new ValueError(
        'it passes the limit on decoded size: far more than its payload, or too much for the heap',
        true,
      );
    }
  }

  enter(): void {
    if (--this.depthLeft < 0)
      throw new ValueError(`nested deeper than the limit maxDepth (${this.maxDepth})`, true);
  }

  leave(): void {
    this.depthLeft++;
  }

  /** The range must have been checked against `end`. */
  text(start: number, end: number): string {
    const { bytes } = this.region;
    if (end - start <= LOOP_BYTES) {
      let text = '';
      let at = start;
      while (at < end && bytes[at] < 0x80) text += String.fromCharCode(bytes[at++]);
      if (at === end) return text;
    }
    const text = platform.readUtf8(bytes, start, end);
    if (text === undefined) throw malformed('a string is not valid UTF-8');
    return text;
  }
}

const outermost = new Reader();
