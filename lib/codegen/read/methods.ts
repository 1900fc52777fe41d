import type { ts } from 'ts-morph';
import type { Member, MethodModel } from '../model.js';
import { pascalCase } from '../names.js';
import { docOf, tagOf } from './comments.js';
import { builtInName } from './inspect.js';
import { placeOf } from './project.js';
import { Trail } from './trail.js';
import type { TypeHost, TypeReader } from './types.js';

const MAX_PROC = 0xffffffff;

function isCallContext(checker: ts.TypeChecker, parameter: ts.Symbol | undefined): boolean {
  const type = parameter && checker.getNonNullableType(checker.getTypeOfSymbol(parameter));
  return type !== undefined && builtInName(type) === 'CallContext';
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
  const flag = (name: string): true | undefined => {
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
  return { shardBy, idempotent: flag('idempotent'), readonly: flag('readonly'), proc };
}

/** @param owner The class or the interface, if it is a method of one. */
export function readMethod(
  host: TypeHost,
  types: TypeReader,
  name: string,
  type: ts.Type,
  node: ts.Node,
  owner = '',
): MethodModel | undefined {
  const label = owner === '' ? name : `${owner}.${name}`;
  const trail = new Trail(node, `${label}()`, owner + pascalCase(name));
  if (name === 'then' || name === '__proto__') {
    host.problems.push(trail.problem('has a name that no stub can have', 'Rename it.'));
    return undefined;
  }
  const signature = types.signatureOf(type, trail);
  if (signature === undefined) return undefined;
  const last = signature.parameters.at(-1);
  const context = isCallContext(host.checker, last) || undefined;
  const params = types.readParameters(
    context ? signature.parameters.slice(0, -1) : signature.parameters,
    trail,
  );
  const options = { ...optionsOf(host, node, label, params), context };
  return {
    name,
    doc: docOf(node, context && last!.name),
    params,
    result: types.readResult(signature, trail),
    options,
    place: placeOf(node),
  };
}
