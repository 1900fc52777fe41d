/** What a stateful service stores, by the `StateContext` of its methods and by its `@rpcState`. */
import type { ts } from 'ts-morph';
import type { ServiceModel, StoredModel } from '../model.js';
import { pascalCase } from '../names.js';
import type { TypeHost } from './host.js';
import { builtInName, propertyTypeOf, typeArgumentsOf } from './inspect.js';
import type { Helper } from './marks.js';
import { migratedParts, versionOf } from './migrations.js';
import { placeOf } from './project.js';
import { Trail } from './trail.js';
import type { TypeReader } from './types.js';

const SETTINGS = ['initial', 'version', 'migrate'];

/** The last parameter of a method, if it is a `StateContext`. */
export interface StateParameter {
  readonly type: ts.Type;
  readonly node: ts.Node;
}

function initialOf(checker: ts.TypeChecker, { type }: Helper): ts.Type | undefined {
  const initial = type.getCallSignatures().length > 0 ? type : propertyTypeOf(checker, type, 'initial');
  return initial?.getCallSignatures().at(0)?.getReturnType();
}

/** One that names the service, or else one without a name that is in its file, or else one that gives its type. */
function settingsOf(
  checker: ts.TypeChecker,
  serviceName: string,
  state: ts.Type | undefined,
  contexts: readonly StateParameter[],
  helpers: readonly Helper[],
): Helper[] {
  const unnamed = helpers.filter(({ tag }) => tag.value === '');
  const isNear = (helper: Helper): boolean =>
    contexts.some(({ node }) => node.getSourceFile() === helper.node.getSourceFile());
  const hasType = (helper: Helper): boolean => initialOf(checker, helper) === state;
  const choices = [
    helpers.filter(({ tag }) => tag.value === serviceName),
    unnamed.filter((helper) => isNear(helper) && hasType(helper)),
    unnamed.filter(isNear),
    unnamed.filter(hasType),
  ];
  return choices.find(({ length }) => length > 0) ?? [];
}

export function readStored(
  host: TypeHost,
  types: TypeReader,
  { name, serviceName }: ServiceModel,
  contexts: readonly StateParameter[],
  helpers: readonly Helper[],
): StoredModel | undefined {
  const { checker, problems } = host;
  const report = (node: ts.Node, message: string, suggestion: string): undefined =>
    void problems.push({ place: placeOf(node), message, suggestion });
  /** By `state`, or by `table` and its name. A method may leave out what it does not use. */
  const parts = new Map<string, StateParameter>();
  for (const { type, node } of contexts) {
    const tables = (propertyTypeOf(checker, type, 'tables')?.getProperties() ?? []).flatMap((table) => {
      const own = checker.getTypeOfSymbol(table);
      if (builtInName(own) === 'Table')
        return [[`table ${table.name}`, typeArgumentsOf(checker, own)[0]] as const];
      report(
        node,
        `The table ${table.name} of ${serviceName} is no Table`,
        `Write { ${table.name}: Table<Row> }, with Table from shardrpc/state.`,
      );
      return [];
    });
    const state = propertyTypeOf(checker, type, 'state')!;
    for (const [part, own] of [
      ...(state === checker.getUnknownType() ? [] : [['state', state] as const]),
      ...tables,
    ]) {
      const first = parts.get(part)?.type ?? parts.set(part, { type: own, node }).get(part)!.type;
      if (!checker.isTypeAssignableTo(own, first) || !checker.isTypeAssignableTo(first, own))
        report(
          node,
          `The methods of ${serviceName} disagree on the type of its ${part}`,
          'Give them one alias of StateContext.',
        );
    }
  }
  const [helper, other] = settingsOf(checker, serviceName, parts.get('state')?.type, contexts, helpers);
  const [{ node }] = contexts;
  if (helper === undefined)
    return report(
      node,
      `${serviceName} is stateful, and has no initial state`,
      `Put /** @rpcState ${serviceName} */ above an exported function that returns it.`,
    );
  if (other !== undefined)
    return report(
      other.node,
      `${helper.name} and ${other.name} both give the state of ${serviceName}`,
      `Say which is for which service: @rpcState ${serviceName}.`,
    );
  const initial = initialOf(checker, helper);
  const isFunction = helper.type.getCallSignatures().length > 0;
  const stray = isFunction
    ? undefined
    : helper.type.getProperties().find((each) => !SETTINGS.includes(each.name));
  if (initial === undefined || stray !== undefined)
    return report(
      helper.node,
      `${helper.name} has @rpcState, and ${stray ? `a property ${stray.name}` : 'no function initial'}`,
      'Mark a function that returns the initial state, or { initial, version, migrate }.',
    );
  const state = parts.get('state') ?? { type: initial, node: helper.node };
  const migrated = migratedParts(host, helper, parts.set('state', state));
  parts.delete('state');
  const read = (part: string, hint: string, { type, node }: StateParameter): ReturnType<TypeReader['read']> =>
    types.read(type, Trail.from(node, `${serviceName} ${part}`, name + hint));
  return {
    state: read('state', 'State', state),
    tables: [...parts].map(([part, table]) => {
      const own = part.slice('table '.length);
      return { name: own, type: read(part, `${pascalCase(own)}Row`, table) };
    }),
    settings: helper.source,
    isFunction,
    version: versionOf(checker, helper),
    migrated,
    place: placeOf(node),
  };
}
