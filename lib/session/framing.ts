import { platform } from '../codec/platform.js';
import { copy, Region } from '../codec/region.js';
import { foreignProtocolOf } from './foreign-protocol.js';
import { Intake } from './messages.js';

/** The peer broke the protocol, and its connection must close. */
export class ProtocolError extends Error {}

export interface FrameSink {
  /**
   * One whole PDU, its length included. Unless `region` is claimed, the bytes are valid only until this
   * returns. Returns false to hear of no more.
   */
  onFrame(region: Region, start: number, end: number): boolean;
}

/** Decides whether a reader may have the memory for a large frame that arrives in pieces. */
export interface FrameMemory {
  /**
   * False has the frame discarded. After true, `release` follows when the frame is whole.
   * @param isRequest Only a request may be discarded, because it can be refused.
   */
  reserve(bytes: number, isRequest: boolean): boolean;
  release(): void;
}

const LENGTH_BYTES = 4;
// What is kept of a frame that is discarded: the header of a request, in either dialect.
const HEAD_BYTES = 32;
// A busy connection splits a frame at the end of most reads, so small ones share a buffer.
const JOIN_BYTES = 4096;
// More than a byte, or a trickle could hold a frame's buffer for ever.
const PROGRESS_BYTES = 64 * 1024;

/** Cuts a byte stream into PDUs. A split one is copied once, into a buffer of its final size. */
export abstract class FrameReader implements FrameSink {
  /** Set whenever bytes come, for its owner to clear. */
  heard = false;
  /** Rises when it begins to collect a split frame, and with each `PROGRESS_BYTES` of one. */
  progress = 0;
  /** Whether `maxBytes` is the option `maxFrameBytes`, and not a limit of the protocol. */
  maxIsOption = false;
  /** Without it, every frame is taken. */
  memory: FrameMemory | undefined = undefined;
  /** Of the frame that is being collected or handed over. */
  intake = Intake.PLAIN;
  private length = 0;
  private lengthBytes = 0;
  private partial: Region | undefined = undefined;
  private filled = 0;
  private joinBuffer: Region | undefined = undefined;

  /** @param aligned Each PDU is to be read through `region.words`, so one that is not aligned is copied. */
  constructor(
    private readonly minBytes: number,
    public maxBytes: number,
    private readonly aligned: boolean,
  ) {}

  abstract onFrame(region: Region, start: number, end: number): boolean;

  /** Whether the frame that begins `head` is a request. */
  protected abstract isRequest(head: Region): boolean;

  get midFrame(): boolean {
    return this.lengthBytes > 0;
  }

  /** Gives up memory that only a busy connection needs. */
  trim(): void {
    this.joinBuffer = undefined;
  }

  /** Gives up the reserved memory of the frame that is arriving. Only its header is handed over. */
  discard(): void {
    if (this.intake !== Intake.RESERVED || this.partial === undefined) return;
    const head = this.obtainJoinBuffer();
    copy(this.partial, 0, HEAD_BYTES, head, 0);
    this.partial = head;
    this.intake = Intake.DISCARDED;
    this.memory!.release();
  }

  /** Throws `ProtocolError` on a length out of bounds, before it buffers anything. */
  push(region: Region, start: number, end: number): void {
    const { view } = region;
    this.heard = true;
    const oddBits = !this.aligned ? 0 : 3;
    const usable = !this.aligned || region.words.length > 0;
    while (start < end) {
      if (this.lengthBytes === 0 && end - start >= LENGTH_BYTES && (start & oddBits) === 0 && usable) {
        const size = this.checked(view.getUint32(start));
        if (size <= end - start) {
          if (!this.onFrame(region, start, start + size)) return;
          start += size;
          continue;
        }
      }
      start = this.collect(region, start, end);
      const { partial, length } = this;
      if (partial === undefined || this.filled < length) continue;
      this.partial = undefined;
      this.length = this.lengthBytes = 0;
      if (this.intake === Intake.RESERVED) this.memory!.release();
      const goesOn = this.onFrame(partial, 0, this.intake === Intake.DISCARDED ? HEAD_BYTES : length);
      this.intake = Intake.PLAIN;
      partial.recycle();
      if (!goesOn) return;
    }
  }

  private collect(region: Region, start: number, end: number): number {
    if (this.lengthBytes === 0) this.progress++;
    if (this.partial === undefined) {
      for (; this.lengthBytes < LENGTH_BYTES; this.lengthBytes++) {
        if (start === end) return end;
        this.length = this.length * 256 + region.bytes[start++];
      }
      this.checked(this.length);
      this.partial = this.obtainJoinBuffer();
      this.partial.view.setUint32(0, this.length);
      this.filled = LENGTH_BYTES;
    }
    const awaitsHead = this.length > JOIN_BYTES && this.filled < HEAD_BYTES;
    const count = Math.min(end - start, (awaitsHead ? HEAD_BYTES : this.length) - this.filled);
    if (this.intake !== Intake.DISCARDED) copy(region, start, start + count, this.partial, this.filled);
    if ((this.filled % PROGRESS_BYTES) + count >= PROGRESS_BYTES) this.progress++;
    this.filled += count;
    if (awaitsHead && this.filled === HEAD_BYTES) this.allocate(this.partial);
    return start + count;
  }

  /** The head of a large frame has come. */
  private allocate(head: Region): void {
    const { memory, length } = this;
    if (memory !== undefined)
      this.intake = memory.reserve(length, this.isRequest(head)) ? Intake.RESERVED : Intake.DISCARDED;
    if (this.intake === Intake.DISCARDED) return;
    this.partial = new Region(platform.obtain(length), true);
    copy(head, 0, HEAD_BYTES, this.partial, 0);
  }

  private obtainJoinBuffer(): Region {
    return (this.joinBuffer ??= new Region(new Uint8Array(JOIN_BYTES)));
  }

  private checked(size: number): number {
    if (size < this.minBytes) throw new ProtocolError(`a PDU of ${size} bytes is shorter than any header`);
    if (size > this.maxBytes) {
      const foreign = foreignProtocolOf(size);
      if (foreign !== undefined) throw new ProtocolError(`it looks like ${foreign}`);
      const limit = this.maxIsOption ? `maxFrameBytes (${this.maxBytes})` : `of ${this.maxBytes}`;
      throw new ProtocolError(`a PDU of ${size} bytes is over the limit ${limit}`);
    }
    return size;
  }
}

/** A reader that passes each PDU on. */
export class FrameDecoder extends FrameReader {
  constructor(
    private readonly sink: FrameSink,
    minBytes: number,
    maxBytes: number,
    aligned: boolean,
  ) {
    super(minBytes, maxBytes, aligned);
  }

  onFrame(region: Region, start: number, end: number): boolean {
    return this.sink.onFrame(region, start, end);
  }

  /** Only a server limits its memory, and in a dialect without callbacks it reads nothing else. */
  protected isRequest(): boolean {
    return true;
  }
}
