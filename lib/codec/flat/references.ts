import type { ReferenceShape } from '../../contract/shape.js';
import { ValueError } from '../value-error.js';
import { offsetCodec, type SlotCodec } from './slot.js';

/** Turns the references of one payload into numbers, or the numbers back into references. */
export interface ReferenceScope {
  numberOf(shape: ReferenceShape, value: unknown): number;
  referentOf(shape: ReferenceShape, number: number): unknown;
}

// A module variable rather than a field of the writer and the reader, so that a payload without references pays nothing.
let current: ReferenceScope | undefined;

/** Runs `task`, which encodes or decodes synchronously, with `scope` for the references that it meets. */
export function inScope<T>(scope: ReferenceScope, task: () => T): T {
  const outer = current;
  current = scope;
  try {
    return task();
  } finally {
    current = outer;
  }
}

export function currentScope(): ReferenceScope {
  if (current === undefined) throw new ValueError('a reference can travel only in a native call');
  return current;
}

/**
 * A reference is its number in the scope, as a 32-bit integer. Unlike a scalar, it does not default to zero if absent.
 */
export function referenceCodec(shape: ReferenceShape): SlotCodec {
  return offsetCodec(
    (writer, slot, value) => {
      const number = currentScope().numberOf(shape, value);
      writer.view.setInt32(slot, number, true);
    },
    (reader, slot) => currentScope().referentOf(shape, reader.view.getInt32(slot, true)),
  );
}
