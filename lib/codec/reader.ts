import { platform } from './platform.js';
import { EMPTY_REGION, type Region } from './region.js';
import { malformed, ValueError } from './value-error.js';

// Many offsets may point at the same bytes, so a small payload can describe a huge value. Decoding therefore has a
// budget of this many units per byte of payload. A field or a byte of a string costs one unit, which leaves room for
// shared strings and absent fields.
const UNITS_PER_BYTE = 16;
/**
 * The cost of each byte of an offset, a header or an item that becomes a value of its own. Those take far more
 * heap than payload, so sharing may no more than double their number.
 */
export const STRUCTURE_UNITS = UNITS_PER_BYTE / 2;
// Added to every payload's budget, however small the payload.
const BASE_UNITS = 4096;
// The heap's size caps the budget too. At worst, in a list of empty buffers, a unit takes about three bytes of heap,
// so no payload fills half of it.
const HEAP_BYTES_PER_UNIT = 8;
// A smaller budget is far below that cap on any heap, so the cap is not computed.
const MIN_HEAP_BOUND_UNITS = 1 << 20;
// Up to this size, building an ASCII string in JavaScript beats the call into the platform.
const MAX_LOOP_BYTES = 24;
/** By length, the arguments of `String.fromCharCode`. */
const CHARACTER_CODES = Array.from({ length: MAX_LOOP_BYTES + 1 }, (_, length) =>
  Array.from({ length }, () => 0),
);

/** The state of decoding one payload: its bounds, and what is left of the limits on depth and decoded size. */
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
  private nested: Reader | undefined = undefined;
  private unitsLeft = 0;
  private depthLeft = 0;
  private maxDepth = 0;

  /**
   * Lends a reader until `giveBack`. One shared reader would not do: a `t.custom` conversion may decode another
   * payload.
   */
  static borrow(region: Region, start: number, end: number, maxDepth: number): Reader {
    let reader = firstReader;
    while (reader.borrowed) reader = reader.nested ??= new Reader();
    reader.borrowed = true;
    if (reader.region !== region) reader.use(region);
    reader.start = reader.position = start;
    reader.end = end;
    const units = (end - start) * UNITS_PER_BYTE + BASE_UNITS;
    reader.unitsLeft = units;
    if (units >= MIN_HEAP_BOUND_UNITS)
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

  /** Takes from the budget for the decoded size, and throws when that runs out. */
  spend(units: number): void {
    if ((this.unitsLeft -= units) < 0) {
      throw new ValueError(
        'it passes the limit on decoded size: far more than its payload, or too much for the heap',
        true,
      );
    }
  }

  /** Adds to the budget, for a format in which some values take no bytes. */
  allow(units: number): void {
    this.unitsLeft += units;
  }

  /** Counts one level of nesting against `maxDepth`. Pair it with `leave`. */
  enter(): void {
    if (--this.depthLeft < 0)
      throw new ValueError(`nested deeper than the limit maxDepth (${this.maxDepth})`, true);
  }

  leave(): void {
    this.depthLeft++;
  }

  /** Decodes UTF-8. The caller has checked that the range lies inside the payload. */
  text(start: number, end: number): string {
    const { bytes } = this.region;
    if (end - start <= MAX_LOOP_BYTES) {
      const codes = CHARACTER_CODES[end - start];
      let allBits = 0;
      for (let index = 0; index < codes.length; index++) allBits |= codes[index] = bytes[start + index];
      if (allBits < 0x80) return String.fromCharCode(...codes);
    }
    const text = platform.readUtf8(bytes, start, end);
    if (text === undefined) throw malformed('a string is not valid UTF-8');
    return text;
  }
}

const firstReader = new Reader();
