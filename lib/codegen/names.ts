import type { Names } from './model.js';

export const BUILT_IN_ERRORS =
  'Error TypeError RangeError SyntaxError ReferenceError EvalError URIError AggregateError'.split(' ');

export function pascalCase(text: string): string {
  const words = text.split(/[^\p{L}\p{N}]+/u).filter((word) => word !== '');
  return words.map(([first, ...rest]) => first.toUpperCase() + rest.join('')).join('');
}

/** The names of a type that is called after the one that holds it. */
export function suffixed({ name, formerName }: Names, suffix: string): Names {
  return { name: name + suffix, formerName: formerName === undefined ? undefined : formerName + suffix };
}
