import { platform } from './platform.js';
import { EMPTY_REGION, type Region } from './region.js';
import { malformed, ValueError } from './value-error.js';

// Offsets may be shared, so a small payload can describe a huge value. Reading gets this many units (a byte
// of a string, an item, a field) per byte of payload. Our own payloads never need more than one.
const UNITS_PER_BYTE = 16;
const SPARE_UNITS = 4096;
// Up to here, building a string in JavaScript beats the call into the platform.
const LOOP_BYTES = 6;

const idle: Reader[] = [];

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
  private unitsLeft = 0;
  private depthLeft = 0;
  private maxDepth = 0;

  /** A conversion may decode something else in the middle of a payload, so each payload borrows a reader. */
  static borrow(region: Region, start: number, end: number, maxDepth: number): Reader {
    const reader = idle.pop() ?? new Reader();
    reader.region = region;
    reader.view = region.view;
    reader.start = reader.position = start;
    reader.end = end;
    reader.unitsLeft = Math.min((end - start) * UNITS_PER_BYTE + SPARE_UNITS, 0x7fffffff);
    reader.depthLeft = reader.maxDepth = maxDepth;
    return reader;
  }

  giveBack(): void {
    this.region = EMPTY_REGION;
    this.view = EMPTY_REGION.view;
    idle.push(this);
  }

  spend(units: number): void {
    if ((this.unitsLeft -= units) < 0) {
      throw new ValueError(`it decodes to over ${UNITS_PER_BYTE} times the size of its payload`, true);
    }
  }

  enter(): void {
    if (--this.depthLeft < 0) throw new ValueError(`nested deeper than the limit maxDepth (${this.maxDepth})`, true);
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
