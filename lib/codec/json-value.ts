/** Which values `t.json` takes: those that `JSON.stringify` would neither change nor leave out. */
import { isPlain } from './objects.js';
import { expected, stepTo, ValueError, within } from './value-error.js';

/** A writer or a reader, which counts the levels against `maxDepth`. */
interface Nesting {
  enter(): void;
  leave(): void;
}

function hasToJson(value: unknown): boolean {
  return typeof (value as { toJSON?: unknown } | undefined)?.toJSON === 'function';
}

/** Whether a value is JSON, if its parts are. */
export function mayBeJson(value: unknown): boolean {
  if (typeof value !== 'object')
    return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
  return value === null || ((Array.isArray(value) || isPlain(value)) && !hasToJson(value));
}

/**
 * Throws `ValueError` for what is not JSON. Objects that share their parts can be exponentially long as text, so it
 * stops once that cannot fit in `room` bytes.
 * @returns What may be left of `room`, which is negative if it stopped.
 */
export function checkJsonValue(value: unknown, nesting: Nesting, room: number): number {
  if (!mayBeJson(value)) {
    throw hasToJson(value) && isPlain(value as object)
      ? new ValueError('expected a JSON value, got an object with a toJSON method')
      : expected('a JSON value', value);
  }
  if (typeof value === 'string') return room - value.length - 2;
  if (typeof value !== 'object' || value === null) return room - 1;
  nesting.enter();
  const keys = Array.isArray(value) ? undefined : Object.keys(value);
  const { length } = keys ?? (value as unknown[]);
  let at = 0;
  try {
    for (; at < length && room >= 0; at++) {
      if (keys === undefined) room = checkJsonValue((value as unknown[])[at], nesting, room - 1);
      else {
        const part = (value as Record<string, unknown>)[keys[at]];
        if (part !== undefined) room = checkJsonValue(part, nesting, room - keys[at].length - 4);
      }
    }
  } catch (error) {
    throw within(error, keys === undefined ? `[${at}]` : stepTo(keys[at]));
  }
  nesting.leave();
  return room - 1;
}
