import { ts } from 'ts-morph';
import type { Literal, ScalarKind } from '../../contract/shape.js';
import type { Definition, Member, ServiceModel, TypeModel, Variant } from '../model.js';
import { pascalCase } from '../names.js';
import type { Problem } from '../problems.js';
import { docOf } from './comments.js';
import { isLibrary } from './project.js';
import type { Trail } from './trail.js';
import { type Candidate, sortLiterals, variantsOf } from './unions.js';

const { TypeFlags, SymbolFlags } = ts;
const VOID: TypeModel = { kind: 'void' };
const MAX_DEPTH = 100;
const ABSENT = TypeFlags.Undefined | TypeFlags.Void;
const STREAMS = ['AsyncIterable', 'AsyncIterableIterator', 'AsyncGenerator', 'AsyncIteratorObject', 'Stream'];

const REFUSALS: readonly [flags: ts.TypeFlags, what: string, suggestion: string][] = [
  [TypeFlags.Any, 'is any', 'Give it a type. If it has one, check that its import can be resolved.'],
  [
    TypeFlags.Unknown,
    'is unknown',
    'Give it a type. For arbitrary JSON, declare a recursive union, or send a string.',
  ],
  [
    TypeFlags.Instantiable & ~TypeFlags.StringLike,
    'is an open generic',
    'Mark a function or a class that fixes its type arguments.',
  ],
  [TypeFlags.NonPrimitive, 'is object', 'Declare an interface, or use Record<string, T>.'],
  [TypeFlags.ESSymbolLike, 'is a symbol', 'Use a string or an enum.'],
  [TypeFlags.BigIntLiteral, 'is a bigint literal', 'Use bigint.'],
  [TypeFlags.Never, 'is never', 'Remove it, or give it a type. An empty array needs an annotation.'],
];

export interface TypeHost {
  readonly checker: ts.TypeChecker;
  readonly problems: Problem[];
  readonly warnings: Problem[];
  /** The service of a class or an interface that is marked. */
  serviceOf(type: ts.Type): ServiceModel | undefined;
}

/** Turns the checker's types into those that can cross the wire, and reports the others. */
export class TypeReader {
  private readonly checker: ts.TypeChecker;
  private readonly ids = new Map<ts.Type, number>();
  private readonly definitions = new Map<string, Definition>();
  /** The collections that are being read, each with the alias that it needs if it contains itself. */
  private readonly open = new Map<ts.Type, (Definition & { kind: 'alias' }) | undefined>();
  private endless = false;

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
    const all = type.isUnion() ? type.types : [type];
    const present = all.filter(({ flags }) => (flags & (ABSENT | TypeFlags.Null)) === 0);
    const absent = optional || all.some(({ flags }) => flags & ABSENT);
    const nullable = all.some(({ flags }) => flags & TypeFlags.Null);
    if (present.length === 0 && !nullable) return optional ? { kind: 'optional', item: VOID } : VOID;
    let model = present.length === 0 ? VOID : this.readMembers(present, type, trail);
    if (nullable) model = { kind: 'nullable', item: model };
    return absent ? { kind: 'optional', item: model } : model;
  }

  readResult(signature: ts.Signature, trail: Trail): TypeModel {
    const returned = signature.getReturnType();
    const awaited = this.checker.getAwaitedType(returned) ?? returned;
    return awaited.flags & TypeFlags.Never ? VOID : this.read(awaited, trail.into(' result', 'Result'));
  }

  readParameters(parameters: readonly ts.Symbol[], trail: Trail): Member[] {
    return parameters.map((symbol, at) => {
      const node = symbol.valueDeclaration;
      const parameter = node !== undefined && ts.isParameter(node) ? node : undefined;
      const name = parameter === undefined || ts.isIdentifier(parameter.name) ? symbol.name : `arg${at}`;
      const here = trail.into(` parameter ${name}`, pascalCase(name), node);
      if (parameter?.dotDotDotToken !== undefined)
        return { name, type: this.refuse(here, 'is a rest parameter', 'Take an array.') };
      const optional = parameter?.questionToken !== undefined || parameter?.initializer !== undefined;
      return { name, type: this.read(this.checker.getTypeOfSymbol(symbol), here, optional) };
    });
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

  private literalOf(type: ts.Type): Literal | undefined {
    if (type.isStringLiteral() || type.isNumberLiteral()) return type.value;
    return type.flags & TypeFlags.BooleanLiteral ? this.checker.typeToString(type) === 'true' : undefined;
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
    fill?.(definition);
    return definition;
  }

  private nameOf(type: ts.Type, trail: Trail): { name: string; doc: string } {
    const symbol = type.aliasSymbol ?? type.getSymbol();
    if (symbol === undefined || symbol.name.startsWith('__') || symbol.flags & SymbolFlags.EnumMember)
      return { name: trail.hint, doc: '' };
    const [declaration] = symbol.declarations ?? [];
    if (declaration !== undefined && isLibrary(declaration.getSourceFile()) && type.aliasSymbol)
      return { name: trail.hint, doc: '' };
    const typeArguments = type.aliasTypeArguments ?? (type as ts.TypeReference).typeArguments ?? [];
    const suffix = typeArguments.map((argument) => pascalCase(this.checker.typeToString(argument))).join('');
    return {
      name: (symbol.name === 'default' ? trail.hint : symbol.name) + suffix.slice(0, 40),
      doc: docOf(declaration),
    };
  }

  private readMembers(types: readonly ts.Type[], whole: ts.Type, trail: Trail): TypeModel {
    const literals = types.filter((type) => this.literalOf(type) !== undefined);
    const others = types.filter((type) => !literals.includes(type));
    if (literals.length === 0 && others.length === 1) return this.readOne(others[0], trail);
    const union = this.checker.getNonNullableType(whole);
    const named = this.nameOf(whole.aliasSymbol === undefined ? union : whole, trail);
    if (others.length === 0) return this.readLiterals(literals, named, union.getSymbol());
    // `'a' | (string & {})` and the like: every literal is also a string.
    if (types.every((type) => this.primitiveOf(type) === 'string')) return { kind: 'string' };
    return this.define(types, { kind: 'union', ...named, members: [] as Variant[] }, (definition) => {
      const before = this.host.problems.length;
      const candidates = others.map((type): Candidate => {
        const literals = this.literalProperties(type);
        const label = String([...literals.values()][0]?.[0] ?? '');
        return { type: this.readOne(type, trail.into('', pascalCase(label) || 'Variant')), literals };
      });
      const literalName = { name: `${named.name}Literal`, doc: '' };
      if (literals.length > 0)
        candidates.push({ type: this.readLiterals(literals, literalName), literals: new Map() });
      const variants = variantsOf(candidates);
      if (variants !== undefined) definition.members = variants;
      else if (this.host.problems.length === before) {
        this.refuse(
          trail,
          'is a union whose members cannot be told apart at run time',
          "Give each object a property with a literal type, such as kind: 'circle'.",
        );
      }
    });
  }

  private readLiterals(
    types: readonly ts.Type[],
    named: { name: string; doc: string },
    symbol?: ts.Symbol,
  ): TypeModel {
    const values = sortLiterals(types.map((type) => this.literalOf(type)!));
    if (values.length === 2 && values.every((value) => typeof value === 'boolean')) return { kind: 'bool' };
    const members = (symbol?.declarations ?? [])
      .filter(ts.isEnumDeclaration)
      .flatMap((declaration) => declaration.members);
    const labels = members.map((member): [string, Literal] => [
      this.checker.getSymbolAtLocation(member.name)!.name,
      this.checker.getConstantValue(member)!,
    ]);
    return this.define(types, {
      kind: 'enum',
      ...named,
      values,
      labels: labels.length > 0 ? labels : undefined,
    });
  }

  private literalProperties(type: ts.Type): Map<string, Literal[]> {
    const found = new Map<string, Literal[]>();
    if (
      this.primitiveOf(type) !== undefined ||
      this.checker.isArrayLikeType(type) ||
      this.host.serviceOf(type)
    )
      return found;
    for (const property of this.checker.getPropertiesOfType(type)) {
      const own = this.checker.getTypeOfSymbol(property);
      const values = (own.isUnion() ? own.types : [own]).map((each) => this.literalOf(each));
      if (values.every((value) => value !== undefined)) found.set(property.name, sortLiterals(values));
    }
    return found;
  }

  /** Also of a branded primitive, whose brand may be one of our widths. */
  private primitiveOf(type: ts.Type): ScalarKind | 'string' | undefined {
    const flags = (type.isIntersection() ? type.types : [type]).reduce((all, part) => all | part.flags, 0);
    if (flags & TypeFlags.StringLike) return 'string';
    if (flags & TypeFlags.BooleanLike) return 'bool';
    if ((flags & (TypeFlags.NumberLike | TypeFlags.BigInt)) === 0) return undefined;
    const brands = type.isIntersection() ? type.getProperties() : [];
    const width = brands
      .map(({ name }) => /^shardrpc\.([iuf]\d+)$/.exec(name)?.[1])
      .find((name) => name !== undefined);
    return (width as ScalarKind | undefined) ?? (flags & TypeFlags.BigInt ? 'i64' : 'f64');
  }

  private readOne(type: ts.Type, trail: Trail): TypeModel {
    const refusal = REFUSALS.find(([flags]) => type.flags & flags);
    if (refusal !== undefined) return this.refuse(trail, refusal[1], refusal[2]);
    const primitive = this.primitiveOf(type);
    if (primitive !== undefined) return { kind: primitive };
    const service = this.host.serviceOf(type);
    if (service !== undefined) return { kind: 'ref', service: Object.assign(service, { referenced: true }) };

    if (this.open.has(type)) {
      const alias = this.open.get(type) ?? { kind: 'alias', ...this.nameOf(type, trail), type: VOID };
      return this.open.set(type, alias).get(type)!;
    }
    this.open.set(type, undefined);
    const model = this.readCollection(type, trail);
    const alias = this.open.get(type);
    this.open.delete(type);
    if (model === undefined) return this.readStruct(type, trail);
    return alias === undefined ? model : this.define([type], Object.assign(alias, { type: model }));
  }

  /** Returns `undefined` for what can only be a struct. */
  private readCollection(type: ts.Type, trail: Trail): TypeModel | undefined {
    const { checker } = this;
    const symbol = type.getSymbol();
    const builtIn = symbol?.declarations?.some((declaration) => isLibrary(declaration.getSourceFile()))
      ? symbol.name
      : '';
    const parts =
      (type as ts.TypeReference).target === undefined
        ? []
        : checker.getTypeArguments(type as ts.TypeReference);
    const item = (part: ts.Type): TypeModel => this.read(part, trail.into('[]', 'Item'));
    if (checker.isTupleType(type)) {
      const { elementFlags } = (type as ts.TupleTypeReference).target;
      if (elementFlags.some((flags) => flags & ts.ElementFlags.Variable))
        return this.refuse(
          trail,
          'is a tuple with a rest element',
          'Use an array, or a tuple with an array in it.',
        );
      return {
        kind: 'tuple',
        items: elementFlags.map((flags, at) =>
          this.read(parts[at], trail.into(`[${at}]`, String(at)), (flags & ts.ElementFlags.Optional) !== 0),
        ),
      };
    }
    if (checker.isArrayType(type)) return { kind: 'array', item: item(parts[0]) };
    if (builtIn === 'Date') return { kind: 'date' };
    if (builtIn === 'Uint8Array') return { kind: 'bytes' };
    if (builtIn === 'Buffer') return { kind: 'buffer' };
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
    if (STREAMS.includes(builtIn)) return { kind: 'stream', item: item(parts[0]) };
    if (builtIn === 'Promise' || builtIn === 'PromiseLike')
      return this.refuse(
        trail,
        'is a promise inside a value',
        'Await it first. Only a whole result can be a promise.',
      );
    if (builtIn === 'CallContext')
      return this.refuse(trail, 'is a CallContext', 'Make it the last parameter of the marked function.');
    if (type.getCallSignatures().length > 0) return this.readCallback(type, trail);
    const indexes = checker.getIndexInfosOfType(type);
    if (indexes.length === 1 && checker.getPropertiesOfType(type).length === 0)
      return { kind: 'record', item: item(indexes[0].type) };
    return undefined;
  }

  private readCallback(type: ts.Type, trail: Trail): TypeModel {
    const signature = this.signatureOf(type, trail);
    if (signature === undefined) return VOID;
    const result = this.readResult(signature, trail);
    const returned = signature.getReturnType();
    if (
      result.kind !== 'void' &&
      result.kind !== 'stream' &&
      this.checker.getAwaitedType(returned) === returned
    ) {
      this.host.warnings.push(
        trail.problem(
          'is a callback that returns a value, and its receiver will get a promise',
          'Declare its result as T | Promise<T>, and await it.',
        ),
      );
    }
    return { kind: 'callback', params: this.readParameters(signature.parameters, trail), result };
  }

  private readStruct(type: ts.Type, trail: Trail): TypeModel {
    const { checker } = this;
    const properties = checker.getPropertiesOfType(type);
    const text = checker.typeToString(type);
    const declarations = type.getSymbol()?.declarations ?? [];
    const isClass = (type.isIntersection() ? type.types : [type]).some(
      (part) => (part.getSymbol()?.flags ?? 0) & SymbolFlags.Class,
    );
    const hasMethods =
      properties.some(({ flags }) => flags & SymbolFlags.Method) || type.getConstructSignatures().length > 0;
    if (
      declarations.some((node) => isLibrary(node.getSourceFile())) &&
      (isClass || hasMethods || text === 'Error')
    ) {
      return this.refuse(trail, `is ${text}`, 'Send its data as a string, bytes, an array or an interface.');
    }
    if (isClass)
      return this.refuse(
        trail,
        `is the unmarked class ${text}`,
        'Mark it with @rpc to pass it by reference, or use an interface for its data.',
      );
    if (hasMethods)
      return this.refuse(
        trail,
        `is ${text}, an unmarked type with methods`,
        'Declare it as an interface with @rpc to pass it by reference, or leave the methods out.',
      );
    if (checker.getIndexInfosOfType(type).length > 0) {
      return this.refuse(
        trail,
        'has both properties and an index signature',
        'Put the variable keys in a Record of their own.',
      );
    }
    if (properties.length === 0)
      return this.refuse(
        trail,
        `is ${text}, which has no properties and so fits any value`,
        'Declare its properties, or use Record<string, T>.',
      );
    return this.define(
      [type],
      { kind: 'struct', ...this.nameOf(type, trail), members: [] as Member[] },
      (struct) => {
        struct.members = properties.map((property) => {
          const { name, flags, declarations: [node] = [] } = property;
          const here = trail.field(name, struct.name, node);
          if (name === '__proto__' || name.startsWith('__@'))
            return { name, type: this.refuse(here, 'has a symbol or __proto__ as its name', 'Rename it.') };
          return {
            name,
            doc: docOf(node),
            type: this.read(checker.getTypeOfSymbol(property), here, (flags & SymbolFlags.Optional) !== 0),
          };
        });
      },
    );
  }
}
