import type { ts } from 'ts-morph';
import type { Member, MethodModel } from '../model.js';
import { pascalCase } from '../names.js';
import { caveatsOfEnhancers, caveatsOfResult } from './caveats.js';
import { docOf, type OwnTag, type Tag, tagOf, tagsOf } from './comments.js';
import type { TypeHost } from './host.js';
import { builtInName, intersected } from './inspect.js';
import { parametersOf } from './parameters.js';
import { placeOf } from './project.js';
import { SchemaReader } from './schemas.js';
import type { StateParameter } from './state.js';
import { Trail } from './trail.js';
import type { TypeReader } from './types.js';

const MAX_PROC = 0xffffffff;

/** A function, or a member of a class, an interface or an object, that is to be a method. */
export interface Callable {
  readonly name: string;
  readonly type: ts.Type;
  readonly node: ts.Node;
  /** The class or the interface, if it is a method of one. */
  readonly owner?: string;
  /** The `@rpcSchema` of what it is a member of. */
  readonly schemaTag?: Tag | undefined;
}

/** An interface of the user's may extend one, as to give `principal` a type. */
function contextOf(type: ts.Type): 'CallContext' | 'StateContext' | undefined {
  const name = builtInName(type);
  if (name === 'CallContext' || name === 'StateContext') return name;
  const parents = type.isIntersection()
    ? intersected(type)
    : ((type as Partial<ts.TypeReference>).target ?? type).getBaseTypes();
  return parents?.map(contextOf).find((each) => each !== undefined);
}

function optionsOf(
  { problems }: TypeHost,
  node: ts.Node,
  label: string,
  params: readonly Member[],
): MethodModel['options'] {
  const [key, number] = [tagOf(node, 'shardBy'), tagOf(node, 'proc')];
  let shardBy: MethodModel['options']['shardBy'];
  if (key !== undefined) {
    const [name, ...path] = key.value.replace(/\[(\d+)\]/g, '.$1').split('.');
    const index = params.findIndex((param) => param.name === name);
    if (index >= 0) shardBy = [index, ...path.map((step) => (/^\d+$/.test(step) ? Number(step) : step))];
    else {
      const suggestion = `Its parameters are: ${params.map((param) => param.name).join(', ') || 'none'}.`;
      problems.push({
        place: placeOf(key.node),
        message: `@shardBy of ${label} names ${JSON.stringify(name)}, which is no parameter`,
        suggestion,
      });
    }
  }
  const proc =
    number !== undefined && /^(0x[\da-f]{1,8}|\d{1,10})$/i.test(number.value)
      ? Number(number.value)
      : undefined;
  if (number !== undefined && !(proc !== undefined && proc <= MAX_PROC)) {
    problems.push({
      place: placeOf(number.node),
      message: `@proc of ${label} is not a 32-bit number`,
      suggestion: 'Write it as @proc 23 or @proc 0x7001.',
    });
  }
  const flag = (name: OwnTag): true | undefined => {
    const tag = tagOf(node, name);
    // Taking `@idempotent false` for a yes would let a call run twice.
    if (tag !== undefined && /^(false|no)$/i.test(tag.value)) {
      problems.push({
        place: placeOf(tag.node),
        message: `@${name} of ${label} takes no value`,
        suggestion: 'To say no, leave the tag out.',
      });
    }
    return tag && true;
  };
  return {
    shardBy,
    idempotent: flag('idempotent'),
    readonly: flag('readonly'),
    internal: flag('rpcInternal'),
    proc,
  };
}

export function readMethod(
  host: TypeHost,
  types: TypeReader,
  { name, type, node, owner = '', schemaTag }: Callable,
): { method: MethodModel; state: StateParameter | undefined } | undefined {
  const label = owner === '' ? name : `${owner}.${name}`;
  const trail = Trail.from(node, `${label}()`, owner + pascalCase(name));
  if (name === 'then' || name === '__proto__') {
    host.problems.push(trail.problem('has a name that no stub can have', 'Rename it.'));
    return undefined;
  }
  const signature = types.signatureOf(type, trail);
  if (signature === undefined) return undefined;
  const declared = parametersOf(host.checker, signature);
  const last = declared.at(-1);
  const lastType = last && host.checker.getNonNullableType(last.type);
  const context = lastType && contextOf(lastType);
  const schemas = new SchemaReader(host, types, tagsOf(node, 'rpcSchema'), schemaTag);
  const params = schemas.read(context ? declared.slice(0, -1) : declared, trail);
  const options = {
    ...optionsOf(host, node, label, params),
    context: context === 'CallContext' || undefined,
    validated: params.some(({ schema }) => schema !== undefined) || undefined,
  };
  const doc = docOf(node, context && last.name);
  const result = types.readResult(signature, trail);
  for (const caveat of caveatsOfEnhancers(host.checker, node)) host.warnings.push(trail.problem(...caveat));
  for (const origin of types.originsIn(result))
    for (const [what, suggestion] of caveatsOfResult(host.checker, origin))
      host.warnings.push(
        trail.problem(`returns a ${host.checker.typeToString(origin)}, which ${what}`, suggestion),
      );
  return {
    method: { name, doc, params, result, options, place: placeOf(node) },
    state: context === 'StateContext' ? { type: lastType!, node } : undefined,
  };
}
