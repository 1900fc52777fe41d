/** Loads the file of `serve --config`. It refuses whatever could be a slip, because a slip may drop the authentication. */
import { realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { loadTypeScript } from '../../workers/typescript.js';
import { messageOf } from '../contract/errors.js';
import { resolveServerOptions, SERVER_OPTIONS, type ServerOptions } from '../server/options.js';
import { importExports, isTypeScript } from '../shard/modules.js';
import { assertStore } from '../state/store.js';

const EXAMPLE = 'Write: export default { authenticate, ... }';

/** The options are copied, which would lose what an instance of a class inherits. */
function isPlainObject(value: unknown): value is ServerOptions {
  if (typeof value !== 'object' || value === null) return false;
  return [null, Object.prototype].includes(Object.getPrototypeOf(value) as object | null);
}

async function optionsIn(path: string): Promise<ServerOptions> {
  if (isTypeScript(path)) await loadTypeScript(path);
  const exports = await importExports(pathToFileURL(path).href);
  const exported = exports.default;
  if (exported === undefined) throw new Error(`it has no default export. ${EXAMPLE}`);
  const isFunction = typeof exported === 'function';
  const options: unknown = await (isFunction ? (exported as () => unknown)() : exported);
  if (!isPlainObject(options))
    throw new Error(
      isFunction
        ? 'its function must return the options of createServer(), as a plain object'
        : 'its default export must be the options of createServer(), as a plain object, or a function that returns them',
    );
  // A CommonJS module that exports nothing, as an empty file is, still has an object as its default export.
  if (Object.keys(options).length === 0 && createRequire(path).cache[path]?.exports === options)
    throw new Error(`it exports nothing. ${EXAMPLE}`);
  const stray = SERVER_OPTIONS.find(
    (name) => (name in exports || name in Object(exported)) && !(name in options),
  );
  if (stray !== undefined)
    throw new Error(
      `it exports ${stray} by name, where it would have no effect. Put it in the default export.`,
    );
  if ('authenticate' in options && options.authenticate === undefined)
    throw new Error('authenticate is undefined. To let anyone call, leave the option out.');
  return options;
}

export async function loadConfig(file: string): Promise<ServerOptions> {
  try {
    if (statSync(file, { throwIfNoEntry: false })?.isFile() !== true)
      throw new Error('there is no such file');
    const options = await optionsIn(realpathSync(file));
    // These are checked here too, so that the error names the file.
    resolveServerOptions(options).interceptors.assertPortable();
    if (options.store !== undefined) assertStore(options.store);
    return options;
  } catch (cause) {
    throw new Error(`Cannot use the config ${file}: ${messageOf(cause)}`, { cause });
  }
}
