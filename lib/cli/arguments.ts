/** From the words after `Service.method` to the method's arguments. */
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '../codec/encoding.js';
import { within } from '../codec/value-error.js';
import { counted, messageOf } from '../contract/errors.js';
import type { Signature, TypeNode } from '../contract/signature.js';
import { UsageError } from './command.js';
import { checkJson, readJson } from '../codec/json/document.js';
import { JsonSyntaxError } from '../codec/json/scanner.js';
import { JsonReader } from '../codec/json/read.js';
import { formatSignature } from '../contract/notation.js';

export interface Argument {
  readonly text: string;
  /** Only what is typed may go without quotes. A file must hold JSON. */
  readonly isTyped: boolean;
}

function decode(bytes: Uint8Array): string {
  return decodeText(bytes, { fatal: true });
}

/** Reads `@FILE` and `-`. */
export async function loadArguments(words: readonly string[]): Promise<Argument[]> {
  if (words.indexOf('-') !== words.lastIndexOf('-')) throw new UsageError('Only one argument can be -');
  return Promise.all(
    words.map(async (word) => {
      if (word !== '-' && !word.startsWith('@')) return { text: word, isTyped: true };
      try {
        const bytes = await (word === '-' ? buffer(process.stdin) : readFile(word.slice(1)));
        return { text: decode(bytes), isTyped: false };
      } catch (cause) {
        throw new UsageError(`Cannot read ${word === '-' ? 'the input' : word}: ${messageOf(cause)}`, {
          cause,
        });
      }
    }),
  );
}

function jsonOf({ text, isTyped }: Argument, types: readonly TypeNode[], index: number): string {
  let node = types[index];
  const takesNull = node.kind === 'optional' || node.kind === 'nullable';
  for (let hops = 0; hops < types.length && ['optional', 'nullable'].includes(node.kind); hops++)
    node = types[node.of![0]];
  if (isTyped && !text.startsWith('"') && !(takesNull && text === 'null')) {
    if (['string', 'bytes', 'date'].includes(node.kind) || node.values?.includes(text))
      return JSON.stringify(text);
  }
  try {
    checkJson(text);
    return text;
  } catch (error) {
    if (error instanceof JsonSyntaxError && isTyped && !/^\s*["[{]/.test(text)) return JSON.stringify(text);
    throw error;
  }
}

export function convertArguments(given: readonly Argument[], label: string, signature: Signature): unknown[] {
  const { types, args, names } = signature;
  const least =
    args.findLastIndex((index) => !['optional', 'retired', 'void'].includes(types[index].kind)) + 1;
  if (given.length < least || given.length > args.length) {
    const count = `${least === args.length ? '' : `${least} to `}${counted(args.length, 'argument')}`;
    throw new UsageError(`${formatSignature(label, signature)} takes ${count}, but got ${given.length}`);
  }
  const reader = new JsonReader(types);
  return given.map((argument, at) => {
    try {
      return readJson(jsonOf(argument, types, args[at]), reader.of(args[at]));
    } catch (cause) {
      throw new UsageError(within(cause, `argument ${names?.[at] ?? at}`).explain(), { cause });
    }
  });
}
