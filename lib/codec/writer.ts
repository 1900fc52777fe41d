import { platform } from './platform.js';
import { Region } from './region.js';
import { expected, ValueError } from './value-error.js';

/** A payload starts here, so that a large one can get its header in place and be sent without a copy. */
export const PAYLOAD_START = 32;

const STANDARD_BYTES = 64 * 1024;
// Longer strings are faster through the platform than through a loop.
const LOOP_CHARACTERS = 32;

export interface CodecLimits {
  readonly maxFrameBytes: number;
  readonly maxDepth: number;
}

/**
 * A preallocated buffer that one payload at a time is written into. It holds the bytes of earlier payloads,
 * so whoever reserves a byte must write it.
 */
export class Writer {
  private readonly standard = new Region(new Uint8Array(STANDARD_BYTES));
  private borrowed = false;
  /** For a payload that is written in the middle of this one. */
  private inner: Writer | undefined = undefined;
  region = this.standard;
  view = this.standard.view;
  end = PAYLOAD_START;
  /** Tells this payload from the writer's others, so that its tables can share a vtable. */
  payloadId = 0;
  /** How far `end` may go in `region`: to its last byte, or to the frame limit if that comes first. */
  private capacity = 0;
  private depthLeft = 0;
  private maxFrameBytes = 0;
  private maxDepth = 0;

  /** A getter or a conversion may make a call in the middle of a payload, so each payload borrows a writer. */
  static borrow(limits: CodecLimits): Writer {
    let writer = outermost;
    while (writer.borrowed) writer = writer.inner ??= new Writer();
    writer.borrowed = true;
    writer.maxFrameBytes = limits.maxFrameBytes;
    writer.maxDepth = limits.maxDepth;
    writer.restart();
    return writer;
  }

  /** Discards what was written. */
  restart(): void {
    this.shrink();
    this.end = PAYLOAD_START;
    this.payloadId++;
    this.capacity = this.maxFrameBytes < STANDARD_BYTES ? this.maxFrameBytes : STANDARD_BYTES;
    this.depthLeft = this.maxDepth;
  }

  /** Afterwards `region` must not be read, unless it is disposable: that one belongs to whoever took it. */
  giveBack(): void {
    this.shrink();
    this.borrowed = false;
  }

  /** Returns the position of `size` new bytes. It may replace `region` and `view`. */
  reserve(size: number): number {
    const at = this.end;
    if (at + size > this.capacity) this.grow(at + size, at + size);
    this.end = at + size;
    return at;
  }

  /** Pads with zeros until `end + offset` is a multiple of `alignment`. */
  align(alignment: number, offset = 0): void {
    const padding = -(this.end + offset) & (alignment - 1);
    if (padding === 0) return;
    for (let at = this.reserve(padding); at < this.end; at++) this.region.bytes[at] = 0;
  }

  enter(): void {
    if (--this.depthLeft < 0) {
      const limit = `the limit maxDepth (${this.maxDepth})`;
      throw new ValueError(`nested deeper than ${limit}, or it contains itself`, true);
    }
  }

  leave(): void {
    this.depthLeft++;
  }

  appendBytes(bytes: Uint8Array): void {
    const at = this.reserve(bytes.length);
    this.region.bytes.set(bytes, at);
  }

  /** Appends what must not be lost, whatever the limit. Whoever sends the frame checks its size. */
  appendTrailer(bytes: Uint8Array): void {
    this.maxFrameBytes = 2 ** 31 - 1;
    this.appendBytes(bytes);
  }

  /** Appends a string as UTF-8, and returns its size. */
  appendText(text: unknown): number {
    if (typeof text !== 'string') throw expected('a string', text);
    const at = this.end;
    if (text.length <= LOOP_CHARACTERS && at + text.length <= this.capacity) {
      const { bytes } = this.region;
      let all = 0;
      for (let index = 0; index < text.length; index++) all |= bytes[at + index] = text.charCodeAt(index);
      if (all < 0x80) {
        this.end = at + text.length;
        return text.length;
      }
    }
    const bound = at + platform.utf8Bound(text);
    if (bound > this.region.bytes.length) this.grow(at + text.length, bound);
    const size = platform.writeUtf8(this.region.bytes, at, text);
    if (size !== text.length && !text.isWellFormed()) {
      throw new ValueError('the string has a lone surrogate, which UTF-8 cannot carry');
    }
    if (at + size > this.maxFrameBytes) throw this.tooLarge();
    this.end = at + size;
    return size;
  }

  private shrink(): void {
    if (this.region === this.standard) return;
    this.region = this.standard;
    this.view = this.standard.view;
  }

  /** @param wanted The room to make. It is more than `needed` for a string, whose size is not yet known. */
  private grow(needed: number, wanted: number): void {
    if (needed > this.maxFrameBytes) throw this.tooLarge();
    // The slack takes the padding and small fields that follow one large value.
    const size = Math.max(wanted + 1024, this.region.bytes.length * 2);
    const larger = new Region(platform.obtain(size), true);
    larger.bytes.set(this.region.bytes.subarray(0, this.end));
    this.region = larger;
    this.view = larger.view;
    this.capacity = Math.min(larger.bytes.length, this.maxFrameBytes);
  }

  private tooLarge(): ValueError {
    return new ValueError(`larger than the limit maxFrameBytes (${this.maxFrameBytes})`, true);
  }
}

const outermost = new Writer();
