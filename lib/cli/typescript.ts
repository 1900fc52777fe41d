/** How `serve` comes to run TypeScript: through tsx, or else through Node's own type stripping. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { findTsconfig } from '../codegen/tsconfig.js';
import { messageOf } from '../contract/errors.js';
import { importIfInstalled } from '../transport/optional.js';
import { UsageError } from './command.js';

export const STRIPS_TYPES = Boolean((process.features as { typescript?: unknown }).typescript);

export const TSX_ADVICE = 'Serving TypeScript needs the package tsx. Install it: npm install tsx';

// Node finds no `.ts` file behind an import of `.js` or an alias, and compiles no enum or decorator.
const BEYOND_STRIPPING =
  /^(ERR_)?(MODULE_NOT_FOUND|UNSUPPORTED_|INVALID_MODULE_SPECIFIER|UNKNOWN_FILE_EXTENSION)/;

export async function hasTsx(): Promise<boolean> {
  return (await importIfInstalled('tsx/esm/api')) !== undefined;
}

/**
 * tsx reads the variable on each thread, and would otherwise look from the working directory.
 * @param sources The TypeScript to serve, all of which shares one tsconfig.
 * @param config The config file, whose own tsconfig counts only if the sources have none.
 */
export function chooseTsconfig(
  sources: readonly string[],
  config: string | undefined,
  given: string | undefined,
): void {
  if (sources.length === 0 && config === undefined) return;
  const chosen = given ?? process.env.TSX_TSCONFIG_PATH;
  if (chosen && !existsSync(chosen)) throw new Error(`${chosen} does not exist`);
  const found = chosen
    ? [resolve(chosen)]
    : [...new Set(sources.flatMap((path) => findTsconfig(path) ?? []))];
  if (found.length > 1)
    throw new UsageError(`The sources are under ${found.join(' and ')}. Choose one with --tsconfig.`);
  const tsconfig = found.at(0) ?? (config && findTsconfig(config));
  if (tsconfig !== undefined) process.env.TSX_TSCONFIG_PATH = tsconfig;
}

function isBeyondStripping(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  const { name, code = '', cause } = error as NodeJS.ErrnoException;
  return name === 'SyntaxError' || BEYOND_STRIPPING.test(code) || isBeyondStripping(cause);
}

/** Adds the advice to install tsx to the failure to load some TypeScript, if that may help. */
export async function withTsxAdvice(error: unknown): Promise<unknown> {
  if (!STRIPS_TYPES || !isBeyondStripping(error) || (await hasTsx())) return error;
  const advice = `Node could not run this by stripping its types. ${TSX_ADVICE}`;
  return new Error(`${messageOf(error)}\n${advice}`, { cause: error });
}
