import type { Notes } from '../../contract/shape.js';
import {
  type Definition,
  type ErrorModel,
  hasReferences,
  isDefinition,
  isInline,
  type Member,
  type MethodModel,
  notesOf,
  type ServiceModel,
  typedPropertiesOf,
  type TypeModel,
  type Variant,
} from '../model.js';
import type { Printer } from './printer.js';
import { access, block, comment, file, HEADER, indent, isShort, key, list, literal } from './text.js';

const TYPED = `/** TypeScript cannot work out the types of references that may lead in circles, so they are stated. */
const typed = <Value, Input>(type: Type<unknown, never>): Type<Value, Input> => type as Type<Value, Input>;`;

const BUFFER = `const BufferType = t.custom(t.bytes, {
  encode: (buffer: Buffer) => buffer,
  decode: (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length),
});`;

const TEST_ORDER = ['value', 'typeof', 'instanceof', 'array', 'property', 'elimination'];

/** The function that says which variant a value is. */
function chooserOf(variants: readonly Variant[]): string {
  const [first] = variants;
  const property = first.test.by === 'value' ? first.test.property : undefined;
  const read = (name: string): string => access(`(value as { ${key(name)}: string })`, name);
  if (
    property !== undefined &&
    variants.every(
      ({ name, test }) =>
        test.by === 'value' &&
        test.property === property &&
        test.values.length === 1 &&
        test.values[0] === name,
    )
  ) {
    return `(value: unknown) => ${read(property)}`;
  }
  const rank = ({ test }: Variant): number =>
    TEST_ORDER.indexOf(test.by === 'value' && test.property !== undefined ? 'property' : test.by);
  const lines = variants
    .toSorted((a, b) => rank(a) - rank(b))
    .map(({ name, test }) => {
      const result = `return ${literal(name)};`;
      if (test.by === 'value') {
        const subject =
          test.property === undefined
            ? 'value'
            : access(`(value as { ${key(test.property)}: unknown })`, test.property);
        const tests = test.values.map((value) => `${subject} === ${literal(value)}`);
        const line = tests.join(' || ');
        return `if (${isShort(line) ? line : `\n${indent(tests.join(' ||\n'))}\n`}) ${result}`;
      }
      if (test.by === 'typeof') return `if (typeof value === ${literal(test.name)}) ${result}`;
      if (test.by === 'instanceof') return `if (value instanceof ${test.name}) ${result}`;
      return test.by === 'array' ? `if (Array.isArray(value)) ${result}` : result;
    });
  if (variants.every(({ test }) => test.by !== 'elimination'))
    lines.push("throw new TypeError('it is no member of its union');");
  return `(value: unknown) => {\n${indent(lines.join('\n'))}\n}`;
}

function described(expression: string, notes: Notes): string {
  const entries = Object.entries(notes).flatMap(([note, text]: [string, string | undefined]) =>
    text ? `${note}: ${literal(text)}` : [],
  );
  if (entries.length === 0) return expression;
  // A named type follows its declaration on the line, which leaves no room for notes.
  const object = notes.name === undefined ? list('{ ', entries, ' }') : block(entries, ',');
  return `t.describe(${expression}, ${object})`;
}

class ContractWriter {
  private readonly declared = new Set<Definition>();
  private needsTyped = false;
  private usesBuffer = false;

  constructor(private readonly printer: Printer) {}

  write(): string {
    const { group, definitions } = this.printer;
    const referenced = group.services.filter((service) => service.referenced);
    const describesErrors = group.errors.length > 0 && group.services.length > 0;
    const body = file(
      ...referenced.map((service) => this.reference(service)),
      ...definitions.map((definition) => this.definition(definition)),
      ...group.errors.map((error) => this.error(error)),
      describesErrors ? this.errorTypes() : '',
      ...group.services.map((service) => this.service(service)),
    );

    const hasMethods = group.services.some(({ methods }) => methods.length > 0);
    const names = {
      method: hasMethods,
      'type Service': referenced.length > 0,
      service: group.services.length > 0,
      'type Stream': this.printer.used.has('Stream'),
      t: hasMethods || describesErrors || this.declared.size > 0 || this.usesBuffer,
      'type Type': this.needsTyped || this.declared.size > 0,
    };
    const used = Object.entries(names).flatMap(([name, needed]) => (needed ? name : []));
    const imports = [
      HEADER,
      ...(this.usesBuffer || this.printer.used.has('Buffer')
        ? ["import { Buffer } from 'node:buffer';"]
        : []),
      ...(used.length > 0 ? [`import { ${used.join(', ')} } from 'shardrpc';`] : []),
    ];
    return file(
      imports.join('\n'),
      this.needsTyped ? TYPED : '',
      this.usesBuffer ? BUFFER : '',
      // A group of nothing but data still has to be a module.
      body.trimEnd() || 'export {};',
    );
  }

  private typed(type: TypeModel, expression: string): string {
    this.needsTyped = true;
    const views = [this.printer.type(type, 'received'), this.printer.type(type, 'sent')];
    const line = `typed<${views.join(', ')}>(${expression})`;
    return isShort(line) ? line : `typed<\n${indent(views.join(',\n'))}\n>(${expression})`;
  }

  /** @param stated Its TypeScript type is already stated around it. */
  private expression(type: TypeModel, stated: boolean): string {
    const inner = (part: TypeModel): string => this.expression(part, stated);
    if (isDefinition(type)) {
      if (isInline(type)) return this.body(type);
      const name = `${this.printer.nameOf(type)}Type`;
      return this.declared.has(type) ? name : `t.lazy(() => ${name})`;
    }
    if ('item' in type) return `t.${type.kind}(${inner(type.item)})`;
    if ('items' in type) return list(`t.${type.kind}(`, type.items.map(inner), ')');
    if (type.kind === 'ref') return `${this.printer.nameOf(type.service)}Ref`;
    if (type.kind === 'callback') {
      const params = list(
        '[',
        type.params.map((param) => this.expression(param.type, true)),
        ']',
      );
      const callback = list('t.callback(', [params, this.expression(type.result, true)], ')');
      return stated ? callback : this.typed(type, callback);
    }
    this.usesBuffer ||= type.kind === 'buffer';
    return type.kind === 'buffer' ? 'BufferType' : `t.${type.kind}`;
  }

  private body(definition: Definition): string {
    if (definition.kind === 'alias') return this.expression(definition.type, true);
    if (definition.kind === 'enum') return list('t.enum(', definition.values.map(literal), ')');
    const members = this.members(definition.members);
    return definition.kind === 'struct'
      ? `t.struct(${members})`
      : list('t.oneOf(', [members, chooserOf(definition.members)], ')');
  }

  private members(members: readonly Member[]): string {
    return block(
      members.map(
        ({ name, type, doc }) => `${key(name)}: ${described(this.expression(type, true), { doc })}`,
      ),
      ',',
    );
  }

  private definition(definition: Definition): string {
    const { printer } = this;
    if (isInline(definition)) return '';
    const name = printer.nameOf(definition);
    const views = hasReferences(definition) ? (['received', 'sent'] as const) : (['received'] as const);
    const types = views.map((view) => printer.declaration(definition, view));
    if (definition.kind === 'enum' && definition.labels !== undefined) {
      types.push(
        `export const ${name} = ${block(
          definition.labels.map(([label, value]) => `${key(label)}: ${literal(value)}`),
          ',',
        )} as const;`,
      );
    }
    const body = described(this.body(definition), notesOf(definition));
    this.declared.add(definition);
    this.needsTyped ||= views.length > 1;
    const value =
      views.length > 1 ? `Type<${name}, ${name}Input> = typed(${body})` : `Type<${name}> = ${body}`;
    return [...types, `export const ${name}Type: ${value};`].join('\n');
  }

  private reference(service: ServiceModel): string {
    const { printer } = this;
    const name = printer.nameOf(service);
    const type = this.typed({ kind: 'ref', service }, `t.ref((): Service => ${name})`);
    return [
      printer.service(service, 'received'),
      printer.service(service, 'sent'),
      `export const ${name}Ref = ${type};`,
    ].join('\n');
  }

  /** Errors are matched by name, so this class stands in for the server's without importing it. */
  private error(error: ErrorModel): string {
    const { printer } = this;
    const { name, doc, parent, properties } = error;
    const own = printer.nameOf(error);
    const inherited = typeof parent === 'string' ? [] : parent.properties.map((property) => property.name);
    const fields = properties
      .filter((property) => !inherited.includes(property.name))
      .map((property) => {
        return `${comment(property.doc)}declare readonly ${key(property.name)}: ${property.type ? printer.type(property.type, 'received') : 'unknown'}`;
      });
    const declaration = `${comment(doc)}export class ${own} extends ${typeof parent === 'string' ? parent : printer.nameOf(parent)} ${block(fields, ';')}`;
    // A minifier renames classes.
    return `${declaration}\nObject.defineProperty(${own}, 'name', { value: ${literal(name)} });`;
  }

  private errorTypes(): string {
    const entries = this.printer.group.errors.map((error) => {
      const struct = `t.struct(${this.members(typedPropertiesOf(error))})`;
      return `${key(error.name)}: ${described(struct, { doc: error.doc })}`;
    });
    return `const errorTypes = ${block(entries, ',')};`;
  }

  private method({ name, doc, params, result, options }: MethodModel): string {
    const { shardBy, ...rest } = options;
    const entries = Object.entries(rest).flatMap(([option, value]) =>
      value === undefined ? [] : `${option}: ${value}`,
    );
    if (shardBy !== undefined)
      entries.unshift(`shardBy: ${shardBy.length === 1 ? shardBy[0] : list('[', shardBy.map(literal), ']')}`);
    if (params.length > 0)
      entries.push(
        `names: ${list(
          '[',
          params.map((param) => literal(param.name)),
          ']',
        )}`,
      );
    if (doc !== '') entries.push(`doc: ${literal(doc)}`);
    const args = list(
      '[',
      params.map(({ type }) => this.expression(type, false)),
      ']',
    );
    const parts = [
      args,
      this.expression(result, false),
      ...(entries.length > 0 ? [list('{ ', entries, ' }')] : []),
    ];
    return `${comment(doc)}${key(name)}: ${list('method(', parts, ')')}`;
  }

  private service(service: ServiceModel): string {
    const { printer } = this;
    const methods = block(
      service.methods.map((method) => this.method(method)),
      ',',
    );
    const errors = printer.group.errors.map((error) => printer.nameOf(error));
    const entries = [
      ...(errors.length > 0 ? [`errors: ${list('[', errors, ']')}`, 'errorTypes'] : []),
      ...(service.doc === '' ? [] : [`doc: ${literal(service.doc)}`]),
    ];
    const options = entries.length > 0 ? `, ${list('{ ', entries, ' }')}` : '';
    return `${comment(service.doc)}export const ${printer.nameOf(service)} = service(${literal(service.serviceName)}, ${methods}${options});`;
  }
}

/** `contract.ts`, which both sides import. */
export function writeContract(printer: Printer): string {
  return new ContractWriter(printer).write();
}
