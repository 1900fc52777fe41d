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

export function parse<const O extends Options>(
  args: string[],
  options: O,
): ReturnType<typeof parseArgs<{ options: O; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (cause) {
    throw new UsageError(messageOf(cause), { cause });
  }
}
