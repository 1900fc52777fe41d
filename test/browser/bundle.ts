import { build } from 'esbuild';
import { ROOT } from '../support/programs.js';

/** All that the package exports under `specifier`, as a user's bundler makes it for a browser. */
export async function bundle(specifier) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    stdin: { contents: `export * from '${specifier}';`, resolveDir: ROOT },
    platform: 'browser',
    format: 'esm',
    bundle: true,
    minify: true,
    metafile: true,
    write: false,
  });
  return { code: outputFiles[0].text, inputs: Object.keys(metafile.inputs) };
}
