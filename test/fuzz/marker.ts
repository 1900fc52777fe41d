/** Fills memory that is reused with a marker. Output that depends on the marker has leaked some of it. */
import '../../lib/index.js';
import { platform, usePlatform } from '../../lib/codec/platform.js';
import { Writer } from '../../lib/codec/writer.js';
import { LIMITS } from '../codec/payloads.js';

export const MARKERS = [0xa5, 0x5b];

export function markWriter(marker) {
  const writer = Writer.borrow(LIMITS);
  writer.region.bytes.fill(marker, 0, 2048);
  writer.giveBack();
}

/** Marks memory whose content is undefined. Returns what undoes that. */
export function markAllocations(marker) {
  const real = platform;
  usePlatform({ ...real, allocate: (length) => real.allocate(length).fill(marker) });
  return () => usePlatform(real);
}
