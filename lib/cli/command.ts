import { parseArgs, type ParseArgsConfig } from 'node:util';
import { messageOf } from '../contract/errors.js';

export const enum Exit {
  OK,
  FAILURE,
  USAGE,
}

/** The command line itself is wrong. */
export class UsageError extends Error {}

export interface Command {
  readonly summary: string;
  readonly help: string;
  /** A command that serves or watches resolves once it is running. */
  run(args: string[]): Promise<Exit>;
}

type Options = NonNullable<ParseArgsConfig['options']>;

// `parseArgs` takes a negative number for a flag, so each hides behind a character that no argument can hold.
const NEGATIVE = /^-(\.?\d|Infinity$)/;
const MASK = '\0';

function unmask<T>(value: T): T {
  if (Array.isArray(value)) return value.map(unmask) as T;
  return typeof value === 'string' ? (value.replace(MASK, '') as T) : value;
}

export function parse<const O extends Options>(
  args: string[],
  options: O,
): ReturnType<typeof parseArgs<{ options: O; allowPositionals: true }>> {
  return asUsage(() => {
    const masked = args.map((arg) => (NEGATIVE.test(arg) ? MASK + arg : arg));
    const parsed = parseArgs({ args: masked, options, allowPositionals: true });
    const values: Record<string, unknown> = parsed.values;
    for (const name in values) values[name] = unmask(values[name]);
    return { ...parsed, positionals: unmask(parsed.positionals) };
  });
}

/** Whatever `read` throws is a fault of the command line. */
export function asUsage<T>(read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new UsageError(messageOf(cause), { cause });
  }
}
