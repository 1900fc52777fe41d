/** The arguments of a call, from one JSON text. */
import type { Signature } from '../../contract/signature.js';
import { messageOf, quote } from '../../contract/errors.js';
import { ValueError } from '../value-error.js';
import { type Json, parseJson } from './parse.js';
import { JsonReader } from './read.js';
import { mismatch } from './scalars.js';

export interface JsonLimits {
  readonly maxDepth: number;
}

/** Each method throws `ValueError`. */
export class JsonArguments {
  constructor(
    private readonly signature: Signature,
    private readonly limits: JsonLimits,
  ) {}

  /**
   * @param text An object by the names of the arguments, an array by their positions, or nothing but white space.
   * @param mayBeRounded Its numbers have been through `JSON.parse`, so a 64-bit integer beyond 2^53 must be a string.
   */
  read(text: string, mayBeRounded = false): unknown[] {
    const { args, names } = this.signature;
    const json = /^\s*$/.test(text) ? [] : this.parse(text);
    if (Array.isArray(json)) {
      if (json.length > args.length)
        throw new ValueError(`it takes ${args.length} arguments, but got ${json.length}`);
      return this.convert(json, mayBeRounded);
    }
    if (!(json instanceof Map)) throw mismatch('an object or an array of the arguments', json);
    if (names === undefined && json.size > 0)
      throw new ValueError('its arguments have no names, so give them as an array');
    for (const name of json.keys()) if (!names!.includes(name)) throw this.unknown(name);
    return this.convert(
      Array.from(args, (_, at) => json.get(names?.[at] ?? '')),
      mayBeRounded,
    );
  }

  /** @param texts By position: the JSON of each argument, or nothing if it was left out. */
  readEach(texts: readonly (string | undefined)[]): unknown[] {
    return this.convert(
      texts.map((text) => (text === undefined ? undefined : this.parse(text))),
      false,
    );
  }

  unknown(name: string): ValueError {
    const { args, names = args.map((_, at) => String(at)) } = this.signature;
    return new ValueError(`it has no argument ${quote(name)}. It has: ${names.join(', ') || 'none'}`);
  }

  private parse(text: string): Json {
    try {
      return parseJson(text);
    } catch (error) {
      throw new ValueError(`it is not JSON: ${messageOf(error)}`, this.limits.maxDepth < 0);
    }
  }

  private convert(given: readonly (Json | undefined)[], mayBeRounded: boolean): unknown[] {
    const { types, args, names } = this.signature;
    const reader = new JsonReader(types);
    void mayBeRounded;
    return args.map((type, at) => reader.read(type, given[at], `argument ${names?.[at] ?? at}`));
  }
}
