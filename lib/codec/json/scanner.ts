/** The syntax of JSON. Whatever breaks it throws a `JsonSyntaxError`. */
import { quote } from '../../contract/errors.js';
import { ValueError } from '../value-error.js';

/** What a value begins with. */
export const enum Token {
  /** The end of the text, which is also where a value that was left out is read. */
  NOTHING = -1,
  STRING = 0x22,
  ARRAY = 0x5b,
  FALSE = 0x66,
  NULL = 0x6e,
  TRUE = 0x74,
  OBJECT = 0x7b,
}

const enum Char {
  SPACE = 0x20,
  PLUS = 0x2b,
  COMMA = 0x2c,
  MINUS = 0x2d,
  DOT = 0x2e,
  ZERO = 0x30,
  NINE = 0x39,
  COLON = 0x3a,
  BACKSLASH = 0x5c,
  END_ARRAY = 0x5d,
  E = 0x65,
  END_OBJECT = 0x7d,
}

/** A double tells apart all decimals with so many digits, up to this power of ten and down to its inverse. */
const SAFE_DIGITS = 15;
const SAFE_POWER = 306;
const POWERS_OF_TEN = Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));
/** From this length on, a regular expression finds the end of a string sooner than a loop. */
const LONG_STRING = 48;
// eslint-disable-next-line no-control-regex -- JSON forbids these in a string
const PLAIN_RUN = /[^"\\\0-\x1f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

export const isDigit = (code: number): boolean => code >= Char.ZERO && code <= Char.NINE;
export const isNumber = (token: number): boolean => isDigit(token) || token === Char.MINUS;

export class JsonSyntaxError extends ValueError {}

export function repeatedKey(key: string): ValueError {
  return new ValueError(`an object has the key ${quote(key)} twice`);
}

export interface Nesting {
  readonly maxBrackets: number;
  /** The message for what nests deeper. */
  readonly excess: string;
}

export class Scanner {
  at = 0;
  /** Of the last number: its significant digits, or `Infinity` if its double may stand for another decimal as well. */
  digits = 0;
  /** By its start, the end of each array and object that was skipped, so that looking ahead stays linear. */
  private ends: Int32Array | undefined = undefined;

  constructor(
    readonly text: string,
    protected readonly nesting: Nesting,
  ) {}

  /** Moves past white space, and returns the character that follows. Call it before reading a value. */
  peek(): number {
    let code = this.codeAt(this.at);
    while (code <= Char.SPACE && (code === Char.SPACE || code === 0x0a || code === 0x0d || code === 0x09))
      code = this.codeAt(++this.at);
    return code;
  }

  /** Enters an array, and says whether it has an item. */
  firstItem(): boolean {
    this.at++;
    return !this.take(Char.END_ARRAY);
  }

  nextItem(): boolean {
    if (this.take(Char.COMMA)) return true;
    if (this.take(Char.END_ARRAY)) return false;
    throw this.unexpected('"," or "]"');
  }

  /** Enters an object, and says whether it has a member. */
  firstMember(): boolean {
    this.at++;
    return !this.take(Char.END_OBJECT);
  }

  nextMember(): boolean {
    if (this.take(Char.COMMA)) return true;
    if (this.take(Char.END_OBJECT)) return false;
    throw this.unexpected('"," or "}"');
  }

  /** Reads a key and its colon. */
  key(): string {
    if (this.peek() !== Token.STRING) throw this.unexpected('a key in double quotes');
    const key = this.string();
    if (!this.take(Char.COLON)) throw this.unexpected('":"');
    return key;
  }

  /** Moves past these characters, if they are next. */
  takeText(expected: string): boolean {
    const { text, at } = this;
    if (at + expected.length > text.length) return false;
    for (let offset = 0; offset < expected.length; offset++)
      if (text.charCodeAt(at + offset) !== expected.charCodeAt(offset)) return false;
    this.at += expected.length;
    return true;
  }

  string(): string {
    const start = this.at;
    return this.skipString()
      ? (JSON.parse(this.text.slice(start, this.at)) as string)
      : this.text.slice(start + 1, this.at - 1);
  }

  /** Returns the nearest double, and sets `digits`. */
  number(): number {
    const start = this.at;
    const isNegative = this.codeAt(start) === Char.MINUS;
    const first = isNegative ? start + 1 : start;
    this.at = first;
    this.digits = 0;
    let mantissa = 0;
    if (this.codeAt(first) === Char.ZERO) this.at++;
    else mantissa = this.moreDigits(0);
    let scale = 0;
    if (this.codeAt(this.at) === Char.DOT) {
      const fraction = ++this.at;
      mantissa = this.moreDigits(mantissa);
      scale = fraction - this.at;
    }
    const { digits } = this;
    if ((this.codeAt(this.at) | 0x20) === Char.E) {
      const sign = this.codeAt(++this.at);
      if (sign === Char.PLUS || sign === Char.MINUS) this.at++;
      scale += sign === Char.MINUS ? -this.moreDigits(0) : this.moreDigits(0);
    }
    this.digits = digits <= SAFE_DIGITS && Math.abs(scale + digits) <= SAFE_POWER ? digits : Infinity;
    if (digits > SAFE_DIGITS || Math.abs(scale) >= POWERS_OF_TEN.length)
      return Number(this.text.slice(start, this.at));
    // Both operands are exact, so the result is correctly rounded.
    if (scale < 0) mantissa /= POWERS_OF_TEN[-scale];
    else if (scale > 0) mantissa *= POWERS_OF_TEN[scale];
    return isNegative ? -mantissa : mantissa;
  }

  /** Reads any value. An array or an object is skipped, and gives `undefined`. */
  primitive(): string | number | boolean | null | undefined {
    const token = this.peek();
    if (token === Token.STRING) return this.string();
    if (isNumber(token)) return this.number();
    if (token === Token.ARRAY || token === Token.OBJECT) return void this.skip();
    if (this.takeText('null')) return null;
    if (this.takeText('true')) return true;
    if (this.takeText('false')) return false;
    throw this.unexpected('a value');
  }

  /**
   * Moves past a value, and checks its syntax.
   * @param checksKeys Refuses an object that has a key twice.
   */
  skip(checksKeys = false): void {
    // A loop, because the caller may be deep in the stack already. Of each open bracket: its position, and its keys.
    const starts: number[] = [];
    const keys: Set<string>[] = [];
    for (;;) {
      if (this.open(starts)) {
        if (checksKeys) keys[starts.length] = new Set();
      } else if (!this.close(starts)) return;
      if (this.codeAt(starts[starts.length - 1]) === Token.ARRAY) continue;
      const key = this.key();
      if (!checksKeys) continue;
      if (keys[starts.length].has(key)) throw repeatedKey(key);
      keys[starts.length].add(key);
    }
  }

  /** Checks the syntax of the whole text. */
  check(checksKeys = false): void {
    this.at = 0;
    this.skip(checksKeys);
    this.finish();
  }

  finish(): void {
    if (this.peek() !== Token.NOTHING) throw this.unexpected('nothing more');
  }

  /** Names the value at a position. Shows no string's content, which may be a secret. */
  describe(start: number): string {
    this.at = start;
    const token = this.peek();
    if (token === Token.NOTHING) return 'nothing';
    if (token === Token.STRING) return 'a string';
    if (token === Token.OBJECT) return 'an object';
    if (token !== Token.ARRAY) return this.source().slice(0, 100);
    let length = 0;
    for (let more = this.firstItem(); more; more = this.nextItem(), length++) this.skip();
    return `an array of ${length}`;
  }

  /** Moves past a value, and returns its text. */
  source(): string {
    this.peek();
    const start = this.at;
    this.skip();
    return this.text.slice(start, this.at);
  }

  // Reading past the end would give NaN, and make V8 throw away its optimised code.
  private codeAt(at: number): number {
    return at < this.text.length ? this.text.charCodeAt(at) : Token.NOTHING;
  }

  /** Enters an array or an object that has a part to skip, and returns true. Moves past any other value. */
  private open(starts: number[]): boolean {
    const token = this.peek();
    const start = this.at;
    if (token !== Token.ARRAY && token !== Token.OBJECT) {
      if (token === Token.STRING) this.skipString();
      else this.primitive();
      return false;
    }
    if (starts.length === this.nesting.maxBrackets) throw new ValueError(this.nesting.excess, true);
    const end = this.ends?.[start] ?? 0;
    if (end !== 0) this.at = end;
    if (end !== 0 || !(token === Token.ARRAY ? this.firstItem() : this.firstMember())) return false;
    starts.push(start);
    return true;
  }

  /** Leaves the arrays and objects that end here, and says whether one goes on. */
  private close(starts: number[]): boolean {
    while (starts.length > 0) {
      if (this.codeAt(starts[starts.length - 1]) === Token.ARRAY ? this.nextItem() : this.nextMember())
        return true;
      (this.ends ??= new Int32Array(this.text.length))[starts.pop()!] = this.at;
    }
    return false;
  }

  private take(code: number): boolean {
    if (this.peek() !== code) return false;
    this.at++;
    return true;
  }

  /** Appends at least one digit to `value`. */
  private moreDigits(value: number): number {
    let { at, digits } = this;
    for (let code; isDigit((code = this.codeAt(at))); at++) {
      value = value * 10 + (code - Char.ZERO);
      if (value !== 0) digits++;
    }
    if (at === this.at) throw this.unexpected('a digit');
    this.at = at;
    this.digits = digits;
    return value;
  }

  /** Says whether it has an escape. */
  private skipString(): boolean {
    let hasEscape = false;
    let at = this.at + 1;
    for (let code, run = 0; (code = this.codeAt(at)) !== Token.STRING;) {
      if (code < Char.SPACE) {
        this.at = at;
        throw this.unexpected(code < 0 ? 'a closing quote' : 'an escape in place of a control character');
      }
      if (code !== Char.BACKSLASH && ++run < LONG_STRING) {
        at++;
        continue;
      }
      const pattern = code === Char.BACKSLASH ? ESCAPE : PLAIN_RUN;
      pattern.lastIndex = this.at = at;
      if (!pattern.test(this.text)) throw this.unexpected('a valid escape');
      at = pattern.lastIndex;
      hasEscape ||= code === Char.BACKSLASH;
      run = 0;
    }
    this.at = at + 1;
    return hasEscape;
  }

  private unexpected(what: string): JsonSyntaxError {
    const { text, at } = this;
    let [line, lineStart] = [1, 0];
    for (let index = 0; index < at; index++) {
      if (text.charCodeAt(index) !== 0x0a) continue;
      line++;
      lineStart = index + 1;
    }
    const place = `at line ${line}, column ${at - lineStart + 1}`;
    return new JsonSyntaxError(
      `it is not JSON: expected ${what} ${place}${at < text.length ? '' : ', where it ends'}`,
    );
  }
}
