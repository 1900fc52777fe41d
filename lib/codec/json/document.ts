/** Reads the JSON of an argument of the CLI, or of a line of an export. No server's limits apply to it. */
import type { Fault } from '../fault.js';
import { AS_MAP, entriesReader } from './containers.js';
import { type Bounds, Input, type Read } from './input.js';

// Well above the default `maxDepth`, and well below a depth that overflows the stack.
const MAX_NESTING = 500;

const DOCUMENT: Bounds = {
  maxBrackets: MAX_NESTING + 1,
  maxDepth: 2 * MAX_NESTING + 2,
  maxFrameBytes: Infinity,
  excess: `it nests over ${MAX_NESTING} deep`,
};

/** Throws a `JsonSyntaxError` for what is not JSON, and a `ValueError` for a repeated key or too deep a nesting. */
export function checkJson(text: string): void {
  new Input(text, DOCUMENT).check(true);
}

/** Throws `ValueError`. */
export function readJson<Value>(text: string, read: (input: Input) => Value | Fault): Value {
  return new Input(text, DOCUMENT).whole(read) as Value;
}

const readMembers: Read = entriesReader((input) => input.source(), AS_MAP);

/** The text of each member of an object. Throws `ValueError`. */
export function membersOf(text: string): Map<string, string> {
  checkJson(text);
  return readJson(text, readMembers) as Map<string, string>;
}
