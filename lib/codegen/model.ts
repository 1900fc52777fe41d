/** What the generator has understood of the user's source. Reading makes it, and each writer prints it. */
import type { Literal, Notes, ScalarKind } from '../contract/shape.js';
import type { Place } from './problems.js';

export type TypeModel =
  | {
      readonly kind: ScalarKind | 'string' | 'bytes' | 'buffer' | 'arrayBuffer' | 'json' | 'void' | 'retired';
    }
  | { readonly kind: 'set' | 'record' | 'optional' | 'nullable' | 'stream'; readonly item: TypeModel }
  | {
      readonly kind: 'array';
      readonly item: TypeModel;
      /** The name of its class, if it is a typed array. */
      readonly typed?: string;
      readonly nonEmpty?: true;
    }
  | { readonly kind: 'map' | 'tuple'; readonly items: readonly TypeModel[] }
  | { readonly kind: 'callback'; readonly params: readonly Member[]; readonly result: TypeModel }
  | { readonly kind: 'ref'; readonly service: ServiceModel }
  | Definition;

/** A field, a variant or a parameter. */
export interface Member {
  readonly name: string;
  readonly type: TypeModel;
  readonly doc?: string;
}

export interface Parameter extends Member {
  /** The Standard Schema that the server checks it with. */
  readonly schema?: SchemaModel;
}

export interface SchemaModel {
  readonly source: Source;
  readonly place: Place;
  /** Its constraints, once it has been loaded, if its library can give them. */
  jsonSchema?: object;
}

export interface Names {
  /** What it would like to be called. */
  readonly name: string;
  /** What the first edition called it. Missing for a type that had no declaration there. */
  readonly formerName?: string;
}

export interface Named extends Names {
  readonly doc: string;
}

/** The properties that tell a branded primitive from a plain one. */
export type Brand = readonly { readonly name: string; readonly value: Literal; readonly optional: boolean }[];

export type Labels = readonly [string, Literal][];

/** What an alias is in TypeScript, beyond its type on the wire. */
export type AliasForm =
  | { readonly is: 'branded'; readonly brands: readonly Brand[] }
  | { readonly is: 'flags'; readonly labels: Labels }
  | { readonly is: 'json'; readonly nullable: boolean; readonly readonly: boolean }
  /** A class that the user converts. `recognises` says that the conversion has `is`. */
  | { readonly is: 'converted'; readonly source: Source; readonly recognises: boolean };

/** How a union's variant is told from the others at run time. */
export type VariantTest =
  | { readonly by: 'typeof' | 'instanceof'; readonly name: string }
  /** If one variant goes by its shape, all do, and `t.oneOf` chooses. */
  | { readonly by: 'array' | 'elimination' | 'shape' }
  | { readonly by: 'value'; readonly values: readonly Literal[]; readonly property?: string };

export interface Variant extends Member {
  readonly test: VariantTest;
}

/** A type that is declared once, under a name. The order of its members is their position on the wire. */
export type Definition = Named &
  (
    | { readonly kind: 'struct'; members: Member[] }
    | { readonly kind: 'union'; members: Variant[] }
    /** With labels, it is a TypeScript enum. */
    | { readonly kind: 'enum'; values: Literal[]; readonly labels?: Labels }
    /** Without a form, it is a collection that contains itself. */
    | { readonly kind: 'alias'; type: TypeModel; readonly form?: AliasForm }
  );

/** Where the user's code exports something. */
export interface Source {
  readonly file: string;
  readonly exportName: string;
  /** For a function that is a member of the exported object. */
  readonly member?: string;
}

export interface MethodModel {
  readonly name: string;
  readonly doc: string;
  readonly params: readonly Parameter[];
  readonly result: TypeModel;
  readonly options: {
    readonly shardBy?: readonly [number, ...(string | number)[]];
    readonly idempotent?: true;
    readonly readonly?: true;
    readonly context?: true;
    readonly internal?: true;
    readonly validated?: true;
    readonly proc?: number;
  };
  readonly place: Place;
  /** For a function. */
  readonly source?: Source;
}

export interface ServiceModel extends Named {
  readonly serviceName: string;
  readonly group: string;
  readonly methods: MethodModel[];
  /** Whether some type refers to it. */
  referenced: boolean;
  /** For a class or an interface whose instance a module can make. */
  maker?: Maker;
  /** Functions that its handlers have beside its methods, by their names. */
  readonly hooks?: Map<string, Source>;
  stored?: StoredModel;
}

export interface Maker {
  readonly source: Source;
  /** A class is made without arguments. */
  readonly by: 'constructor' | 'factory' | 'async factory';
}

/** What a stateful service keeps. */
export interface StoredModel {
  readonly state: TypeModel;
  readonly tables: readonly Member[];
  /** The function that gives the initial state, or an object with `initial`, `version` and `migrate`. */
  readonly settings: Source;
  readonly isFunction: boolean;
  readonly version: number | undefined;
  /** What has a migration: `state`, or `table` and its name. */
  readonly migrated: readonly string[];
  readonly place: Place;
}

export interface ErrorModel extends Named {
  readonly parent: ErrorModel | string;
  /** Without a type, a property is `unknown`. */
  readonly properties: readonly (Omit<Member, 'type'> & { readonly type?: TypeModel })[];
}

/** All that one group's files need. It shares nothing with another group, whose positions may differ. */
export interface Group {
  readonly name: string;
  readonly services: readonly ServiceModel[];
  /** Parents first. */
  readonly errors: readonly ErrorModel[];
  /** Which former names of its types are still declared. */
  readonly aliases: 'all' | readonly string[];
}

export function isDefinition(type: TypeModel): type is Definition {
  return 'name' in type;
}

/** A single literal reads better where it is used. */
export function isInline(type: Definition): boolean {
  return type.kind === 'enum' && type.values.length === 1 && type.labels === undefined;
}

/** What its contract says of a definition. */
export function notesOf(type: Definition): Notes {
  return isInline(type) ? {} : { name: type.name, doc: type.doc };
}

export function unaliased(type: TypeModel): TypeModel {
  return type.kind === 'alias' ? unaliased(type.type) : type;
}

export function formOf(type: TypeModel): AliasForm | undefined {
  return type.kind === 'alias' ? type.form : undefined;
}

/** The members of a TypeScript enum. */
export function labelsOf(type: TypeModel): Labels | undefined {
  const form = formOf(type);
  return type.kind === 'enum' ? type.labels : form?.is === 'flags' ? form.labels : undefined;
}

export function hasReferences(type: TypeModel): boolean {
  return reachable([type]).some(({ kind }) => kind === 'ref' || kind === 'callback' || kind === 'stream');
}

/** The properties of an error that a `t.struct` can describe. */
export function typedPropertiesOf({ properties }: ErrorModel): Member[] {
  return properties.flatMap(({ name, doc, type }) => {
    if (type === undefined || hasReferences(type) || name === '__proto__') return [];
    // An `unknown` may be undefined, and nothing checks that an error's is JSON.
    return { name, doc, type: type.kind === 'json' ? { kind: 'optional', item: type } : type };
  });
}

/** The types directly inside one. A reference has none: it leads to a service. */
export function partsOf(type: TypeModel): readonly TypeModel[] {
  if ('item' in type) return [type.item];
  if ('items' in type) return type.items;
  if ('members' in type) return type.members.map((member) => member.type);
  if (type.kind === 'callback') return [...type.params.map((param) => param.type), type.result];
  return type.kind === 'alias' ? [type.type] : [];
}

/** These types and all that they contain, each after its parts unless they contain it in turn. */
export function reachable(roots: readonly TypeModel[]): TypeModel[] {
  const seen = new Set<TypeModel>();
  const found: TypeModel[] = [];
  const visit = (type: TypeModel): void => {
    if (seen.has(type)) return;
    seen.add(type);
    partsOf(type).forEach(visit);
    found.push(type);
  };
  roots.forEach(visit);
  return found;
}

export function typesOf({ services }: Pick<Group, 'services'>): TypeModel[] {
  return services.flatMap(({ methods, stored }) => [
    ...methods.flatMap(({ params, result }) => [...params.map(({ type }) => type), result]),
    ...(stored === undefined ? [] : [stored.state, ...stored.tables.map(({ type }) => type)]),
  ]);
}

/** Those that a client can call. */
export function publicMethodsOf({ methods }: ServiceModel): MethodModel[] {
  return methods.filter(({ options }) => !options.internal);
}

/** Whether a module of the generator's can serve it. */
export function isServed(service: ServiceModel, group: Group): boolean {
  if (service.group !== group.name) return false;
  if (service.maker === undefined) return service.methods.some(({ source }) => source !== undefined);
  return service.maker.by !== 'constructor' || !service.referenced;
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
