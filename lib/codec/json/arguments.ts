/** The arguments of a call, from one JSON text. */
import { quote } from '../../contract/errors.js';
import type { Signature } from '../../contract/signature.js';
import { Fault } from '../fault.js';
import { ValueError, within } from '../value-error.js';
import { Names } from './containers.js';
import { type Bounds, Input, type Read } from './input.js';
import { JsonReader } from './read.js';
import { JsonSyntaxError, repeatedKey, Token } from './scanner.js';

export interface JsonLimits {
  readonly maxDepth: number;
  /** Of the payload that the arguments go into. Reading stops once they cannot fit it. */
  readonly maxFrameBytes?: number;
}

/** Each method throws `ValueError`. */
export class JsonArguments {
  private readonly readers: readonly Read[];
  private readonly keys: Names;
  private readonly bounds: Bounds;

  constructor(
    private readonly signature: Signature,
    { maxDepth, maxFrameBytes = Infinity }: JsonLimits,
  ) {
    const reader = new JsonReader(signature.types);
    this.readers = signature.args.map((type) => reader.of(type));
    this.keys = new Names(signature.names ?? []);
    // `maxDepth` counts tables, and there may be a vector between each two.
    const excess = `nested deeper than the limit maxDepth (${maxDepth})`;
    this.bounds = { maxBrackets: 2 * maxDepth, maxDepth, maxFrameBytes, excess };
  }

  /**
   * @param text An object by the names of the arguments, an array by their positions, or nothing but white space.
   * @param mayBeRounded Its numbers have been through `JSON.parse`, so a 64-bit integer beyond 2^53 must be a string.
   */
  read(text: string, mayBeRounded = false): unknown[] {
    const input = new Input(text, this.bounds, mayBeRounded);
    const values = new Array<unknown>(this.readers.length);
    const token = input.peek();
    if (token !== Token.OBJECT && token !== Token.ARRAY) {
      if (text.trim() === '') return this.readEach([]);
      throw input.errorFor(input.mismatch('an object or an array of the arguments'));
    }
    input.enter();
    const given = token === Token.OBJECT ? this.byName(input, values) : this.byPosition(input, values);
    input.finish();
    for (let at = 0; given < values.length && at < values.length; at++)
      if (!(at in values)) values[at] = this.checked(input, at, input.absent(this.readers[at]));
    return values;
  }

  /** @param texts By position: the JSON of each argument, or nothing if it was left out. */
  readEach(texts: readonly (string | undefined)[]): unknown[] {
    return this.readers.map((read, at) => {
      const input = new Input(texts[at] ?? '', this.bounds);
      input.enter();
      try {
        if (texts[at] !== undefined) return input.whole(read);
        const value = read(input);
        if (value instanceof Fault) throw value.toError();
        return value;
      } catch (error) {
        throw within(error, this.stepTo(at));
      }
    });
  }

  unknown(name: string): ValueError {
    const { args, names = args.map((_, at) => String(at)) } = this.signature;
    return new ValueError(`it has no argument ${quote(name)}. It has: ${names.join(', ') || 'none'}`);
  }

  /** Returns how many were given, as does `byPosition`. */
  private byName(input: Input, values: unknown[]): number {
    const { names } = this.signature;
    let given = 0;
    for (let more = input.firstMember(); more; more = input.nextMember(), given++) {
      const at = this.keys.read(input, given);
      if (typeof at === 'string') {
        input.check();
        throw names
          ? this.unknown(at)
          : new ValueError('its arguments have no names, so give them as an array');
      }
      if (at in values) throw repeatedKey(names![at]);
      values[at] = this.argument(input, at);
    }
    return given;
  }

  private byPosition(input: Input, values: unknown[]): number {
    let given = 0;
    for (let more = input.firstItem(); more; more = input.nextItem(), given++) {
      if (given < values.length) values[given] = this.argument(input, given);
      else input.skip();
    }
    if (given <= values.length) return given;
    input.finish();
    throw new ValueError(`it takes ${values.length} arguments, but got ${given}`);
  }

  private argument(input: Input, at: number): unknown {
    let value;
    try {
      value = this.readers[at](input);
    } catch (error) {
      throw error instanceof JsonSyntaxError ? error : within(error, this.stepTo(at));
    }
    return this.checked(input, at, value);
  }

  private checked(input: Input, at: number, value: unknown): unknown {
    if (value instanceof Fault) throw input.errorFor(value, this.stepTo(at));
    return value;
  }

  private stepTo(at: number): string {
    return `argument ${this.signature.names?.[at] ?? at}`;
  }
}
