/** JSON has one `null`, and types have both `null` and `undefined`. */
import type { TypeNode } from '../../contract/signature.js';

export const isWrapper = ({ kind }: TypeNode): boolean => kind === 'optional' || kind === 'nullable';

/** Whether `null` is a value of the type, and so must not be read as a value that was left out. */
export function holdsNull(types: readonly TypeNode[], index: number, seen = new Set<number>()): boolean {
  const { kind, of = [], bare } = types[index];
  if (kind === 'nullable' || kind === 'json') return true;
  if ((kind !== 'optional' && !bare) || seen.has(index)) return false;
  return of.some((inner) => holdsNull(types, inner, seen.add(index)));
}

/** The kinds of the `optional`s and `nullable`s around a type, and that type, unless they lead only to themselves. */
export function unwrap(types: readonly TypeNode[], index: number): { kinds: string[]; inner?: number } {
  const wrappers = new Set<number>();
  for (; isWrapper(types[index]) && !wrappers.has(index); index = types[index].of![0]) wrappers.add(index);
  const kinds = Array.from(wrappers, (wrapper) => types[wrapper].kind);
  return wrappers.has(index) ? { kinds } : { kinds, inner: index };
}
