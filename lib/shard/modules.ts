import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf, quote } from '../contract/errors.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';

type Exports = Readonly<Record<string, unknown>>;

export async function importExports(url: string): Promise<Exports> {
  const exports = (await import(url)) as Exports;
  // A module that was compiled to CommonJS has its exports one level down.
  const inner = exports.default as Exports | undefined;
  return inner?.__esModule === true ? inner : exports;
}

export async function importDefault(url: string): Promise<unknown> {
  return (await importExports(url)).default;
}

/** A function cannot go to another thread, so each thread imports a server's interceptors for itself. */
export async function importInterceptor(url: string): Promise<ServerInterceptor> {
  try {
    const interceptor = await importDefault(url);
    if (typeof interceptor === 'function') return interceptor as ServerInterceptor;
    throw new TypeError('its default export is not a function');
  } catch (cause) {
    throw new Error(`Cannot load the interceptor ${url}: ${messageOf(cause)}`, { cause });
  }
}

export function isTypeScript(url: string): boolean {
  return /\.[cm]?tsx?([?#]|$)/.test(url);
}

export function toModuleUrl(module: URL | string, where: string): string {
  const text = String(module);
  if (isAbsolute(text)) return pathToFileURL(text).href;
  if (URL.canParse(text)) return text;
  throw new TypeError(
    `${where} takes a URL or an absolute path, such as new URL('./module.js', import.meta.url), but got ${quote(text)}`,
  );
}

/** A thread inherits `--input-type`, and then refuses to start from a file. */
export function threadArguments(): string[] | undefined {
  const { execArgv } = process;
  if (!execArgv.some((flag) => flag.startsWith('--input-type'))) return undefined;
  const loader = /^(--import|--require|-r|--conditions|-C)(=|$)/;
  return execArgv.filter((flag, at) => loader.test(flag) || loader.exec(execArgv[at - 1] ?? '')?.[2] === '');
}
