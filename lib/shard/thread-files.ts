/**
 * What a thread starts from. Nothing here is looked up until a thread is wanted, so a program that starts none can be
 * bundled, also as CommonJS.
 */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { Piscina } from 'piscina';
import location from '../../workers/location.cjs';

const ENTRIES = { shard: 'shard.cjs', sync: 'sync.js', store: 'store.js' };

export interface ThreadFiles {
  /** The JavaScript file that the thread runs. */
  readonly entryUrl: string;
  /** The module that it then loads, which is TypeScript when the package runs from its sources. */
  readonly runtimeUrl: string;
}

export function threadFiles(kind: keyof typeof ENTRIES): ThreadFiles {
  const entry = location && new URL(ENTRIES[kind], pathToFileURL(location));
  if (!entry || !existsSync(entry)) {
    throw new Error(
      "shardrpc's thread files are missing: keep shardrpc external to the bundle (docs/guides/deploying.md#bundling)",
    );
  }
  const [built, source] = ['js', 'ts'].map((type) => new URL(`../lib/entry/${kind}-thread.${type}`, entry));
  return { entryUrl: entry.href, runtimeUrl: (existsSync(built) ? built : source).href };
}

/** A bundler would follow an `import`, and Piscina does not load inside a bundle. */
export function loadPiscina(): typeof Piscina {
  return (createRequire(location!)('piscina') as { Piscina: typeof Piscina }).Piscina;
}
