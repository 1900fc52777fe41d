/** A client library that is ready for `npm pack`: JavaScript, declarations and a manifest. */
import { dirname, join, relative } from 'node:path';
import { Project, ts } from 'ts-morph';
import { VERSION } from '../../contract/version.js';
import { fail } from '../problems.js';
import { failOn, OWN_TYPES } from '../read/project.js';
import { file, GENERATED, HEADER, literal } from './text.js';

export const PACKAGE_FOLDER = 'package';
const SPECIFIER = /^((?:@[a-z\d~-][\w.~-]*\/)?[a-z\d~-][a-z\d._~-]*)(?:@(\d+\.\d+\.\d+(?:[-+][\w.+-]+)?))?$/;

export interface ClientSources {
  readonly group: string;
  readonly contract: string;
  readonly client: string;
}

/** Returns its files, by their paths within it. */
export function writePackage(specifier: string, groups: readonly ClientSources[]): Map<string, string> {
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
      paths: { shardrpc: [OWN_TYPES] },
    },
  });
  const add = (path: string, text: string) => project.createSourceFile(join(root, path), text);
  const contracts = groups.map(({ group, contract }) => add(`${group}/contract.ts`, contract));
  const clients = groups.map(({ group, client }) => add(`${group}/client.ts`, client));
  // Where two groups export one name, the first has it here, and each has its own entry point.
  const exported = clients.map((client) => [...client.getExportedDeclarations().keys()]);
  const lines = groups.flatMap(({ group }, at) => {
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
  for (const source of [index, ...contracts, ...clients]) {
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
    description: `A shardrpc client for ${groups.map(({ group }) => group).join(', ')}`,
    type: 'module',
    main: './index.js',
    types: './index.d.ts',
    exports: {
      '.': entry('index'),
      ...Object.fromEntries(groups.map(({ group }) => [`./${group}`, entry(`${group}/client`)])),
    },
    files: [...files.keys()].sort(),
    peerDependencies: { shardrpc: `>=${VERSION}` },
  };
  return files.set('package.json', `${JSON.stringify(manifest, undefined, 2)}\n`);
}
