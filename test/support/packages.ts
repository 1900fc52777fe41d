const moduleUrl = (code) => `data:text/javascript,${encodeURIComponent(code)}`;

/** Arguments for Node that put this source in the place of each package. With `null` it looks uninstalled. */
export function withPackages(sources) {
  const urls = Object.entries(sources).map(([name, source]) => [name, source && moduleUrl(source)]);
  const hook = `const urls = new Map(${JSON.stringify(urls)});
  export function resolve(specifier, context, next) {
    if (!urls.has(specifier)) return next(specifier, context);
    if (urls.get(specifier) !== null) return { url: urls.get(specifier), shortCircuit: true };
    throw Object.assign(new Error("Cannot find package '" + specifier + "'"), { code: 'ERR_MODULE_NOT_FOUND' });
  }`;
  const register = `import { register } from 'node:module'; register(${JSON.stringify(moduleUrl(hook))});`;
  return ['--import', moduleUrl(register)];
}

/** Arguments for Node that make these packages look uninstalled. */
export const without = (...names) => withPackages(Object.fromEntries(names.map((name) => [name, null])));
