/** Reads a `t.union`, whose JSON names its variant, and a `t.oneOf`, whose JSON need not. */
import { formatType } from '../../contract/notation.js';
import type { TypeNode } from '../../contract/signature.js';
import { Fault } from '../fault.js';
import { unwrap } from './absence.js';
import { Names, noSuchField } from './containers.js';
import type { Input, Read } from './input.js';
import { isNumber, repeatedKey, Token } from './scanner.js';

const KEYS = ['type', 'value'];
const TAGGED = new Names(KEYS);
const UNKNOWN_KEY = noSuchField(KEYS);

export function taggedReader(names: readonly string[], variants: readonly Read[]): Read {
  const positions = new Map<unknown, number>(names.map((name, at) => [name, at]));
  const unknownType = new Fault(() => `expected one of ${JSON.stringify(names)}`).within('type');
  return (input) => {
    if (input.peek() !== Token.OBJECT) return input.mismatch('an object');
    let variant: number | undefined;
    let value: unknown;
    let valueAt = -1;
    let isRead = false;
    input.enter();
    for (let more = input.firstMember(); more; more = input.nextMember()) {
      const key = TAGGED.read(input, variant === undefined ? 0 : 1);
      if (typeof key === 'string') return input.leave(UNKNOWN_KEY.within(key));
      if (key === 0 ? variant !== undefined : valueAt >= 0) throw repeatedKey(KEYS[key]);
      if (key === 0) {
        variant = positions.get(input.primitive());
        if (variant === undefined) return input.leave(unknownType);
        continue;
      }
      valueAt = input.at;
      isRead = variant !== undefined;
      if (!isRead) input.skip();
      else if ((value = variants[variant!](input)) instanceof Fault) break;
    }
    if (variant === undefined) return input.leave(unknownType);
    if (!isRead) {
      const end = input.at;
      input.at = valueAt < 0 ? input.text.length : valueAt;
      value = variants[variant](input);
      input.at = end;
    }
    return input.leave(value instanceof Fault ? value.within('value') : { type: names[variant], value });
  };
}

const enum Form {
  NUMBER,
  OBJECT,
  ARRAY,
  STRING,
  NULL,
  OTHER,
}

/** By `Form`: the kinds that it can stand for, the most natural first. */
const KINDS = [
  'enum f64 i32 u32 i16 u16 i8 u8 f32 i64 u64',
  'struct record map union',
  'array tuple set map stream union',
  'enum string date i64 u64 f64 f32 bytes union',
  'enum bool void union',
  'enum bool void union',
].map((kinds) => [...kinds.split(' '), 'json']);

function formOf(token: number): Form {
  if (token === Token.STRING) return Form.STRING;
  if (token === Token.OBJECT) return Form.OBJECT;
  if (token === Token.ARRAY) return Form.ARRAY;
  return isNumber(token) ? Form.NUMBER : token === Token.NULL ? Form.NULL : Form.OTHER;
}

/** By `Form`: the variants of a `t.oneOf` that are tried, in order. */
function variantsByForm(types: readonly TypeNode[], index: number): number[][] {
  const kindsOfVariants = types[index].of!.map((variant) => {
    return types[unwrap(types, variant).inner ?? variant].kind;
  });
  return KINDS.map((kinds, form) => {
    const ranks = kindsOfVariants.map((kind) => kinds.indexOf(kind));
    const variants = [...ranks.keys()].filter((at) => ranks[at] >= 0 || form === Form.NULL);
    return types[index].byValue ? variants : variants.sort((a, b) => ranks[a] - ranks[b]);
  });
}

/** A struct's tags are its fields with only one possible value, which usually mark a variant. */
class Tags {
  private readonly names: string[] = [];
  private readonly keys: Names;
  private readonly byVariant: { at: number; value: unknown }[][];

  constructor(types: readonly TypeNode[], variants: readonly number[]) {
    this.byVariant = variants.map((variant) => {
      const { kind, of = [], names = [] } = types[variant];
      return (kind === 'struct' ? of : []).flatMap((field, at) => {
        const { values } = types[field];
        if (values?.length !== 1) return [];
        if (!this.names.includes(names[at])) this.names.push(names[at]);
        return { at: this.names.indexOf(names[at]), value: values[0] };
      });
    });
    this.keys = new Names(this.names);
  }

  /** Those of the variants whose tags the next object has. It is left unread. */
  filter(input: Input, variants: readonly number[]): readonly number[] {
    let left = this.names.length;
    if (left === 0) return variants;
    const start = input.at;
    const given = new Array<unknown>(left);
    for (let more = input.firstMember(); more; more = left > 0 && input.nextMember()) {
      const at = this.keys.read(input, 0);
      if (typeof at === 'string') input.skip();
      else if (at in given) throw repeatedKey(this.names[at]);
      else {
        given[at] = input.primitive();
        left--;
      }
    }
    input.at = start;
    return variants.filter((variant) =>
      this.byVariant[variant].every(({ at, value }) => given[at] === value),
    );
  }
}

/** Whether the next object has a type, a value and nothing else. It is left unread. */
function isTagged(input: Input): boolean {
  const start = input.at;
  let found = 0;
  for (let more = input.firstMember(); more; more = input.nextMember()) {
    const key = TAGGED.read(input, 0);
    found |= typeof key === 'string' ? 4 : 1 << key;
    input.skip();
  }
  input.at = start;
  return found === 3;
}

/**
 * Reads a `t.oneOf` as the first variant that accepts the JSON or, if it has no `choose`, as the first of those that
 * convert the least of it. Writing `{ type, value }` selects a variant that would never be, such as a date beside a
 * string.
 */
export function oneOfReader(types: readonly TypeNode[], index: number, variants: readonly Read[]): Read {
  const { of = [], names = [], byValue } = types[index];
  const byForm = variantsByForm(types, index);
  const tags = new Tags(types, of);
  const readTagged = taggedReader(names, variants);
  const explain = (got: string): string => `expected ${formatType(types as TypeNode[], index)}, got ${got}`;
  return function read(input) {
    const form = formOf(input.peek());
    const { at: start, steps, payloadBytes, conversions } = input;
    const known = input.recall(read);
    if (known !== undefined) return known.value;
    let candidates: readonly number[] = byForm[form];
    if (form === Form.OBJECT && candidates.length > 1) candidates = tags.filter(input, candidates);
    if (candidates.length === 0)
      return form === Form.OBJECT && isTagged(input) ? readTagged(input) : input.fault(start, explain);
    let result: unknown;
    let end = start;
    let bytesAfter = payloadBytes;
    let conversionsAfter = Infinity;
    for (let tried = 0; tried < candidates.length; tried++) {
      const choice = tried < candidates.length - 1 ? 1 : 0;
      input.at = start;
      input.payloadBytes = payloadBytes;
      input.conversions = conversions;
      input.choices += choice;
      input.enter();
      const value = input.leave(variants[candidates[tried]](input));
      input.choices -= choice;
      if (value instanceof Fault) result ??= value;
      if (value instanceof Fault || input.conversions >= conversionsAfter) continue;
      result = { type: names[candidates[tried]], value };
      ({ at: end, payloadBytes: bytesAfter, conversions: conversionsAfter } = input);
      if (!byValue || conversionsAfter === conversions) break;
    }
    if (conversionsAfter !== Infinity) {
      input.at = end;
      input.payloadBytes = bytesAfter;
      input.conversions = conversionsAfter;
    }
    return input.remember(read, start, steps, payloadBytes, conversions, result);
  };
}
