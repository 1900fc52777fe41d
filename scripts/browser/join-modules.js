import { join } from 'node:path';
import { build } from 'esbuild';

const ENTRY = 'dist/lib/browser.js';
// What these have in common lies within the 32 KiB that gzip looks back, if they stand together.
const FIRST_FOLDERS = ['codec/flat', 'codec', 'contract'];

// What specialise.ts comes to where it may not evaluate code.
const INTERPRETED = `
  import { rootedAt } from './slot.js';
  import { interpretTable } from './table.js';
  export const forbidEval = () => {};
  export const tableCodec = interpretTable;
  export const rootCodec = (table) => rootedAt(interpretTable(table));`;

/**
 * @param {string} root
 * @param {string[]} first Modules to put first, in this order.
 */
async function bundle(root, first) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    stdin: {
      contents: `${first.map((path) => `import './${path}';`).join('')} export * from './${ENTRY}';`,
      resolveDir: root,
    },
    bundle: true,
    format: 'esm',
    target: 'es2022',
    write: false,
    metafile: true,
    minifySyntax: true,
    // Fast paths that are not worth their bytes in a page, and what only servers and the classic dialect need.
    dropLabels: ['NODE_ONLY'],
    // Classes from flatc import it too, and a page needs one copy.
    external: ['flatbuffers'],
    plugins: [
      {
        name: 'shardrpc',
        setup(bundler) {
          // No module needs to run for its own sake, so one whose exports are unused can go.
          bundler.onResolve({ filter: /^\./ }, ({ path, resolveDir }) => ({
            path: join(resolveDir, path),
            sideEffects: first.some((each) => join(root, each) === join(resolveDir, path)),
          }));
          bundler.onLoad({ filter: /flat[\\/]specialise\.js$/ }, () => ({ contents: INTERPRETED }));
        },
      },
    ],
  });
  const inputs = Object.entries(Object.values(metafile.outputs)[0].inputs);
  const modules = inputs.filter(([, { bytesInOutput }]) => bytesInOutput > 0).map(([path]) => path);
  return { code: outputFiles[0].text, modules };
}

/**
 * Joins what tsc made of lib/browser.ts and of the modules that it uses.
 * @param {string} root
 */
export async function joinModules(root) {
  const { modules } = await bundle(root, []);
  return bundle(
    root,
    FIRST_FOLDERS.flatMap((folder) => modules.filter((path) => path.startsWith(`dist/lib/${folder}/`))),
  );
}
