/** A client library that is ready for `npm pack`: JavaScript, declarations and a manifest. */
import { isBuiltin } from 'node:module';
import { basename, dirname, join, relative } from 'node:path';
import { Project, ts } from 'ts-morph';
import { VERSION } from '../../contract/version.js';
import type { Group } from '../model.js';
import { fail, shortPath } from '../problems.js';
import { failOn, OWN_TYPES } from '../read/project.js';
import { writeClient } from './client.js';
import { writeContract } from './contract.js';
import type { Importer } from './imports.js';
import { Printer } from './printer.js';
import { file, GENERATED, HEADER, literal, Scope } from './text.js';

export const PACKAGE_FOLDER = 'package';
/** Within the package. No group's name begins like this. */
export const CONVERSIONS_FOLDER = '0-conversions';
const SPECIFIER = /^((?:@[a-z\d~-][\w.~-]*\/)?[a-z\d~-][a-z\d._~-]*)(?:@(\d+\.\d+\.\d+(?:[-+][\w.+-]+)?))?$/;

interface Dependency {
  readonly specifier: string;
  /** Where its types are. */
  readonly path: string;
  readonly name: string;
  readonly range: string;
}

/** The packages that a module with `@rpcValue` imports, which the client library then needs too. */
function dependenciesOf(source: ts.SourceFile, options: ts.CompilerOptions): Dependency[] {
  return ts.preProcessFile(source.text).importedFiles.flatMap(({ fileName: specifier }) => {
    if (isBuiltin(specifier) || specifier === 'shardrpc') return [];
    const { packageId, resolvedFileName: path } =
      ts.resolveModuleName(specifier, source.fileName, options, ts.sys).resolvedModule ?? {};
    if (packageId === undefined || path === undefined)
      fail(
        `${shortPath(source.fileName)} goes into the package for its @rpcValue, and imports ${specifier}, which is no package`,
        'Let it import only packages. A class of your own can be declared in it.',
      );
    const [name] = /^(@[^/]+\/)?[^/]+/.exec(specifier)!;
    // Where only its types were found, their version says nothing of its own.
    return { specifier, path, name, range: packageId.name === name ? `^${packageId.version}` : '*' };
  });
}

/** Returns its files, by their paths within it. */
export function writePackage(
  specifier: string,
  groups: readonly Group[],
  program: ts.Program,
): Map<string, string> {
  const [, name, version = '1.0.0'] =
    SPECIFIER.exec(specifier) ??
    fail(
      `${JSON.stringify(specifier)} is not a package name`,
      'Use a name such as text-client or @acme/text-client@1.2.0.',
    );
  // Nothing is written there. From beside this package, the declarations of Node can be found if they are installed.
  const root = join(dirname(OWN_TYPES), 'client-package');
  const project = new Project({
    compilerOptions: {
      strict: true,
      declaration: true,
      skipLibCheck: true,
      newLine: ts.NewLineKind.LineFeed,
      target: ts.ScriptTarget.ES2022,
      lib: ['lib.esnext.d.ts'],
      module: ts.ModuleKind.ESNext,
      moduleResolution: ts.ModuleResolutionKind.Bundler,
      types: ['node'],
    },
  });
  const add = (path: string, text: string) => project.createSourceFile(join(root, path), text);
  const copies = new Map<string, string>();
  const scope = new Scope([]);
  const importer: Importer = {
    contract: literal('./contract.js'),
    specifierOf(path) {
      if (!copies.has(path))
        copies.set(path, `${CONVERSIONS_FOLDER}/${scope.claim(basename(path).split('.')[0].toLowerCase())}`);
      return `../${copies.get(path)}.js`;
    },
  };
  const contracts = groups.map((group) =>
    add(`${group.name}/contract.ts`, writeContract(new Printer(group), importer)),
  );
  const clients = groups.map((group) => add(`${group.name}/client.ts`, writeClient(group, importer)));
  const conversions = [...copies].map(([path, copy]) => add(`${copy}.ts`, program.getSourceFile(path)!.text));
  const dependencies = [...copies.keys()].flatMap((path) =>
    dependenciesOf(program.getSourceFile(path)!, program.getCompilerOptions()),
  );
  const paths = Object.fromEntries(dependencies.map(({ specifier, path }) => [specifier, [path]]));
  project.compilerOptions.set({ paths: { ...paths, shardrpc: [OWN_TYPES] } });
  // Where two groups export one name, the first has it here, and each has its own entry point.
  const exported = clients.map((client) => [...client.getExportedDeclarations().keys()]);
  const lines = groups.flatMap(({ name: group }, at) => {
    const contested = exported[at].filter(
      (each) =>
        exported.findIndex((names) => names.includes(each)) === at &&
        exported.findLastIndex((names) => names.includes(each)) > at,
    );
    const from = literal(`./${group}/client.js`);
    return [
      `export * from ${from};`,
      ...(contested.length > 0 ? [`export { ${contested.join(', ')} } from ${from};`] : []),
    ];
  });
  const index = add('index.ts', file([HEADER, "export { connect } from 'shardrpc';", ...lines].join('\n')));

  const files = new Map<string, string>();
  for (const source of [index, ...contracts, ...clients, ...conversions]) {
    const output = source.getEmitOutput();
    failOn(output.getDiagnostics().map((diagnostic) => diagnostic.compilerObject));
    for (const each of output.getOutputFiles()) {
      // The compiler drops the header with an import that it was attached to.
      files.set(
        relative(root, each.getFilePath()).replaceAll('\\', '/'),
        `${HEADER}\n${each.getText().replace(`${HEADER}\n`, '')}`,
      );
    }
  }
  const entry = (path: string) => ({ types: `./${path}.d.ts`, default: `./${path}.js` });
  const manifest = {
    '//': GENERATED,
    name,
    version,
    description: `A shardrpc client for ${groups.map((group) => group.name).join(', ')}`,
    type: 'module',
    main: './index.js',
    types: './index.d.ts',
    exports: {
      '.': entry('index'),
      ...Object.fromEntries(groups.map(({ name: group }) => [`./${group}`, entry(`${group}/client`)])),
    },
    files: [...files.keys()].sort(),
    peerDependencies: {
      shardrpc: `>=${VERSION}`,
      ...Object.fromEntries(dependencies.map(({ name, range }) => [name, range])),
    },
  };
  return files.set('package.json', `${JSON.stringify(manifest, undefined, 2)}\n`);
}
