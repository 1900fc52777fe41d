import { ts } from 'ts-morph';
import type { Literal } from '../../contract/shape.js';
import {
  type AliasForm,
  type Definition,
  formOf,
  type Member,
  type Named,
  reachable,
  type TypeModel,
  type Variant,
} from '../model.js';
import { pascalCase, suffixed } from '../names.js';
import { brandingOf, unbrandedProperties } from './brands.js';
import { builtInModelOf, unmapped } from './built-ins.js';
import { docOf, tagOf } from './comments.js';
import { enumLabelsOf, flagsAmong } from './enums.js';
import type { TypeHost } from './host.js';
import {
  alternativesOf,
  arrayItemOf,
  builtInName,
  isSymbolKeyed,
  literalOf,
  literalProperties,
  primitiveOf,
  recordItemOf,
  typeArgumentsOf,
} from './inspect.js';
import { jsonUnionOf } from './json.js';
import { type DeclaredParameter, parametersOf } from './parameters.js';
import { refusalOfKind, refusalOfStruct } from './refusals.js';
import type { Trail } from './trail.js';
import { type Candidate, discriminantOf, sortLiterals, variantsOf } from './unions.js';

const { TypeFlags, SymbolFlags, ElementFlags } = ts;
const VOID: TypeModel = { kind: 'void' };
const JSON_VALUE: TypeModel = { kind: 'json' };
// Far more steps than a path through a large model of entities takes, and far fewer than the stack holds.
const MAX_DEPTH = 400;
const ABSENT = TypeFlags.Undefined | TypeFlags.Void;
const STREAMS = ['AsyncIterable', 'AsyncIterableIterator', 'AsyncGenerator', 'AsyncIteratorObject', 'Stream'];

type Alias = Definition & { kind: 'alias' };

/** Turns the checker's types into those that can cross the wire, and reports the others. */
export class TypeReader {
  private readonly checker: ts.TypeChecker;
  private readonly ids = new Map<ts.Type, number>();
  private readonly definitions = new Map<string, Definition>();
  /** The type that each struct was read from. */
  private readonly origins = new Map<TypeModel, ts.Type>();
  /** The collections that are being read, each with the alias that it needs if it contains itself. */
  private open = new Map<ts.Type, Alias | undefined>();
  private endless = false;
  private hasHeldBrands = false;

  constructor(private readonly host: TypeHost) {
    this.checker = host.checker;
  }

  read(type: ts.Type, trail: Trail, optional = false): TypeModel {
    if (trail.depth > MAX_DEPTH) {
      if (!this.endless)
        this.refuse(
          trail,
          'nests without end',
          'A generic type must not contain itself with ever larger arguments.',
        );
      this.endless = true;
    }
    if (this.endless) return VOID;
    const all = alternativesOf(type);
    const present = all.filter(({ flags }) => (flags & (ABSENT | TypeFlags.Null)) === 0);
    const absent = optional || all.some(({ flags }) => flags & ABSENT);
    const nullable = all.some(({ flags }) => flags & TypeFlags.Null);
    if (present.length === 0 && !nullable) return optional ? { kind: 'optional', item: VOID } : VOID;
    let model = this.readJson(present, nullable, type);
    if (model === undefined) {
      model = present.length === 0 ? VOID : this.readMembers(present, type, trail);
      if (nullable) model = { kind: 'nullable', item: model };
    }
    return absent ? { kind: 'optional', item: model } : model;
  }

  readResult(signature: ts.Signature, trail: Trail): TypeModel {
    const returned = signature.getReturnType();
    const awaited = this.checker.getAwaitedType(returned) ?? returned;
    return awaited.flags & TypeFlags.Never ? VOID : this.read(awaited, trail.into(' result', 'Result'));
  }

  readParameter({ name, type, node, optional, isRest }: DeclaredParameter, trail: Trail): Member {
    const here = trail.parameter(name, node);
    return {
      name,
      type: isRest
        ? this.refuse(here, 'is a rest parameter', 'Take an array.')
        : this.read(type, here, optional),
    };
  }

  /** The types that the structs in a model were read from. */
  originsIn(model: TypeModel): ts.Type[] {
    return reachable([model]).flatMap((part) => this.origins.get(part) ?? []);
  }

  /** Reports a function that has several signatures, or one with type parameters. */
  signatureOf(type: ts.Type, trail: Trail): ts.Signature | undefined {
    const signatures = type.getCallSignatures();
    if (signatures.length > 1)
      return void this.refuse(trail, 'is overloaded', 'Give each overload its own name, or take a union.');
    if (signatures[0].getTypeParameters()?.length) {
      return void this.refuse(
        trail,
        'is an open generic',
        'Mark a function that fixes its type arguments, and call this one from it.',
      );
    }
    return signatures[0];
  }

  private refuse(trail: Trail, what: string, suggestion: string): TypeModel {
    this.host.problems.push(trail.problem(`${what}, which cannot cross the wire`, suggestion));
    return VOID;
  }

  /** The same types give the same definition. `fill` runs once it can be found, so it may contain itself. */
  private define<D extends Definition>(
    types: readonly ts.Type[],
    definition: D,
    fill?: (definition: D) => void,
  ): Definition {
    const ids = types.map((type) => this.ids.get(type) ?? this.ids.set(type, this.ids.size).get(type)!);
    const key = `${definition.kind} ${ids.sort().join()}`;
    const known = this.definitions.get(key);
    if (known !== undefined) return known;
    this.definitions.set(key, definition);
    // A circle through this definition ends at it, so the collections on the way need no alias.
    const outer = this.open;
    this.open = new Map();
    fill?.(definition);
    this.open = outer;
    return definition;
  }

  /** @param hint For a type that has no name. */
  private defineAlias(
    types: readonly ts.Type[],
    whole: ts.Type,
    hint: string,
    form: AliasForm,
    read: () => TypeModel,
  ): Definition {
    const { name, doc, formerName } = this.host.names.of(whole, { name: hint });
    // The first edition declared flags as an enum and JSON as a union, and knew no other form.
    const named = {
      name,
      doc,
      formerName: form.is === 'flags' || form.is === 'json' ? formerName : undefined,
    };
    const alias: Alias = { kind: 'alias', ...named, form, type: VOID };
    return this.define(types, alias, () => (alias.type = read()));
  }

  private readJson(present: readonly ts.Type[], nullable: boolean, whole: ts.Type): TypeModel | undefined {
    const union = jsonUnionOf(this.checker, present);
    if (union === undefined || (union.isPlain && this.host.precedent.isFirstEdition)) return undefined;
    const form = { is: 'json', nullable, readonly: union.readonly } as const;
    const types = nullable ? [...present, this.checker.getNullType()] : present;
    return this.defineAlias(types, whole, nullable ? 'JsonValue' : 'InputJsonValue', form, () => JSON_VALUE);
  }

  private readMembers(given: readonly ts.Type[], whole: ts.Type, trail: Trail): TypeModel {
    const flags = flagsAmong(this.host, given);
    const types = [...given.filter((type) => !flags.some((each) => each.types.includes(type))), ...flags];
    const literals = types.filter((type) => literalOf(this.checker, type) !== undefined);
    const others = types.filter((type) => !literals.includes(type));
    if (literals.length === 0 && others.length === 1) return this.readOne(others[0], trail);
    const union = whole.aliasSymbol === undefined ? this.checker.getNonNullableType(whole) : whole;
    const named = this.host.names.of(union, trail.hint);
    if (others.length === 0)
      return this.readLiterals(literals, named, this.checker.getNonNullableType(whole).getSymbol());
    // `'a' | (string & {})`, an enum with computed members, or one id or another.
    const primitive = primitiveOf(others[0]);
    if (primitive !== undefined && types.every((type) => primitiveOf(type) === primitive))
      return this.readPrimitive(types, union, trail);
    return this.define(types, { kind: 'union', ...named, members: [] as Variant[] }, (definition) => {
      const before = this.host.problems.length;
      const properties = others.map((type) =>
        this.host.serviceOf(type) ? new Map<string, Literal[]>() : literalProperties(this.checker, type),
      );
      const discriminant = discriminantOf(properties.filter(({ size }) => size > 0));
      const candidates = others.map((type, at): Candidate => {
        const [value = ''] = discriminant === undefined ? [] : (properties[at].get(discriminant) ?? []);
        const hint = suffixed(named, pascalCase(String(value)) || 'Variant');
        return { type: this.readOne(type, trail.named(hint)), literals: properties[at] };
      });
      if (literals.length > 0) {
        const type = this.readLiterals(literals, { ...suffixed(named, 'Literal'), doc: '' });
        candidates.push({ type, literals: new Map() });
      }
      if (this.host.problems.length === before) definition.members = this.tellApart(candidates, trail);
    });
  }

  private tellApart(candidates: readonly Candidate[], trail: Trail): Variant[] {
    const variants = variantsOf(candidates);
    if (variants === undefined) {
      this.refuse(
        trail,
        'is a union whose members cannot be told apart at run time',
        "Put each in an object that has a property with a literal type, such as kind: 'circle'.",
      );
    }
    for (const form of candidates.map(({ type }) => formOf(type))) {
      if (form?.is !== 'converted' || form.recognises) continue;
      const suggestion = `Give ${form.source.exportName} a function is, such as (value: unknown) => value instanceof Decimal.`;
      this.refuse(trail, 'is a union with a converted class that cannot be recognised', suggestion);
    }
    return variants ?? [];
  }

  /** @param types Of one primitive kind. */
  private readPrimitive(types: readonly ts.Type[], whole: ts.Type, trail: Trail): TypeModel {
    const plain: TypeModel = { kind: primitiveOf(types[0])! };
    const brandings = types.flatMap((type) => brandingOf(this.checker, type) ?? []);
    if (brandings.length < types.length) return plain;
    if (!this.host.precedent.isFirstEdition) {
      const form = { is: 'branded', brands: brandings.map(({ brand }) => brand) } as const;
      const hint = [...new Set(brandings.map(({ label }) => pascalCase(label)))].sort().join('Or');
      return this.defineAlias(types, whole, hint || trail.hint.name, form, () => plain);
    }
    if (!this.hasHeldBrands) {
      const what = 'is branded, but clients get this group without brands, as its lock file has it';
      const suggestion =
        'Run once with --accept-breaking for the brands. Code that passes plain values then needs a change.';
      this.host.warnings.push(trail.problem(what, suggestion));
    }
    this.hasHeldBrands = true;
    return plain;
  }

  private readLiterals(types: readonly ts.Type[], named: Named, symbol?: ts.Symbol): TypeModel {
    const values = sortLiterals(types.map((type) => literalOf(this.checker, type)!));
    if (values.length === 2 && values.every((value) => typeof value === 'boolean')) return { kind: 'bool' };
    const labels = enumLabelsOf(this.checker, symbol);
    return this.define(types, {
      kind: 'enum',
      ...named,
      values,
      labels: labels.length > 0 ? labels : undefined,
    });
  }

  private readFlags(type: ts.Type, trail: Trail): TypeModel {
    const labels = enumLabelsOf(this.checker, type.getSymbol());
    // Bitwise operators give 32 bits with a sign.
    const kind = labels.every(([, value]) => (Number(value) | 0) === value) ? 'i32' : 'f64';
    return this.defineAlias([type], type, trail.hint.name, { is: 'flags', labels }, () => ({ kind }));
  }

  private readOne(given: ts.Type, trail: Trail): TypeModel {
    if (given.isUnion()) return this.readFlags(given, trail);
    if (given.flags & TypeFlags.Unknown) return JSON_VALUE;
    const refusal = refusalOfKind(given);
    if (refusal !== undefined) return this.refuse(trail, ...refusal);
    if (primitiveOf(given) !== undefined) return this.readPrimitive([given], given, trail);
    const type = unmapped(this.checker, given);
    const conversion = this.host.conversions.find(({ value }) => value === type);
    if (conversion !== undefined) {
      const { helper, wire, recognises } = conversion;
      const form = { is: 'converted', source: helper.source, recognises } as const;
      const read = (): TypeModel => this.read(wire, trail.into(' as encoded', 'Encoded', helper.node));
      return this.defineAlias([type], type, pascalCase(helper.name), form, read);
    }
    const service = this.host.serviceOf(type);
    if (service !== undefined) return { kind: 'ref', service: Object.assign(service, { referenced: true }) };

    if (this.open.has(type)) {
      const alias = this.open.get(type) ?? {
        kind: 'alias',
        ...this.host.names.of(type, trail.hint),
        type: VOID,
      };
      return this.open.set(type, alias).get(type)!;
    }
    this.open.set(type, undefined);
    const model = builtInModelOf(type) ?? this.readCollection(type, trail);
    const alias = this.open.get(type);
    this.open.delete(type);
    if (model === undefined) return this.readStruct(type, trail);
    return alias === undefined ? model : this.define([type], Object.assign(alias, { type: model }));
  }

  private readTuple(type: ts.TupleTypeReference, trail: Trail): TypeModel {
    const parts = typeArgumentsOf(this.checker, type);
    const { elementFlags } = type.target;
    if (!elementFlags.some((flags) => flags & ElementFlags.Variable)) {
      const items = elementFlags.map((flags, at) =>
        this.read(parts[at], trail.into(`[${at}]`, String(at)), (flags & ElementFlags.Optional) !== 0),
      );
      return { kind: 'tuple', items };
    }
    const [first, rest] = parts;
    const isSame =
      parts.length === 2 &&
      this.checker.isTypeAssignableTo(first, rest) &&
      this.checker.isTypeAssignableTo(rest, first);
    if (isSame && elementFlags[0] === ElementFlags.Required)
      return { kind: 'array', item: this.read(rest, trail.into('[]', 'Item')), nonEmpty: true };
    return this.refuse(
      trail,
      'is a tuple with a rest element',
      'Use an array, [T, ...T[]], or a tuple with an array in it.',
    );
  }

  /** Returns `undefined` for what can only be a struct. */
  private readCollection(type: ts.Type, trail: Trail): TypeModel | undefined {
    const { checker } = this;
    const builtIn = builtInName(type);
    const parts = typeArgumentsOf(checker, type);
    const item = (part: ts.Type, optional = false): TypeModel =>
      this.read(part, trail.into('[]', 'Item'), optional);
    if (checker.isTupleType(type)) return this.readTuple(type as ts.TupleTypeReference, trail);
    const element = arrayItemOf(checker, type);
    if (element !== undefined) return { kind: 'array', item: item(element) };
    if (builtIn === 'Set' || builtIn === 'ReadonlySet') return { kind: 'set', item: item(parts[0]) };
    if (builtIn === 'Map' || builtIn === 'ReadonlyMap') {
      return {
        kind: 'map',
        items: [
          this.read(parts[0], trail.into('.key', 'Key')),
          this.read(parts[1], trail.into('.value', 'Value')),
        ],
      };
    }
    if (STREAMS.includes(builtIn) && parts.length > 0) return { kind: 'stream', item: item(parts[0]) };
    if (builtIn === 'Promise' || builtIn === 'PromiseLike')
      return this.refuse(
        trail,
        'is a promise inside a value',
        'Await it first. Only a whole result can be a promise.',
      );
    if (builtIn === 'CallContext' || builtIn === 'StateContext')
      return this.refuse(trail, `is a ${builtIn}`, 'Make it the last parameter of the marked function.');
    if (type.getCallSignatures().length > 0) return this.readCallback(type, trail);
    const value = recordItemOf(checker, type);
    if (value === undefined) return undefined;
    if (value.flags & TypeFlags.Never) return this.defineStruct(type, [], trail);
    // As in an object inside JSON, a property may be `undefined`.
    return { kind: 'record', item: item(value, (value.flags & TypeFlags.Unknown) !== 0) };
  }

  private readCallback(type: ts.Type, trail: Trail): TypeModel {
    const signature = this.signatureOf(type, trail);
    if (signature === undefined) return VOID;
    const result = this.readResult(signature, trail);
    const returned = signature.getReturnType();
    if (
      !['void', 'stream', 'json'].includes(result.kind) &&
      this.checker.getAwaitedType(returned) === returned
    ) {
      this.host.warnings.push(
        trail.problem(
          'is a callback that returns a value, and its receiver will get a promise',
          'Declare its result as T | Promise<T>, and await it.',
        ),
      );
    }
    const params = parametersOf(this.checker, signature).map((each) => this.readParameter(each, trail));
    // `=> unknown` is a usual way to say that a callback need return nothing.
    return {
      kind: 'callback',
      params,
      result: result.kind === 'json' ? { kind: 'optional', item: result } : result,
    };
  }

  private readStruct(type: ts.Type, trail: Trail): TypeModel {
    const refusal = refusalOfStruct(this.checker, type);
    if (refusal !== undefined) return this.refuse(trail, ...refusal);
    // In the order that the contract's object will have them: keys that are numbers come first.
    const byName = unbrandedProperties(this.checker, type).map(
      (property) => [property.name, property] as const,
    );
    return this.defineStruct(type, Object.values(Object.fromEntries(byName)), trail);
  }

  private defineStruct(type: ts.Type, properties: readonly ts.Symbol[], trail: Trail): TypeModel {
    const named = this.host.names.of(type, trail.hint);
    return this.define([type], { kind: 'struct', ...named, members: [] as Member[] }, (struct) => {
      this.origins.set(struct, type);
      struct.members = properties.map((property) => {
        const { name, flags, declarations: [node] = [] } = property;
        const here = trail.field(name, struct, node);
        if (name === '__proto__' || isSymbolKeyed(property))
          return { name, type: this.refuse(here, 'has a symbol or __proto__ as its name', 'Rename it.') };
        if (node !== undefined && tagOf(node, 'rpcIgnore')) {
          const suggestion = `Use a type without it, such as Omit<T, '${name}'>.`;
          this.host.warnings.push(here.problem('is data, which @rpcIgnore does not hide', suggestion));
        }
        const optional = (flags & SymbolFlags.Optional) !== 0;
        return {
          name,
          doc: docOf(node),
          type: this.read(this.checker.getTypeOfSymbol(property), here, optional),
        };
      });
    });
  }
}
