/** The FlatBuffers schema of a group's payloads, as `docs/internals/protocol.md` maps them. */
import { TableLayout } from '../../codec/flat/layout.js';
import { unicodeEscape } from '../../contract/errors.js';
import { describe } from '../../contract/signature.js';
import {
  type Definition,
  type Group,
  isDefinition,
  type Member,
  type MethodModel,
  publicMethodsOf,
  type TypeModel,
  unaliased,
} from '../model.js';
import { pascalCase } from '../names.js';
import { fail } from '../problems.js';
import { methodOf } from '../runtime.js';
import { file, HEADER, indent, Scope } from './text.js';

const SCALARS: Partial<Record<TypeModel['kind'], string>> = {
  bool: 'bool',
  i8: 'byte',
  u8: 'ubyte',
  i16: 'short',
  u16: 'ushort',
  i32: 'int',
  u32: 'uint',
  i64: 'long',
  u64: 'ulong',
  f32: 'float',
  f64: 'double',
  date: 'double',
  ref: 'int',
  callback: 'int',
  stream: 'int',
};
const RESERVED = [
  ...Object.values(SCALARS),
  ...'int8 uint8 int16 uint16 int32 uint32 int64 uint64 float32 float64'.split(' '),
  ...'string table struct enum union namespace include attribute root_type rpc_service true false null nan inf infinity NONE'.split(
    ' ',
  ),
];
const VECTORS = ['array', 'set', 'map', 'record', 'bytes', 'buffer', 'arrayBuffer'];
// flatc refuses a field that is named as an accessor which it would generate for a vector or a string.
const accessorsOf = (type: string): string[] =>
  type.startsWith('[') ? ['Length', '_length'] : /^string\b/.test(type) ? ['ByteVector', '_byte_vector'] : [];
const ABSENT = ['optional', 'nullable', 'void', 'retired'];

const isScalar = ({ kind }: TypeModel): boolean => SCALARS[kind] !== undefined || kind === 'enum';

/** flatc takes only ASCII. */
const ascii = (name: string): string => name.normalize('NFD').replace(/\p{M}/gu, '').replace(/\W/g, '_');

/** The official JavaScript reader takes the entries of a vtable for signed, and misreads a field beyond this. */
const MAX_TABLE_BYTES = 32 * 1024;

/** The bytes that a field takes in its table. */
function slotSize(given: TypeModel): number {
  const type = unaliased(given);
  if (type.kind === 'void' || type.kind === 'retired') return 0;
  const { kind } = type.kind === 'optional' || type.kind === 'nullable' ? unaliased(type.item) : type;
  if (kind === 'bool' || kind === 'enum' || kind === 'date') return { bool: 1, enum: 2, date: 8 }[kind];
  return /^[iuf]\d+$/.test(kind) ? Number(kind.slice(1)) / 8 : 4;
}

function checkTableSize(name: string, members: readonly Member[]): void {
  const { size } = new TableLayout(
    members.map(({ type }) => slotSize(type)),
    true,
  );
  if (size <= MAX_TABLE_BYTES) return;
  fail(
    `The table ${name} takes ${size} bytes, and the official FlatBuffers reader can address only ${MAX_TABLE_BYTES}`,
    'Move some of its fields into a nested object, or leave out --fbs.',
  );
}

function docLines(doc: string | undefined): string {
  return doc
    ? doc
        .split(/[\n\r]/)
        .map((line) => `/// ${line.replace(/\p{Cc}/gu, ' ')}`.trimEnd() + '\n')
        .join('')
    : '';
}

class SchemaWriter {
  private readonly scope = new Scope(RESERVED);
  /** An enum must come before its use, and a table may come anywhere. */
  readonly enums: string[] = [];
  readonly tables: string[] = [];
  private readonly named = new Map<TypeModel, string>();
  private readonly boxes = new Map<TypeModel, string>();

  claim(name: string): string {
    return this.scope.claim(ascii(name));
  }

  table(name: string, members: readonly Member[], doc?: string): string {
    checkTableSize(name, members);
    const scope = new Scope([name]);
    const fields = members.map((member) => {
      const type = this.field(member.type, name + pascalCase(member.name));
      const label = scope.claim(ascii(member.name), (own) => accessorsOf(type).map((suffix) => own + suffix));
      return `${docLines(member.doc)}${label}: ${type};`;
    });
    this.tables.push(
      `${docLines(doc)}table ${name} {${fields.length > 0 ? `\n${indent(fields.join('\n'))}\n` : ''}}`,
    );
    return name;
  }

  private once(
    known: Map<TypeModel, string>,
    type: TypeModel,
    hint: string,
    write: (name: string) => unknown,
  ): string {
    if (!known.has(type)) write(known.set(type, this.claim(hint)).get(type)!);
    return known.get(type)!;
  }

  private box(type: TypeModel, hint: string): string {
    return this.once(this.boxes, type, `${hint}Box`, (name) => this.table(name, [{ name: 'value', type }]));
  }

  private field(given: TypeModel, hint: string): string {
    const type = unaliased(given);
    if (type.kind === 'void' || type.kind === 'retired') return 'bool (deprecated)';
    if (type.kind !== 'optional' && type.kind !== 'nullable')
      return this.value(type, hint) + (isScalar(type) ? '' : ' (required)');
    const item = unaliased(type.item);
    return this.value(item, hint) + (isScalar(item) ? ' = null' : '');
  }

  private value(given: TypeModel, hint: string): string {
    const type = unaliased(given);
    const entries = (key: TypeModel, value: TypeModel): string =>
      `[${this.once(this.named, type, `${hint}Entry`, (name) =>
        this.table(name, [
          { name: 'key', type: key },
          { name: 'value', type: value },
        ]),
      )}]`;
    if (isDefinition(type)) return this.once(this.named, type, type.name, (name) => this.define(type, name));
    if (ABSENT.includes(type.kind)) return this.box(type, hint);
    switch (type.kind) {
      case 'array':
      case 'set':
        return `[${VECTORS.includes(unaliased(type.item).kind) ? this.box(type.item, `${hint}Item`) : this.value(type.item, `${hint}Item`)}]`;
      case 'map':
        return entries(type.items[0], type.items[1]);
      case 'record':
        return entries({ kind: 'string' }, type.item);
      case 'tuple':
        return this.once(this.named, type, `${hint}Tuple`, (name) =>
          this.table(
            name,
            type.items.map((item, at) => ({ name: `item${at}`, type: item })),
          ),
        );
      // Each is an id here. What it carries later has tables of its own.
      case 'callback':
        this.once(this.named, type, `${hint}Arguments`, (name) => {
          this.table(name, type.params);
          this.table(this.claim(`${hint}Reply`), [{ name: 'result', type: type.result }]);
        });
        return 'int';
      case 'stream':
        this.value(type.item, `${hint}Item`);
        return 'int';
      default:
        return SCALARS[type.kind] ?? (type.kind === 'string' || type.kind === 'json' ? 'string' : '[ubyte]');
    }
  }

  private define(definition: Definition, name: string): void {
    const scope = new Scope(['NONE', 'true', 'false', 'null', 'nan', 'inf', 'infinity']);
    const body = (lines: string[]): string => `{\n${indent(lines.join(',\n'))}\n}`;
    if (definition.kind === 'struct') this.table(name, definition.members, definition.doc);
    if (definition.kind === 'enum') {
      const labels = definition.values.map((value) =>
        scope.claim(ascii(definition.labels?.find((label) => label[1] === value)?.[0] ?? String(value))),
      );
      this.enums.push(`${docLines(definition.doc)}enum ${name} : ushort ${body(labels)}`);
    }
    if (definition.kind !== 'union') return;
    const variants = definition.members.map(({ name: label, type }) => {
      const hint = name + pascalCase(label);
      const isTable = ['struct', 'tuple', 'union'].includes(unaliased(type).kind);
      return `${scope.claim(ascii(label))}: ${isTable ? this.value(type, hint) : this.box(type, hint)}`;
    });
    const union = this.claim(`${name}Variant`);
    this.enums.push(`union ${union} ${body(variants)}`);
    this.tables.push(`${docLines(definition.doc)}table ${name} {\n  value: ${union} (required);\n}`);
  }
}

/** A string of a schema is written as in JSON. Other bytes than printable ASCII need its escapes. */
const literal = (text: string): string => JSON.stringify(text).replace(/[^ -~]/g, unicodeEscape);

/** What a DECLARE needs of a method, and the path to the key that its calls must hash. */
function attributesOf(model: MethodModel): string {
  const { json, signature } = describe(methodOf(model));
  const attributes = [
    `wire_name: ${literal(model.name)}`,
    ...(signature.key === undefined ? [] : [`shard_key: ${literal(JSON.stringify(signature.key))}`]),
    `signature: ${literal(json)}`,
  ];
  return `(\n${indent(attributes.join(',\n'))}\n)`;
}

export function writeSchema(group: Group): string {
  const writer = new SchemaWriter();
  const services = group.services
    .filter((service) => publicMethodsOf(service).length > 0)
    .map((service) => {
      const scope = new Scope([]);
      const prefix = service.serviceName === group.name ? '' : service.name;
      const methods = publicMethodsOf(service).map((model) => {
        const { name, doc, params, result } = model;
        const args = writer.table(writer.claim(`${prefix}${pascalCase(name)}Arguments`), params);
        const reply = writer.table(writer.claim(`${prefix}${pascalCase(name)}Reply`), [
          { name: 'result', type: result },
        ]);
        return `${docLines(doc)}${scope.claim(ascii(name))}(${args}): ${reply} ${attributesOf(model)};`;
      });
      return `${docLines(service.doc)}rpc_service ${writer.claim(`${service.name}Service`)} (wire_name: ${literal(service.serviceName)}) {\n${indent(methods.join('\n'))}\n}`;
    });
  return file(
    HEADER,
    `namespace ${group.name.split('.').map(ascii).join('.')};`,
    ['wire_name', 'shard_key', 'signature'].map((name) => `attribute "${name}";`).join('\n'),
    ...writer.enums,
    ...writer.tables,
    ...services,
  );
}
