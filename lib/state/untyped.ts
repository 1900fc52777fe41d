/** Values that no contract gives a type: principals, and what handlers throw. */
import { structPayload } from '../codec/flat/payload.js';
import { pack, type Packed, PackedType, unpack } from '../codec/thrown.js';
import type { ErrorClass } from '../contract/service.js';
import { t } from '../contract/types.js';
import { decodeOctets, encodeOctets, type Octets, toOctets } from './octets.js';

const payload = structPayload(t.struct({ value: PackedType }));

/** Throws if the value is too large. With `shallow`, an error keeps only its scalar properties. */
export function encodeUntyped(value: unknown, withStacks = false, shallow = false): Octets {
  return encodeOctets(payload, { value: pack(value, withStacks, shallow) });
}

export function decodeUntyped(octets: Octets, classes: readonly ErrorClass[] = []): unknown {
  return unpack((decodeOctets(payload, octets) as { value: Packed }).value, classes);
}

/** A text that is the same for equal plain values, whatever the order of their keys and whichever are left undefined. */
export function canonicalText(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) return `${typeof value}:${String(value)}`;
  if (value instanceof Date) return `date:${value.getTime()}`;
  if (value instanceof Uint8Array) return `bytes:${JSON.stringify(toOctets(value))}`;
  if (value instanceof Set || value instanceof Map)
    return `set{${Array.from(value as Iterable<unknown>, canonicalText)
      .sort()
      .join()}}`;
  if (Array.isArray(value))
    return `[${value
      .slice(0, value.findLastIndex((item) => item !== undefined) + 1)
      .map(canonicalText)
      .join()}]`;
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return `{${entries.map(canonicalText).sort().join()}}`;
}
