import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/** The nearest at or above a path. */
export function findTsconfig(from: string): string | undefined {
  for (let folder = resolve(from); ; folder = dirname(folder)) {
    if (existsSync(join(folder, 'tsconfig.json'))) return join(folder, 'tsconfig.json');
    if (folder === dirname(folder)) return undefined;
  }
}
