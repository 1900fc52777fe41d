/** Builds from the model the contracts that the generated code will build, so the real rules can check them. */
import { classicFormat } from '../classic/marshal/format.js';
import { toValueError } from '../codec/value-error.js';
import { keyHasherOf } from '../contract/key.js';
import { type Method, method, type Service, service } from '../contract/service.js';
import type { AnyType, Type } from '../contract/shape.js';
import { describe } from '../contract/signature.js';
import { t } from '../contract/types.js';
import { BIND_PROC } from '../classic/pdu.js';
import { stateful } from '../state/definition.js';
import {
  type Definition,
  type Group,
  isDefinition,
  type Member,
  type MethodModel,
  notesOf,
  type ServiceModel,
  type StoredModel,
  typedPropertiesOf,
  type TypeModel,
} from './model.js';
import { GenerationError, type Problem } from './problems.js';

export type MethodParts = Pick<MethodModel, 'params' | 'result' | 'options' | 'doc'>;

/** What it builds shares one type for each definition, with the members in the order that they have at its first use. */
class Builder {
  private readonly defined = new Map<Definition, Type>();

  method({ params, result, options, doc }: MethodParts): Method {
    return method(
      params.map(({ type, schema }) =>
        schema?.jsonSchema ? t.describe(this.type(type), { jsonSchema: schema.jsonSchema }) : this.type(type),
      ),
      this.type(result),
      { ...options, names: params.map(({ name }) => name), doc },
    );
  }

  fields(members: readonly Member[]): Record<string, Type> {
    return Object.fromEntries(
      members.map(({ name, type, doc }) => [name, t.describe(this.type(type), { doc })]),
    );
  }

  private define(type: Definition): AnyType {
    if (type.kind === 'struct') return t.struct(this.fields(type.members));
    if (type.kind === 'union') return t.oneOf(this.fields(type.members), () => '');
    return type.kind === 'enum' ? t.enum(...type.values) : this.type(type.type);
  }

  type(type: TypeModel): Type {
    const build = (part: TypeModel): Type => this.type(part);
    if (isDefinition(type)) {
      const define = (): Type => t.describe(this.define(type) as Type, notesOf(type));
      return this.defined.get(type) ?? this.defined.set(type, t.lazy(define)).get(type)!;
    }
    if ('nonEmpty' in type) return t.nonEmptyArray(build(type.item)) as Type;
    if ('item' in type) return (t[type.kind] as (item: Type) => Type)(build(type.item));
    if ('items' in type) return (t[type.kind] as (...items: Type[]) => Type)(...type.items.map(build));
    if (type.kind === 'callback')
      return t.callback(
        type.params.map((param) => build(param.type)),
        build(type.result),
      ) as Type;
    if (type.kind === 'ref') return t.ref(service(type.service.serviceName, {})) as Type;
    return t[type.kind === 'buffer' || type.kind === 'arrayBuffer' ? 'bytes' : type.kind] as Type;
  }
}

export function methodOf(model: MethodParts): Method {
  return new Builder().method(model);
}

/** The contracts of these services of a group, with stand-ins for its error classes. */
export function contractsOf(services: readonly ServiceModel[], group: Group): Service[] {
  const builder = new Builder();
  const errors = group.errors.map(({ name }) =>
    Object.defineProperty(class extends Error {}, 'name', { value: name }),
  );
  const errorTypes = Object.fromEntries(
    group.errors.map((error) => [
      error.name,
      t.describe(t.struct(builder.fields(typedPropertiesOf(error))), { doc: error.doc }),
    ]),
  );
  return services.map(({ serviceName, methods, doc }) => {
    const built = Object.fromEntries(methods.map((model) => [model.name, builder.method(model)]));
    return service(serviceName, built, { errors, errorTypes, doc });
  });
}

function checkStateful({ serviceName, methods }: ServiceModel, { state, tables }: StoredModel): void {
  const builder = new Builder();
  const byName = <T>(make: (model: MethodModel) => T): Record<string, T> =>
    Object.fromEntries(methods.map((model) => [model.name, make(model)]));
  // Without `validated`, which would need the schemas themselves.
  const contract = service(
    serviceName,
    byName((model) => builder.method({ ...model, options: { ...model.options, validated: undefined } })),
  );
  const nothing = (): never => undefined as never;
  stateful(contract, {
    state: builder.type(state),
    tables: builder.fields(tables),
    initial: nothing,
    handlers: byName(() => nothing),
  });
}

/** Throws now what `mount` would throw later. */
export function checkContracts(groups: readonly Group[]): void {
  const problems: Problem[] = [];
  for (const { services } of groups) {
    const procs = new Map<number, string>([[BIND_PROC, "the classic dialect's bind"]]);
    for (const own of services) {
      const { serviceName, methods, stored } = own;
      const before = problems.length;
      for (const model of methods) {
        const label = `${serviceName}.${model.name}`;
        const {
          place,
          options: { proc },
        } = model;
        let suggestion =
          model.options.internal && proc !== undefined
            ? 'Remove its @proc.'
            : 'Use a smaller or simpler type.';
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
      try {
        if (stored !== undefined && problems.length === before) checkStateful(own, stored);
      } catch (error) {
        const suggestion =
          'Each method of a stateful service has a @shardBy of one type, and what it stores is plain data.';
        problems.push({ place: stored!.place, message: toValueError(error).explain(), suggestion });
      }
    }
  }
  if (problems.length > 0) throw new GenerationError(problems);
}
