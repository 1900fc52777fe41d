import {
  type AliasForm,
  type Definition,
  formOf,
  type Group,
  hasReferences,
  isDefinition,
  isInline,
  type Member,
  type Named,
  publicMethodsOf,
  reachable,
  type ServiceModel,
  type TypeModel,
  typesOf,
} from '../model.js';
import { BUILT_IN_ERRORS } from '../names.js';
import { Imports } from './imports.js';
import { alternatives, block, comment, key, KEYWORDS, list, literal, Scope } from './text.js';

/** A value as its receiver gets it, or as its sender may pass it. They differ only where there are references. */
export type View = 'received' | 'sent';

const GLOBALS = (
  'Array AsyncIterable Buffer BufferType Client Date Disposable Iterable Map Object Pick Promise ReadonlyMap ReadonlySet Record ' +
  'Service Set Stream Type Uint8Array client connect errorTypes errors exports getShared method module name require service t typed'
).split(' ');

const PLAIN: Partial<Record<TypeModel['kind'], string>> = {
  bool: 'boolean',
  i64: 'bigint',
  u64: 'bigint',
  string: 'string',
  bytes: 'Uint8Array',
  arrayBuffer: 'ArrayBuffer',
  json: 'unknown',
  date: 'Date',
  void: 'void',
};

/** The globals that only this type needs. To reserve them always would rename types that the first edition wrote. */
function globalsOf(type: TypeModel): string[] {
  if (type.kind === 'array' && type.typed !== undefined) return [type.typed];
  return type.kind === 'arrayBuffer'
    ? ['ArrayBuffer']
    : formOf(type)?.is === 'converted'
      ? ['ReturnType']
      : [];
}

const flip = (view: View): View => (view === 'sent' ? 'received' : 'sent');

/** Names the parts of one group, and prints its types in TypeScript. */
export class Printer {
  /** Each after those that it contains, unless they contain it in turn. */
  readonly definitions: readonly Definition[];
  /** The names that what it has printed refers to, apart from globals. */
  readonly used = new Set<string>();
  /** The former name of each definition that has been given a better one. */
  readonly aliases = new Map<Definition, string>();
  /** The user's conversions. */
  readonly imports: Imports;
  private readonly names = new Map<Named, string>();

  constructor(readonly group: Group) {
    const ofErrors = group.errors.flatMap(({ properties }) => properties.flatMap(({ type }) => type ?? []));
    const types = reachable([...typesOf(group), ...ofErrors]);
    const scope = new Scope([...KEYWORDS, ...GLOBALS, ...BUILT_IN_ERRORS, ...types.flatMap(globalsOf)]);
    this.definitions = types.filter(isDefinition);
    for (const error of group.errors) this.names.set(error, scope.claim(error.name));
    for (const service of group.services) {
      const derived = (name: string) => [`${name}Stub`, `${name}Handlers`, `${name}Ref`, `get${name}`];
      const stored = (name: string) => (service.stored === undefined ? [] : [`${name}Stored`]);
      this.names.set(
        service,
        scope.claim(service.name, (name) => [...derived(name), ...stored(name)]),
      );
    }
    this.nameDefinitions(scope);
    this.imports = new Imports((name) => scope.claim(name));
  }

  /** Where former names are kept, they are claimed first, as the first edition did, so that each means what it meant. */
  private nameDefinitions(scope: Scope): void {
    const { aliases } = this.group;
    const former = new Map<Definition, string>();
    for (const definition of aliases.length > 0 ? this.definitions : []) {
      if (definition.formerName !== undefined)
        former.set(
          definition,
          scope.claim(definition.formerName, (name) => [`${name}Type`, `${name}Input`]),
        );
    }
    for (const definition of this.definitions) {
      const before = former.get(definition);
      const derived = (name: string) => [
        `${name}Type`,
        ...(hasReferences(definition) ? [`${name}Input`] : []),
      ];
      const isRenamed = before === undefined || definition.name !== definition.formerName;
      this.names.set(definition, isRenamed ? scope.claim(definition.name, derived) : before);
      if (
        isRenamed &&
        before !== undefined &&
        !isInline(definition) &&
        (aliases === 'all' || aliases.includes(before))
      )
        this.aliases.set(definition, before);
    }
  }

  nameOf(named: Named): string {
    return this.names.get(named)!;
  }

  type(type: TypeModel, view: View): string {
    if (isDefinition(type)) {
      if (type.kind === 'enum' && isInline(type)) return literal(type.values[0]);
      return this.use(this.nameOf(type) + (view === 'sent' && hasReferences(type) ? 'Input' : ''));
    }
    const inner = 'item' in type ? this.type(type.item, view) : '';
    const readonly = view === 'sent' ? 'Readonly' : '';
    switch (type.kind) {
      case 'array': {
        const items = `${/[|&=]|^readonly /.test(inner) ? `(${inner})` : inner}[]`;
        return type.typed ?? `${readonly && 'readonly '}${type.nonEmpty ? `[${inner}, ...${items}]` : items}`;
      }
      case 'set':
        return `${readonly}Set<${inner}>`;
      case 'map':
        return `${readonly}Map<${type.items.map((item) => this.type(item, view)).join(', ')}>`;
      case 'record':
        return `{ [key: string]: ${inner} }`;
      case 'tuple':
        return list(
          `${readonly && 'readonly '}[`,
          type.items.map((item) => this.type(item, view)),
          ']',
        );
      case 'optional':
      case 'nullable': {
        const absence = type.kind === 'optional' ? 'undefined' : 'null';
        if (type.item.kind === 'json') return 'unknown';
        return type.item.kind === 'void' ? absence : `${this.operand(type.item, view)} | ${absence}`;
      }
      case 'stream':
        return view === 'sent'
          ? `AsyncIterable<${inner}> | Iterable<${inner}>`
          : `${this.use('Stream')}<${inner}>`;
      case 'ref':
        return view === 'sent'
          ? this.use(`${this.nameOf(type.service)}Handlers`)
          : `${this.use(`${this.nameOf(type.service)}Stub`)} & Disposable`;
      case 'buffer':
        return this.use('Buffer');
      case 'callback': {
        const arrow = this.signature(type.params, type.result, view, ' =>');
        return view === 'sent' ? arrow : `(${arrow}) & Disposable`;
      }
      default:
        return PLAIN[type.kind] ?? 'number';
    }
  }

  /** What is received is called remotely, and what is sent is implemented here. */
  signature(params: readonly Member[], result: TypeModel, view: View, arrow: string): string {
    const scope = new Scope(KEYWORDS);
    const required = params.findLastIndex(({ type }) => type.kind !== 'optional');
    const declared = params.map(({ name, type }, at) => {
      const optional = at > required && type.kind === 'optional';
      return `${scope.claim(name)}${optional ? '?' : ''}: ${this.type(optional ? type.item : type, flip(view))}`;
    });
    const value = this.operand(result, view);
    const called =
      result.kind === 'stream'
        ? `Promise<${value}> & AsyncIterable<${this.type(result.item, view)}>`
        : `Promise<${value}>`;
    const implemented = result.kind === 'void' ? 'unknown' : `${value} | Promise<${value}>`;
    return list('(', declared, `)${arrow} ${view === 'received' ? called : implemented}`);
  }

  /** The methods of a stub, or of an object that implements them. */
  service(service: ServiceModel, view: View): string {
    const methods = publicMethodsOf(service).map(
      ({ name, doc, params, result }) => comment(doc) + key(name) + this.signature(params, result, view, ':'),
    );
    return `${comment(service.doc)}export interface ${this.nameOf(service)}${view === 'received' ? 'Stub' : 'Handlers'} ${block(methods, ';')}`;
  }

  declaration(definition: Definition, view: View): string {
    const name = this.type(definition, view);
    const alias = (types: string[]) =>
      `${comment(definition.doc)}export type ${name} =${alternatives(types)};`;
    if (definition.kind === 'alias') {
      const wire = (): string => this.type(definition.type, view);
      return alias(definition.form === undefined ? [wire()] : this.spelling(definition.form, name, wire));
    }
    if (definition.kind === 'enum') return alias(definition.values.map(literal));
    if (definition.kind === 'union')
      return alias(definition.members.map(({ type }) => this.operand(type, view)));
    const fields = definition.members.filter(({ type }) => type.kind !== 'retired');
    if (fields.length === 0) return alias(['Record<string, never>']);
    const body = block(
      fields.map(
        ({ name, doc, type }) =>
          `${comment(doc)}${key(name)}${type.kind === 'optional' ? '?' : ''}: ${this.type(type, view)}`,
      ),
      ';',
    );
    return `${comment(definition.doc)}export interface ${name} ${body}`;
  }

  private spelling(form: AliasForm, name: string, wire: () => string): string[] {
    if (form.is === 'flags') return ['number'];
    if (form.is === 'converted') return [`ReturnType<typeof ${this.imports.nameOf(form.source)}.decode>`];
    if (form.is === 'json') {
      const [item, readonly] = [form.nullable ? name : `(${name} | null)`, form.readonly ? 'readonly ' : ''];
      const collections = [`${readonly}${item}[]`, `{ ${readonly}[key: string]: ${item} | undefined }`];
      return ['string', 'number', 'boolean', ...(form.nullable ? ['null'] : []), ...collections];
    }
    const brands = form.brands.map((brand) =>
      brand.map(
        ({ name, value, optional }) => `readonly ${key(name)}${optional ? '?' : ''}: ${literal(value)}`,
      ),
    );
    return [...new Set(brands.map((properties) => `${wire()} & { ${properties.join('; ')} }`))].sort();
  }

  private use(name: string): string {
    this.used.add(name);
    return name;
  }

  private operand(type: TypeModel, view: View): string {
    return type.kind === 'callback' && view === 'sent' ? `(${this.type(type, view)})` : this.type(type, view);
  }
}
