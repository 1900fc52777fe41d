/** What `serve --watch` generates. */
import { optionsFor } from '../../codegen/command.js';
import type { GenerateOptions } from '../../codegen/generate.js';
import { shortPath } from '../../codegen/problems.js';
import { groupsIn, hasSource } from '../groups.js';
import { foldersIn } from '../mountables.js';
import type { ServeFlags } from '../serve-flags.js';

/** Nothing for a compiled folder, which is for its compiler to write. */
function recordedFor(folder: string): GenerateOptions[] {
  if (!groupsIn(folder).some(([group]) => hasSource(group))) return [];
  const options = optionsFor(folder);
  if (options !== undefined) return [{ ...options, out: shortPath(options.out) }];
  throw new Error(
    `${folder} has no record of how it was generated. Run shardrpc gen once, or name the sources: shardrpc serve FILES... --out ${folder} --watch`,
  );
}

/** The options of each run of the generator. The user may run `gen` in another way meanwhile, so ask each time. */
export function generationsOf({ paths, inputs, tsconfig }: ServeFlags): GenerateOptions[] {
  if (inputs !== undefined) {
    const [out] = paths;
    // `serve` has no flags for a schema, a document or a package, so those that `gen` wrote are kept up to date.
    const recorded = optionsFor(out);
    return [{ ...recorded, inputs, out, tsconfig: tsconfig ?? recorded?.tsconfig }];
  }
  const all = foldersIn(paths).flatMap(recordedFor);
  return [...new Map(all.map((options) => [options.out, options])).values()];
}
