import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';

export const MARKUP = '<img src=x onerror="window.hit=1">\\\'</script>\n';

/** Unlike `fetch`, it can set `Host`, and keeps no connection. */
export async function get(url, options = {}) {
  const [response] = await once(request(url, { agent: false, ...options }).end(), 'response');
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/** Arguments for Node that make a package look uninstalled. */
export function without(name) {
  const url = (code) => `data:text/javascript,${encodeURIComponent(code)}`;
  const hook = `export function resolve(specifier, context, next) {
    if (specifier !== '${name}') return next(specifier, context);
    throw Object.assign(new Error("Cannot find package '${name}'"), { code: 'ERR_MODULE_NOT_FOUND' });
  }`;
  return ['--import', url(`import { register } from 'node:module'; register(${JSON.stringify(url(hook))});`)];
}
