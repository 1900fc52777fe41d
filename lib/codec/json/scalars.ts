/** Reads numbers, bytes and dates from JSON. A value that cannot be represented exactly is refused. */
import { ValueError } from '../value-error.js';
import { type Json, JsonNumber } from './parse.js';

/** Shows no string's content, which may be a secret. */
export function mismatch(what: string, json: Json | undefined): ValueError {
  return new ValueError(`expected ${what}, got ${describeJson(json)}`);
}

function describeJson(json: Json | undefined): string {
  if (json instanceof JsonNumber) return json.text.slice(0, 100);
  if (json instanceof Map) return 'an object';
  if (Array.isArray(json)) return `an array of ${json.length}`;
  return typeof json === 'string' ? 'a string' : json === undefined ? 'nothing' : String(json);
}

/** The magnitude of a decimal number, as `digits` times ten to the `exponent`, with no zero at either end. */
function decimalOf(text: string): { digits: string; exponent: number } {
  const [, whole, fraction = '', power = '0'] = /^-?(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(text)!;
  const all = (whole + fraction).replace(/^0+/, '');
  let end = all.length;
  while (all[end - 1] === '0') end--;
  return {
    digits: all.slice(0, end),
    exponent: end === 0 ? 0 : Number(power) - fraction.length + all.length - end,
  };
}

/** @param kind From `i8` to `u64`. */
export function readInteger(kind: string, json: Json | undefined): number | bigint {
  const bits = BigInt(kind.slice(1));
  const min = kind[0] === 'u' ? 0n : -(2n ** (bits - 1n));
  const max = min + 2n ** bits - 1n;
  const quoted = bits === 64n && typeof json === 'string' && /^-?\d+$/.test(json);
  const text = json instanceof JsonNumber ? json.text : quoted ? json : undefined;
  if (text !== undefined) {
    const { digits, exponent } = decimalOf(text);
    if (exponent >= 0 && digits.length + exponent <= String(max).length) {
      const value = BigInt(digits) * 10n ** BigInt(exponent) * (text[0] === '-' ? -1n : 1n);
      if (value >= min && value <= max) return bits === 64n ? value : Number(value);
    }
  }
  throw mismatch(`an integer from ${min} to ${max}`, quoted ? new JsonNumber(json) : json);
}

/** No float is exactly 0.1, so a number is accepted if the nearest float, printed to as many digits, gives it back. */
export function readFloat(kind: string, json: Json | undefined): number {
  if (json === 'NaN' || json === 'Infinity' || json === '-Infinity') return Number(json);
  if (!(json instanceof JsonNumber)) throw mismatch('a number', json);
  const value = kind === 'f32' ? Math.fround(Number(json.text)) : Number(json.text);
  const { digits, exponent } = decimalOf(json.text);
  const roundTrips = [String(value), value.toPrecision(Math.min(digits.length || 1, 100))].some((text) => {
    const printed = Number.isFinite(value) ? decimalOf(text) : undefined;
    return printed?.digits === digits && printed.exponent === exponent;
  });
  if (roundTrips) return value;
  throw new ValueError(`${describeJson(json)} would be rounded to ${value} as an ${kind}`);
}

export function readBytes(json: Json | undefined): Uint8Array {
  if (typeof json !== 'string') throw mismatch('bytes in base64', json);
  // `Buffer.from` skips invalid characters, so check that the bytes encode back to the same text.
  const bytes = Buffer.from(json, 'base64');
  const text = json
    .replace(/\r?\n/g, '')
    .replace(/={1,2}$/, '')
    .replaceAll('+', '-')
    .replaceAll('/', '_');
  if (bytes.toString('base64url') !== text) throw new ValueError('the string is not base64');
  return bytes;
}

const ISO_DATE =
  /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)(?:T\d\d:\d\d(?::\d\d(?:\.\d{1,3}0*)?)?(?:Z|[+-]\d\d:\d\d))?$/;

export function readDate(json: Json | undefined): Date {
  const what =
    'a date such as "2024-05-17" or "2024-05-17T09:30:00.250Z", with a zone and in whole milliseconds';
  if (typeof json !== 'string') throw mismatch(what, json);
  const day = ISO_DATE.exec(json)?.[1];
  const date = new Date(json);
  // `Date` takes the 30th of February for a day in March.
  if (day !== undefined && !Number.isNaN(date.getTime()) && new Date(day).toJSON()?.startsWith(day))
    return date;
  throw new ValueError(`expected ${what}`);
}
