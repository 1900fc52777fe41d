import { setEntry } from '../checks.js';
import { Fault } from '../fault.js';
import { arrayReader } from './containers.js';
import type { Input } from './input.js';
import { readF64 } from './numbers.js';
import { isNumber, repeatedKey, Token } from './scanner.js';

const readArray = arrayReader(readAnyJson, false);

/** Unlike a record's, its keys may have lone surrogates, which JSON text can carry. */
function readObject(input: Input): unknown {
  const object: Record<string, unknown> = {};
  for (let more = input.firstMember(); more; more = input.nextMember()) {
    const key = input.key();
    if (Object.hasOwn(object, key)) throw repeatedKey(key);
    const value = readAnyJson(input);
    if (value instanceof Fault) return value.within(key);
    setEntry(object, key, value);
  }
  return object;
}

/** Reads a `t.json`. As elsewhere, a repeated key is refused, and so is a number that would be rounded. */
export function readAnyJson(input: Input): unknown {
  const token = input.peek();
  if (token === Token.NOTHING) return input.mismatch('a JSON value');
  if (token !== Token.ARRAY && token !== Token.OBJECT)
    return isNumber(token) ? readF64(input) : input.primitive();
  const { payloadBytes } = input;
  input.enter();
  const value = input.leave(token === Token.ARRAY ? readArray(input) : readObject(input));
  // In the payload it is text, where an array or an object may take as little as its brackets.
  input.payloadBytes = payloadBytes + 2;
  return value;
}
