import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { EMPTY_REGION } from '../codec/region.js';

// A link of 64 KB/s takes one piece in the time after which a client counts as stalled.
const PIECE_BYTES = 256 * 1024;
// Pieces cost throughput, so the stream is given this much directly. The kernel's own buffer hides as much progress.
const DIRECT_BYTES = 4 * 1024 * 1024;

/** A small part of a buffer is copied, or while it waits it would hold far more memory than it counts for. */
function compact(chunk: Uint8Array): Uint8Array {
  return chunk.length * 4 < chunk.buffer.byteLength ? new Uint8Array(chunk) : chunk;
}

/**
 * What has been written to a stream and has not left. Node reports no progress until all that it was given in one go
 * has left, so a backlog is given to it piece by piece, and a slow reader can be told from one that has stopped.
 */
export class WriteQueue {
  /** Chunks, and what to call once those before it have left. The stream has had those before `next`. */
  private items: (Uint8Array | (() => void))[] = [];
  private next = 0;
  private queuedBytes = 0;
  private awaitingDrain = false;
  private ending = false;

  constructor(
    private readonly stream: Duplex,
    private readonly onDrain: () => void,
  ) {}

  get unsentBytes(): number {
    return this.queuedBytes + this.stream.writableLength;
  }

  /** See `ByteSink`. */
  write(chunks: Uint8Array[], returned: (() => void) | undefined): boolean {
    const { stream } = this;
    if (!stream.writable || this.ending) return true;
    if (stream.writableLength > 0) chunks = chunks.map(compact);
    if (this.mustQueue(chunks)) return this.enqueue(chunks, returned);
    if (chunks.length === 1) {
      stream.write(chunks[0]);
    } else {
      stream.cork();
      for (const chunk of chunks) stream.write(chunk);
      stream.uncork();
    }
    if (returned !== undefined && stream.writableLength > 0) this.afterWrites(returned);
    this.awaitDrain();
    // The chunks may be reused once a socket has copied them to the kernel. Any other stream may still refer to them.
    return stream.writableLength === 0 && stream instanceof Socket;
  }

  /** Ends the stream after all that is queued. */
  end(): void {
    this.ending = true;
    if (this.items.length === 0) this.stream.end();
  }

  clear(): void {
    this.items = [];
    this.next = this.queuedBytes = 0;
  }

  private mustQueue(chunks: Uint8Array[]): boolean {
    if (this.items.length > 0) return true;
    let bytes = this.stream.writableLength;
    for (let at = 0; at < chunks.length; at++) bytes += chunks[at].length;
    return bytes > DIRECT_BYTES;
  }

  private enqueue(chunks: Uint8Array[], returned: (() => void) | undefined): false {
    for (const chunk of chunks) {
      this.items.push(chunk);
      this.queuedBytes += chunk.length;
    }
    if (returned !== undefined) this.items.push(returned);
    this.feed();
    return false;
  }

  private feed(): void {
    const { stream } = this;
    while (this.items.length > 0 && stream.writable && !stream.writableNeedDrain) {
      stream.cork();
      for (let room = PIECE_BYTES; room > 0 && this.items.length > 0;) room -= this.writeNext(room);
      stream.uncork();
    }
    this.awaitDrain();
  }

  /** Returns how many bytes it has given to the stream. */
  private writeNext(room: number): number {
    const item = this.items[this.next];
    if (typeof item === 'function') {
      this.shift();
      this.afterWrites(item);
      return 0;
    }
    const piece = item.subarray(0, room);
    if (item.length > room) this.items[this.next] = item.subarray(room);
    else this.shift();
    this.queuedBytes -= piece.length;
    this.stream.write(piece);
    return piece.length;
  }

  private shift(): void {
    this.items[this.next++] = EMPTY_REGION.bytes;
    if (this.next * 2 < this.items.length) return;
    this.items = this.items.slice(this.next);
    this.next = 0;
  }

  /** Runs `task` once a socket has sent all that it has now, unless it fails first. */
  private afterWrites(task: () => void): void {
    const { stream } = this;
    if (stream instanceof Socket)
      stream.write(EMPTY_REGION.bytes, (error) => void (error || stream.destroyed || task()));
  }

  private awaitDrain(): void {
    if (this.awaitingDrain || !this.stream.writableNeedDrain) return;
    this.awaitingDrain = true;
    this.stream.once('drain', () => {
      this.awaitingDrain = false;
      this.feed();
      if (this.ending) this.end();
      else if (!this.awaitingDrain) this.onDrain();
    });
  }
}
