/** @param {string} name */
const folder = (name) => [name, `^lib/${name}/`];

// Each layer imports only from itself and from those before it, types included.
const LAYERS = [
  ...['contract', 'codec', 'session', 'dispatch', 'objects', 'transport', 'shard', 'server'].map(folder),
  ...['client', 'balancer', 'classic', 'cluster', 'state', 'http', 'observe', 'testing'].map(folder),
  ['entry', '^lib/(entry/|[^/]+$)'],
  ...['codegen', 'cli'].map(folder),
];
const paths = LAYERS.map(([, path]) => path);

/** @type {import('dependency-cruiser').IForbiddenRuleType[]} */
const rules = [
  ...LAYERS.slice(0, -1).map(([name, path], index) => ({
    name: `${name}-imports-a-later-layer`,
    from: { path },
    to: { path: paths.slice(index + 1) },
  })),
  { name: 'folder-without-a-layer', from: {}, to: { path: '^lib/', pathNot: paths } },
  { name: 'import-from-a-folder-without-a-layer', from: { path: '^lib/', pathNot: paths }, to: {} },
  { name: 'cycle', from: {}, to: { circular: true } },
  {
    // A thread must be able to load TypeScript before it loads the library.
    name: 'worker-imports-the-library',
    from: { path: '^workers/' },
    to: { path: '^lib/' },
  },
  // The other rules cannot see an import that leads nowhere.
  { name: 'unresolved', from: {}, to: { path: '^\\.', couldNotResolve: true } },
];

export default {
  forbidden: rules.map((rule) => ({ ...rule, severity: 'error' })),
  options: { tsPreCompilationDeps: true, doNotFollow: { path: 'node_modules' } },
};
