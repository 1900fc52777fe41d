/** A contract as plain data, which another thread can rebuild, or compare with a contract of its own. */
import { STAND_IN } from './errors.js';
import { methodFrom } from './rebuild.js';
import type { ErrorClass, MethodOptions, Service } from './service.js';
import { contractsFrom, describe } from './signature.js';

interface MethodOutline {
  readonly name: string;
  readonly signature: string;
  readonly context: boolean;
  readonly options: Pick<MethodOptions, 'idempotent' | 'readonly' | 'internal' | 'validated'>;
  /** Whether it has a `t.custom`, a `t.flatbuffer` or a `t.schema`, whose functions an outline cannot carry. */
  readonly needsCode: boolean;
}

/** A contract, and then those that its references lead to. */
export type Outline = readonly {
  readonly name: string;
  readonly methods: readonly MethodOutline[];
  readonly errors: readonly string[];
}[];

export function outlineOf(root: Service): Outline {
  return contractsFrom(root).map(({ name, methods, errors }) => ({
    name,
    errors: errors.map((Class) => Class.name),
    methods: Object.entries(methods).map(([name, declared]) => {
      const { json, needsCode } = describe(declared);
      const { context, idempotent, readonly, internal = false, validated = false } = declared;
      return {
        name,
        signature: json,
        context,
        options: { idempotent, readonly, internal, validated },
        needsCode,
      };
    }),
  }));
}

/** The contract without its code: it has no error classes, and a custom type is the type that it is sent as. */
export function rebuildContract(outline: Outline): Service {
  const find = (wanted: string | undefined) => rebuilt.find(({ name }) => name === wanted);
  const rebuilt: Service[] = outline.map(({ name, methods }) => ({
    name,
    methods: Object.fromEntries(
      methods.map((each) => [each.name, methodFrom(each.signature, each.context, find, each.options, true)]),
    ),
    errors: [],
  }));
  for (const [at, { errors }] of outline.entries()) standIns.set(rebuilt[at], errors.map(standInFor));
  return rebuilt[0];
}

const standIns = new WeakMap<Service, ErrorClass[]>();

function standInFor(name: string): ErrorClass {
  return Object.defineProperties(class extends Error {}, {
    name: { value: name },
    [STAND_IN]: { value: true },
  });
}

/** What to test an error with to know whether it is declared. A rebuilt contract can tell only by the names of the classes. */
export function declaredErrorsOf(contract: Service): readonly ErrorClass[] {
  return standIns.get(contract) ?? contract.errors;
}

/** Says how `contract` differs from the outline, if it does. The order of methods counts, since it numbers them. */
export function differenceFrom(outline: Outline, contract: Service): string | undefined {
  if (contract.name !== outline[0].name) return `it is ${contract.name}`;
  const others = outlineOf(contract);
  for (const [index, { name, methods }] of outline.entries()) {
    const other = others.at(index);
    if (other?.name !== name) return `its references lead to other contracts than ${name}`;
    const [expected, found] = [methods, other.methods].map((list) =>
      list.map((each) => each.name).join(', '),
    );
    if (found !== expected) return `its ${name} has the methods (${found}), not (${expected})`;
    const changed = methods.find((each, at) => JSON.stringify(each) !== JSON.stringify(other.methods[at]));
    if (changed !== undefined) return `its ${name}.${changed.name} has other types or options`;
  }
  return others.length > outline.length ? 'its references lead to more contracts' : undefined;
}
