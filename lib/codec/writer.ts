import { platform } from './platform.js';
import { Region } from './region.js';
import { expected, ValueError } from './value-error.js';

/** A payload starts here, so that a large one can get its header in place and be sent without a copy. */
export const PAYLOAD_START = 32;

const INITIAL_BYTES = 64 * 1024;
// Longer strings are faster through the platform than through a loop.
const MAX_LOOP_CHARACTERS = 32;

export interface CodecLimits {
  readonly maxFrameBytes: number;
  readonly maxDepth: number;
}

export function tooDeep(maxDepth: number): ValueError {
  return new ValueError(`nested deeper than the limit maxDepth (${maxDepth}), or it contains itself`, true);
}

/**
 * A preallocated buffer that one payload at a time is written into. It holds the bytes of earlier payloads,
 * so whoever reserves a byte must write it.
 */
export class Writer {
  private readonly initial = new Region(new Uint8Array(INITIAL_BYTES));
  private borrowed = false;
  /** The writer to lend while this one is borrowed. */
  private nested: Writer | undefined = undefined;
  region = this.initial;
  view = this.initial.view;
  end = PAYLOAD_START;
  /** Changes with each payload, so that a `TableLayout` knows whether its vtable is already in this one. */
  payloadId = 0;
  /** How far `end` may go in `region`: to its last byte, or to the frame limit if that comes first. */
  private capacity = 0;
  private depthLeft = 0;
  maxFrameBytes = 0;
  maxDepth = 0;

  /**
   * Lends an empty writer until `giveBack`. One shared writer would not do: a getter or a `t.custom` conversion may
   * make a call while a payload is half written.
   */
  static borrow(limits: CodecLimits): Writer {
    let writer = firstWriter;
    while (writer.borrowed) writer = writer.nested ??= new Writer();
    writer.borrowed = true;
    writer.maxFrameBytes = limits.maxFrameBytes;
    writer.maxDepth = limits.maxDepth;
    writer.restart();
    return writer;
  }

  /** Discards what was written. */
  restart(): void {
    this.useInitialBuffer();
    this.end = PAYLOAD_START;
    this.payloadId++;
    this.capacity = this.maxFrameBytes < INITIAL_BYTES ? this.maxFrameBytes : INITIAL_BYTES;
    this.depthLeft = this.maxDepth;
  }

  /** Ends the loan. Afterwards only whoever has claimed `region` may read it. */
  giveBack(): void {
    this.useInitialBuffer();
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

  /** Counts one level of nesting against `maxDepth`. Pair it with `leave`. */
  enter(): void {
    if (--this.depthLeft < 0) throw tooDeep(this.maxDepth);
  }

  leave(): void {
    this.depthLeft++;
  }

  appendBytes(bytes: Uint8Array): void {
    const at = this.reserve(bytes.length);
    this.region.bytes.set(bytes, at);
  }

  /** Appends bytes after the payload without checking `maxFrameBytes`. Whoever sends the frame checks its size. */
  appendTrailer(bytes: Uint8Array): void {
    this.maxFrameBytes = 2 ** 31 - 1;
    this.appendBytes(bytes);
  }

  /** Appends a string as UTF-8, and returns its size. */
  appendText(text: unknown): number {
    if (typeof text !== 'string') throw expected('a string', text);
    const at = this.end;
    if (text.length <= MAX_LOOP_CHARACTERS && at + text.length <= this.capacity) {
      const { bytes } = this.region;
      let allBits = 0;
      for (let index = 0; index < text.length; index++) allBits |= bytes[at + index] = text.charCodeAt(index);
      if (allBits < 0x80) {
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

  private useInitialBuffer(): void {
    if (this.region !== this.initial) this.use(this.initial);
  }

  private use(region: Region): void {
    this.region.recycle();
    this.region = region;
    this.view = region.view;
  }

  /** @param wanted The room to make. It is more than `needed` for a string, whose size is not yet known. */
  private grow(needed: number, wanted: number): void {
    if (needed > this.maxFrameBytes) throw this.tooLarge();
    // A value that is most of its payload gets a buffer of its size, with a KiB for the padding and small fields after it.
    const isBulk = wanted > 2 * this.end;
    const size = Math.max(wanted + 1024, isBulk ? 0 : this.region.bytes.length * 2);
    const larger = new Region(platform.obtain(size), true);
    larger.bytes.set(this.region.bytes.subarray(0, this.end));
    this.use(larger);
    this.capacity = Math.min(larger.bytes.length, this.maxFrameBytes);
  }

  tooLarge(): ValueError {
    return new ValueError(`larger than the limit maxFrameBytes (${this.maxFrameBytes})`, true);
  }
}

const firstWriter = new Writer();
