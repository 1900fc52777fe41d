/** How a generated file names other modules, and what it imports from the user's. */
import { relative } from 'node:path';
import type { Source } from '../model.js';
import { key, list, literal } from './text.js';

export interface Importer {
  /** The specifier of the group's `contract.ts`, quoted. */
  readonly contract: string;
  /** That of one of the user's files, unquoted. */
  specifierOf(file: string): string;
}

/** @param importsTypeScript Specifiers end in `.ts`, and not in the `.js` that a compiler would make of it. */
export function importerFrom(folder: string, importsTypeScript: boolean): Importer {
  return {
    contract: literal(`./contract.${importsTypeScript ? 'ts' : 'js'}`),
    specifierOf(file) {
      const path = relative(folder, file)
        .replaceAll('\\', '/')
        .replace(/\.d\.([cm]?)ts$/, '.$1js');
      const steps = importsTypeScript ? path : path.replace(/\.([cm]?)tsx?$/, '.$1js');
      return steps.startsWith('../') ? steps : `./${steps}`;
    },
  };
}

/** The user's exports that one file uses, each under a name that is free there. */
export class Imports {
  /** By file, and then by export. */
  private readonly locals = new Map<string, Map<string, string>>();

  constructor(private readonly claim: (name: string) => string) {}

  nameOf({ file, exportName }: Source, wanted = exportName): string {
    const ofFile = this.locals.get(file) ?? this.locals.set(file, new Map()).get(file)!;
    return ofFile.get(exportName) ?? ofFile.set(exportName, this.claim(wanted)).get(exportName)!;
  }

  lines(importer: Importer): string[] {
    return [...this.locals].map(([file, ofFile]) => {
      const names = [...ofFile].map(([name, local]) => renamed(name, local));
      return `import ${list('{ ', names, ' }')} from ${literal(importer.specifierOf(file))};`;
    });
  }
}

export function renamed(name: string, local: string): string {
  return local === name ? name : `${key(name)} as ${local}`;
}
