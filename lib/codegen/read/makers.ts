/** How a generated module gets the instance of a marked class or interface. */
import { ts } from 'ts-morph';
import type { Maker } from '../model.js';
import type { Problem } from '../problems.js';
import { intersected } from './inspect.js';
import { type Helper, isValue, type Mark, reporterOf } from './marks.js';
import { parametersOf } from './parameters.js';
import { HIDDEN } from './refusals.js';

export interface Factory extends Maker {
  readonly helper: Helper;
  /** Whether it needs the `ShardSetup`. */
  readonly takesSetup: boolean;
}

/** Joins each `@rpcFactory` to the mark of what it returns. */
export function readFactories(
  checker: ts.TypeChecker,
  helpers: readonly Helper[],
  marks: readonly Mark[],
  problems: Problem[],
): Map<Mark, Factory> {
  const markOf = (type: ts.Type): Mark | undefined =>
    marks.find((mark) => !isValue(mark) && mark.symbol === type.getSymbol()) ??
    (type.isIntersection() ? intersected(type) : type.getBaseTypes())?.map(markOf).find(Boolean);
  const factories = new Map<Mark, Factory>();
  for (const helper of helpers) {
    const report = reporterOf(helper, 'rpcFactory', problems);
    const signature = helper.type.getCallSignatures().at(0);
    const returned = signature?.getReturnType();
    const made = returned && checker.getAwaitedType(returned);
    const mark = made && markOf(made);
    const needed = signature === undefined ? [] : parametersOf(checker, signature);
    const takesSetup = needed.length > 0;
    const isSetup = (type: ts.Type): boolean =>
      type.getProperties().some(({ name }) => ['shard', 'shards', 'data'].includes(name));
    if (mark === undefined)
      report(
        'returns no marked class or interface',
        'Mark what it returns with @rpc, and declare that as its result.',
      );
    else if (factories.has(mark)) report(`${mark.name} has a factory already`, 'Keep one.');
    else if (
      needed.some(({ type, optional }, at) =>
        at === 0 ? !isSetup(checker.getNonNullableType(type)) : !optional,
      )
    )
      report(
        'takes what nobody can give it',
        'Let it make the dependencies itself. It may take a ShardSetup.',
      );
    else
      factories.set(mark, {
        helper,
        takesSetup,
        source: helper.source,
        by: made === returned ? 'factory' : 'async factory',
      });
  }
  return factories;
}

/** Why a module cannot call its constructor, or `undefined` if it can. */
export function obstacleToMaking(checker: ts.TypeChecker, { symbol, source }: Mark): string | undefined {
  const signatures = checker.getTypeOfSymbol(symbol).getConstructSignatures();
  const open = signatures.filter(
    ({ declaration }) => !(declaration && ts.getCombinedModifierFlags(declaration) & HIDDEN),
  );
  if (open.length === 0) return 'its constructor is not public';
  const needsArguments = (signature: ts.Signature): boolean =>
    parametersOf(checker, signature).some(({ optional, isRest }) => !optional && !isRest);
  if (open.every(needsArguments)) return 'its constructor takes arguments';
  return source === undefined ? 'it is not exported' : undefined;
}
