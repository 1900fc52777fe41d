import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { it } from 'node:test';
import { platform, usePlatform } from '../../lib/codec/platform.js';
import { Region } from '../../lib/codec/region.js';
import { FrameDecoder } from '../../lib/session/framing.js';

/** Feeds a frame in pieces, and counts the bytes that are allocated and those that are copied in bulk. */
function reassemble(frame, pieceBytes) {
  const work = { allocated: 0, copied: 0, frames: [] };
  const onFrame = (region, start, end) => work.frames.push(region.bytes.subarray(start, end)) > 0;
  const decoder = new FrameDecoder({ onFrame }, 8, frame.length, true);
  const source = new Region(frame);
  const [realPlatform, realSet] = [platform, Uint8Array.prototype.set];
  const allocate = (length) => ((work.allocated += length), new Uint8Array(length));
  usePlatform({ ...platform, allocate, obtain: allocate });
  Uint8Array.prototype.set = function (bytes, at) {
    work.copied += bytes.length;
    realSet.call(this, bytes, at);
  };
  try {
    for (let at = 0; at < frame.length; at += pieceBytes)
      decoder.push(source, at, Math.min(at + pieceBytes, frame.length));
  } finally {
    // The real one is inherited.
    delete Uint8Array.prototype.set;
    usePlatform(realPlatform);
  }
  return work;
}

it('allocates a split frame once and copies no byte of it twice, at any size of frame and of piece', () => {
  for (const size of [1 << 16, 1 << 20, 1 << 24]) {
    const frame = new Uint8Array(randomBytes(size));
    new DataView(frame.buffer).setUint32(0, size);
    const pieces = [1, 3, 129, 1460, 4096, size / 2, size - 1].filter((bytes) => size / bytes <= 1 << 20);
    for (const pieceBytes of pieces) {
      const { allocated, copied, frames } = reassemble(frame, pieceBytes);
      const where = `${size} bytes in pieces of ${pieceBytes}`;
      assert.deepEqual([frames.length, Buffer.compare(frames[0], frame), allocated], [1, 0, size], where);
      assert(copied <= size, `${where}: ${copied} were copied`);
      if (pieceBytes >= 1460) assert(copied > size / 2, `${where}: the copying escapes the count`);
    }
  }
});
