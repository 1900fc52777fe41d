/**
 * What a thread starts from. Nothing here is looked up until a thread is wanted, so a program that starts none can be
 * bundled, also as CommonJS, where `import.meta` is empty.
 */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname } from 'node:path';
import type { Piscina } from 'piscina';

const ENTRIES = { shard: 'shard.cjs', sync: 'sync.js', store: 'store.js' };

export interface ThreadFiles {
  /** The JavaScript file that the thread runs. */
  readonly entryUrl: string;
  /** The module that it then loads, which is TypeScript when the package runs from its sources. */
  readonly runtimeUrl: string;
}

export function threadFiles(kind: keyof typeof ENTRIES): ThreadFiles {
  const base = import.meta.url as string | undefined;
  const entry = base && new URL(`../../workers/${ENTRIES[kind]}`, base);
  if (!entry || !existsSync(entry)) {
    throw new Error(
      "shardrpc's thread files are missing: keep shardrpc external to the bundle (docs/bundling.md)",
    );
  }
  return { entryUrl: entry.href, runtimeUrl: new URL(`../entry/${kind}-thread${extname(base)}`, base).href };
}

/** A bundler would follow an `import`, and Piscina does not load inside a bundle. */
export function loadPiscina(): typeof Piscina {
  return (createRequire(import.meta.url)('piscina') as { Piscina: typeof Piscina }).Piscina;
}
