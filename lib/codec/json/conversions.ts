/**
 * A conversion is a value that is read as something else than `JSON.parse` makes of it, such as a string as a date,
 * or `null` as `undefined`. Counting them lets a `t.oneOf` prefer the variant that takes the JSON as it stands, which
 * is the one that a client picks for that value.
 */
import type { Input, Read } from './input.js';
import { Token } from './scanner.js';

type IsConverted = (token: number, value: unknown, input: Input, start: number) => boolean;

const always: IsConverted = () => true;

const RULES = new Map<string, IsConverted>([
  ...'i64 u64 date bytes set map'.split(' ').map((kind) => [kind, always] as const),
  ['f64', (token) => token === Token.STRING],
  ['f32', (_token, value, input, start) => value !== Number(input.text.slice(start, input.at))],
  ['void', (token) => token === Token.NULL],
  ['retired', (token) => token === Token.NULL],
  ['optional', (token, value) => token === Token.NULL && value === undefined],
  ['nullable', (token) => token === Token.NOTHING],
]);

/** The reader of a type, which also adds to `input.conversions`. */
export function countingConversions(kind: string, read: Read): Read {
  const isConverted = RULES.get(kind);
  if (isConverted === undefined) return read;
  return (input) => {
    const token = input.peek();
    const start = input.at;
    const value = read(input);
    if (isConverted(token, value, input, start)) input.conversions++;
    return value;
  };
}
