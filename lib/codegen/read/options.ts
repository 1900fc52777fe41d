/** The compiler options that the generator reads with. A project may be for a newer TypeScript than ts-morph has. */
import { ts } from 'ts-morph';

// Without strictNullChecks the checker drops every null and undefined, and they would not be allowed across.
const FORCED: ts.CompilerOptions = { strictNullChecks: true, noEmit: true };

export const WITHOUT_TSCONFIG: ts.CompilerOptions = {
  target: ts.ScriptTarget.ESNext,
  module: ts.ModuleKind.ESNext,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  allowImportingTsExtensions: true,
  types: ['node'],
  ...FORCED,
};

// The files come from the command line, and to judge an option is the job of the project's own compiler.
const NO_INPUTS = [18002, 18003];
const UNKNOWN_OPTION = [5023, 5025, 5078, 5079, 6266, 17010, 17018];
const UNKNOWN_VALUE = 6046;

/** The options, and what is wrong with their file for any version of the compiler. */
export function optionsFrom(parsed: ts.ParsedCommandLine): [ts.CompilerOptions, ts.Diagnostic[]] {
  const diagnostics = ts.getConfigFileParsingDiagnostics(parsed);
  const isNewer = (option: string): boolean =>
    diagnostics.some(
      ({ code, messageText }) =>
        code === UNKNOWN_VALUE && ts.flattenDiagnosticMessageText(messageText, ' ').includes(`'--${option}'`),
    );
  // Before TypeScript 6, Node's types were loaded unasked, and projects rely on that for Buffer.
  const options: ts.CompilerOptions = { types: ['node'], ...parsed.options, ...FORCED };
  if (isNewer('target')) options.target = ts.ScriptTarget.ESNext;
  if (isNewer('module')) options.module = ts.ModuleKind.NodeNext;
  if (options.lib !== undefined)
    options.lib = [...options.lib.filter(Boolean), ...(isNewer('lib') ? ['lib.esnext.d.ts'] : [])];
  const excused = [...NO_INPUTS, ...UNKNOWN_OPTION, UNKNOWN_VALUE];
  return [options, diagnostics.filter(({ code }) => !excused.includes(code))];
}
