// Each layer imports only from itself and from those before it, types included.
const LAYERS = [
  ['contract', '^lib/contract/'],
  ['codec', '^lib/codec/'],
  ['session', '^lib/session/'],
  ['dispatch', '^lib/(dispatch|objects)/'],
  ['transport', '^lib/transport/'],
  ['features', '^lib/(shard|server|client|balancer|classic|cluster|observe|entry)/|^lib/[^/]+$'],
  ['codegen', '^lib/codegen/'],
  ['cli', '^lib/cli/'],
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
  {
    // Two objects that point at each other, as a call and its client session do, may name each other's types.
    name: 'cycle',
    from: {},
    to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
  },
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
