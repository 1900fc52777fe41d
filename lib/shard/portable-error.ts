import { pack, type Packed } from '../codec/thrown.js';

/** What a shard has caught, with its stacks, as plain data from which the poll manager can `unpack` it. Never throws. */
export function portableError(thrown: unknown): Packed {
  try {
    return pack(thrown, true);
  } catch {
    // It holds too many values.
  }
  try {
    const packed = pack(thrown, false, true);
    if (packed.type === 'error') packed.value.stack = String((thrown as Error).stack);
    return packed;
  } catch {
    return pack(new Error('what was thrown is too large to leave its shard'), false);
  }
}
