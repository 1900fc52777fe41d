/** Builds from the model the contracts that the generated code will build, so the real rules can check them. */
import { classicFormat } from '../classic/marshal/format.js';
import { toValueError } from '../codec/value-error.js';
import { keyHasherOf } from '../contract/key.js';
import { type Method, method, service } from '../contract/service.js';
import type { AnyType, Type } from '../contract/shape.js';
import { describe } from '../contract/signature.js';
import { t } from '../contract/types.js';
import { BIND_PROC } from '../classic/pdu.js';
import {
  type Definition,
  type Group,
  isDefinition,
  type Member,
  type MethodModel,
  type TypeModel,
} from './model.js';
import { GenerationError, type Problem } from './problems.js';

export function methodOf({ params, result, options }: MethodModel): Method {
  const defined = new Map<Definition, Type>();
  const fields = (members: readonly Member[]) =>
    Object.fromEntries(members.map(({ name, type }) => [name, build(type)]));
  function define(type: Definition): AnyType {
    if (type.kind === 'struct') return t.struct(fields(type.members));
    if (type.kind === 'union') return t.oneOf(fields(type.members), () => '');
    return type.kind === 'enum' ? t.enum(...type.values) : build(type.type);
  }
  function build(type: TypeModel): Type {
    if (isDefinition(type))
      return (
        defined.get(type) ??
        defined
          .set(
            type,
            t.lazy(() => define(type) as Type),
          )
          .get(type)!
      );
    if ('item' in type) return (t[type.kind] as (item: Type) => Type)(build(type.item));
    if ('items' in type) return (t[type.kind] as (...items: Type[]) => Type)(...type.items.map(build));
    if (type.kind === 'callback')
      return t.callback(
        type.params.map((param) => build(param.type)),
        build(type.result),
      ) as Type;
    if (type.kind === 'ref') return t.ref(service(type.service.serviceName, {})) as Type;
    return t[type.kind === 'buffer' ? 'bytes' : type.kind] as Type;
  }
  return method(
    params.map(({ type }) => build(type)),
    build(result),
    { ...options, names: params.map(({ name }) => name) },
  );
}

/** Throws now what `mount` would throw later. */
export function checkContracts(groups: readonly Group[]): void {
  const problems: Problem[] = [];
  for (const { services } of groups) {
    const procs = new Map<number, string>([[BIND_PROC, "the classic dialect's bind"]]);
    for (const { serviceName, methods } of services) {
      for (const model of methods) {
        const label = `${serviceName}.${model.name}`;
        const {
          place,
          options: { proc },
        } = model;
        let suggestion = 'Use a smaller or simpler type.';
        try {
          const built = methodOf(model);
          describe(built);
          suggestion = 'Point @shardBy at a string, a number or a bigint that is always there.';
          keyHasherOf(built, 'its key');
          if (proc === undefined) continue;
          if (procs.has(proc))
            problems.push({
              place,
              message: `${label} has proc ${proc}, and so has ${procs.get(proc)}`,
              suggestion: 'Choose another.',
            });
          procs.set(proc, label);
          suggestion =
            'With @proc, a number needs an integer width such as i32, and nothing can be optional.';
          classicFormat.codecOf(built);
        } catch (error) {
          problems.push({ place, message: `${label}: ${toValueError(error).explain()}`, suggestion });
        }
      }
    }
  }
  if (problems.length > 0) throw new GenerationError(problems);
}
