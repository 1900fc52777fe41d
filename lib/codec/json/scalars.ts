/** Reads the types that have no parts, other than numbers. */
import type { Literal } from '../../contract/shape.js';
import { listVariants } from '../checks.js';
import { Fault, LONE_SURROGATE } from '../fault.js';
import type { Input, Read } from './input.js';
import { readF64 } from './numbers.js';
import { isNumber, Token } from './scanner.js';

const NOT_BASE64 = new Fault(() => 'the string is not base64');

export function readVoid(input: Input): undefined | Fault {
  return input.peek() === Token.NOTHING || input.takeText('null') ? undefined : input.mismatch('null');
}

export function readBool(input: Input): boolean | Fault {
  const token = input.peek();
  if (token === Token.TRUE || token === Token.FALSE) return input.primitive() as boolean;
  return input.mismatch('true or false');
}

export function readString(input: Input): string | Fault {
  if (input.peek() !== Token.STRING) return input.mismatch('a string');
  const text = input.string();
  return text.isWellFormed() ? text : LONE_SURROGATE;
}

export function enumReader(values: readonly Literal[]): Read {
  const known = new Map<unknown, Literal>(values.map((value) => [value, value]));
  const what = listVariants(known);
  const unknown = new Fault(() => `expected ${what}, got another string`);
  return (input) => {
    const token = input.peek();
    const start = input.at;
    if (token === Token.STRING) return known.get(input.string()) ?? unknown;
    if (token === Token.TRUE || token === Token.FALSE)
      return known.get(input.primitive()) ?? input.mismatch(what, start);
    return (isNumber(token) ? known.get(readF64(input)) : undefined) ?? input.mismatch(what, start);
  };
}

export function readBytes(input: Input): Uint8Array | Fault {
  if (input.peek() !== Token.STRING) return input.mismatch('bytes in base64');
  input.spend();
  const given = input.string();
  // `Buffer.from` skips invalid characters, so check that the bytes encode back to the same text.
  const bytes = Buffer.from(given, 'base64');
  if (bytes.toString('base64') === given) return bytes;
  const standard = bytes.toString('base64').replace(/={1,2}$/, '');
  let matched = 0;
  let padding = 0;
  for (let at = 0; at < given.length; at++) {
    const char = given[at];
    if (char === '\n' || (char === '\r' && given[at + 1] === '\n')) continue;
    if (char === '=') padding++;
    else if (padding > 0 || (char === '-' ? '+' : char === '_' ? '/' : char) !== standard[matched++])
      return NOT_BASE64;
  }
  return matched === standard.length && padding <= 2 ? bytes : NOT_BASE64;
}

const ISO_DATE =
  /^(\d{4}|[+-]\d{6})-(\d\d)-(\d\d)(?:T\d\d:\d\d(?::\d\d(?:\.\d{1,3}0*)?)?(?:Z|[+-]\d\d:\d\d))?$/;
const A_DATE =
  'a date such as "2024-05-17" or "2024-05-17T09:30:00.250Z", with a zone and in whole milliseconds';
const NOT_A_DATE = new Fault(() => `expected ${A_DATE}`);

export function readDate(input: Input): Date | Fault {
  if (input.peek() !== Token.STRING) return input.mismatch(A_DATE);
  const text = input.string();
  const parts = ISO_DATE.exec(text);
  if (parts === null) return NOT_A_DATE;
  const date = new Date(text);
  if (Number.isNaN(date.getTime())) return NOT_A_DATE;
  const [, year, month, day] = parts;
  if (year.length === 4 && month >= '01' && month <= '12' && day >= '01' && day <= '28') return date;
  // `Date` takes the 30th of February for a day in March.
  const midnight = `${year}-${month}-${day}`;
  return new Date(midnight).toJSON()?.startsWith(midnight) ? date : NOT_A_DATE;
}
