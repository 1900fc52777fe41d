/** Reads numbers. One that cannot be represented exactly is refused. */
import type { Fault } from '../fault.js';
import type { Input, Read } from './input.js';
import { isNumber, Token } from './scanner.js';

/** An `f32` in its normal range tells apart all decimals with so many digits. */
const F32_DIGITS = 6;
const MAX_INTEGER_DIGITS = 20;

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

/** Gives nothing for a fraction, or for what is too long for any type. */
function integerOf(text: string): bigint | undefined {
  if (/^-?\d{1,20}$/.test(text)) return BigInt(text);
  const { digits, exponent } = decimalOf(text);
  if (exponent < 0 || digits.length + exponent > MAX_INTEGER_DIGITS) return undefined;
  return BigInt(digits) * 10n ** BigInt(exponent) * (text[0] === '-' ? -1n : 1n);
}

function smallIntegerReader(min: number, max: number, what: string): Read {
  return (input) => {
    if (!isNumber(input.peek())) return input.mismatch(what);
    const start = input.at;
    const value = input.number();
    const fits =
      value >= min &&
      value <= max &&
      Number.isInteger(value) &&
      (input.digits !== Infinity || decimalOf(input.text.slice(start, input.at)).exponent >= 0);
    // Adding zero takes the sign from -0.
    return fits ? value + 0 : input.mismatch(what, start);
  };
}

function bigIntegerReader(min: bigint, max: bigint, what: string): Read {
  const fits = (value: bigint | undefined): boolean => value !== undefined && value >= min && value <= max;
  const outOfRange = (): string => `expected ${what}, got a string of digits beyond that`;
  const rounded = (got: string): string =>
    `${got} may have been rounded by the server's body parser. Give an integer beyond 2^53 as a string.`;
  return (input) => {
    const token = input.peek();
    const start = input.at;
    if (token === Token.STRING) {
      const text = input.string();
      if (!/^-?\d+$/.test(text)) return input.mismatch(what, start);
      const value = integerOf(text);
      return fits(value) ? value : input.fault(start, outOfRange);
    }
    if (!isNumber(token)) return input.mismatch(what);
    const nearest = input.number();
    if (input.mayBeRounded && Math.abs(nearest) > Number.MAX_SAFE_INTEGER) return input.fault(start, rounded);
    const isExact = input.digits !== Infinity && Number.isSafeInteger(nearest);
    const value = isExact ? BigInt(nearest) : integerOf(input.text.slice(start, input.at));
    return fits(value) ? value : input.mismatch(what, start);
  };
}

/** @param kind From `i8` to `u64`. */
export function integerReader(kind: string): Read {
  const bits = BigInt(kind.slice(1));
  const min = kind[0] === 'u' ? 0n : -(2n ** (bits - 1n));
  const max = min + 2n ** bits - 1n;
  const what = `an integer from ${min} to ${max}`;
  return bits === 64n ? bigIntegerReader(min, max, what) : smallIntegerReader(Number(min), Number(max), what);
}

/** No float is exactly 0.1, so a number is accepted if the nearest float, printed to as many digits, gives it back. */
function printsAs(value: number, text: string): boolean {
  if (!Number.isFinite(value)) return false;
  const shortest = String(value);
  if (shortest === text) return true;
  const { digits, exponent } = decimalOf(text);
  if (value === 0) return digits === '';
  const isSame = (printed: string): boolean => {
    const other = decimalOf(printed);
    return other.digits === digits && other.exponent === exponent;
  };
  return isSame(shortest) || (digits.length <= 100 && isSame(value.toPrecision(digits.length)));
}

function roundingFault(input: Input, start: number, value: number, kind: string): Fault {
  return input.fault(start, (got) => `${got} would be rounded to ${value} as an ${kind}`);
}

function readNonFinite(input: Input): number | Fault {
  const start = input.at;
  const text = input.peek() === Token.STRING ? input.string() : '';
  if (text === 'NaN' || text === 'Infinity' || text === '-Infinity') return Number(text);
  return input.mismatch('a number', start);
}

export function readF64(input: Input): number | Fault {
  if (!isNumber(input.peek())) return readNonFinite(input);
  const start = input.at;
  const value = input.number();
  if (input.digits !== Infinity || printsAs(value, input.text.slice(start, input.at))) return value;
  return roundingFault(input, start, value, 'f64');
}

export function readF32(input: Input): number | Fault {
  if (!isNumber(input.peek())) return readNonFinite(input);
  const start = input.at;
  const nearest = input.number();
  const value = Math.fround(nearest);
  const { digits } = input;
  if (digits !== Infinity) {
    if (value === nearest) return value;
    if (digits <= F32_DIGITS && Math.abs(value) > 1e-37 && Number.isFinite(value)) return value;
    if (Number(value.toPrecision(digits)) === nearest) return value;
  }
  return printsAs(value, input.text.slice(start, input.at))
    ? value
    : roundingFault(input, start, value, 'f32');
}
