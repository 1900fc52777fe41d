import { STAND_IN } from '../../contract/errors.js';
import type { Notes } from '../../contract/shape.js';
import {
  type Definition,
  type ErrorModel,
  formOf,
  hasReferences,
  isDefinition,
  isInline,
  labelsOf,
  type Member,
  type MethodModel,
  notesOf,
  type Parameter,
  type ServiceModel,
  typedPropertiesOf,
  type TypeModel,
} from '../model.js';
import { chooserOf } from './chooser.js';
import type { Importer } from './imports.js';
import type { Printer } from './printer.js';
import { block, comment, data, file, HEADER, indent, isShort, key, list, literal } from './text.js';

const TYPED = `/** States a type that TypeScript cannot work out, such as a brand, or references that may lead in circles. */
const typed = <Value, Input>(type: Type<unknown, never>): Type<Value, Input> => type as Type<Value, Input>;`;

const BUFFER = `const BufferType = t.custom(t.bytes, {
  encode: (buffer: Buffer) => buffer,
  decode: (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length),
  is: (value) => value instanceof Uint8Array,
});`;

function described(expression: string, notes: Pick<Notes, 'name' | 'doc'>): string {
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

  write(importer: Importer): string {
    const { group, definitions } = this.printer;
    const referenced = group.services.filter((service) => service.referenced);
    const describesErrors = group.errors.length > 0 && group.services.length > 0;
    const body = file(
      ...referenced.map((service) => this.reference(service)),
      ...definitions.map((definition) => this.definition(definition)),
      ...group.errors.map((error) => this.error(error)),
      describesErrors ? this.errorTypes() : '',
      ...group.services.flatMap((service) => [this.service(service), this.stored(service)]),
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
      ...this.printer.imports.lines(importer),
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
    if (type.kind === 'array' && type.typed !== undefined) return `t.typedArray(${type.typed})`;
    if ((type.kind === 'optional' || type.kind === 'nullable') && type.item.kind === 'void') {
      const absence = `t.${type.kind}(t.void)`;
      return type.kind === 'nullable'
        ? this.typed(type, absence)
        : `t.optional(${this.typed(type, 't.void')})`;
    }
    if ('item' in type) return `t.${'nonEmpty' in type ? 'nonEmptyArray' : type.kind}(${inner(type.item)})`;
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
    if (definition.kind === 'alias') {
      const { form, type } = definition;
      const wire = this.expression(type, true);
      // The conversion names the user's own types, of which this file has copies.
      return form?.is === 'converted'
        ? `t.custom(${wire}, ${this.printer.imports.nameOf(form.source)} as never)`
        : wire;
    }
    if (definition.kind === 'enum') return list('t.enum(', definition.values.map(literal), ')');
    const members = this.members(definition.members);
    if (definition.kind === 'struct') return `t.struct(${members})`;
    return definition.members[0].test.by === 'shape'
      ? `t.oneOf(${members})`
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
    const labels = labelsOf(definition);
    if (labels !== undefined) {
      types.push(
        `export const ${name} = ${block(
          labels.map(([label, value]) => `${key(label)}: ${literal(value)}`),
          ',',
        )} as const;`,
      );
    }
    const body = described(this.body(definition), notesOf(definition));
    this.declared.add(definition);
    const isEmpty =
      definition.kind === 'struct' && definition.members.every(({ type }) => type.kind === 'retired');
    const isStated = views.length > 1 || formOf(definition) !== undefined || isEmpty;
    this.needsTyped ||= isStated;
    const type = views.length > 1 ? `Type<${name}, ${name}Input>` : `Type<${name}>`;
    const value = `export const ${name}Type: ${type} = ${isStated ? `typed(${body})` : body};`;
    return [...types, value, ...this.aliases(definition, views.length > 1)].join('\n');
  }

  private aliases(definition: Definition, hasInput: boolean): string[] {
    const [name, former] = [this.printer.nameOf(definition), this.printer.aliases.get(definition)];
    if (former === undefined) return [];
    const alias = (keyword: string, suffix: string): string =>
      `/** @deprecated Use ${name}${suffix}. */\nexport ${keyword} ${former}${suffix} = ${name}${suffix};`;
    return [alias('type', ''), ...(hasInput ? [alias('type', 'Input')] : []), alias('const', 'Type')];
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
    return `${declaration}\nObject.defineProperties(${own}, { name: { value: ${literal(name)} }, ${literal(STAND_IN)}: { value: true } });`;
  }

  private errorTypes(): string {
    const entries = this.printer.group.errors.map((error) => {
      const struct = `t.struct(${this.members(typedPropertiesOf(error))})`;
      return `${key(error.name)}: ${described(struct, { doc: error.doc })}`;
    });
    return `const errorTypes = ${block(entries, ',')};`;
  }

  private parameter({ type, schema }: Parameter): string {
    if (schema?.jsonSchema === undefined) return this.expression(type, false);
    const notes = block([`jsonSchema: ${data(schema.jsonSchema)}`], ',');
    return `t.describe(${this.expression(type, false)}, ${notes})`;
  }

  private stored(service: ServiceModel): string {
    if (service.stored === undefined) return '';
    const { state, tables } = service.stored;
    const entries = [`state: ${this.expression(state, false)}`, `tables: ${this.members(tables)}`];
    const name = this.printer.nameOf(service);
    return `/** What ${name} keeps in its store. */\nexport const ${name}Stored = ${block(entries, ',')};`;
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
      params.map((param) => this.parameter(param)),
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
export function writeContract(printer: Printer, importer: Importer): string {
  return new ContractWriter(printer).write(importer);
}
