import { ts } from 'ts-morph';
import type { Literal } from '../../contract/shape.js';
import type { Definition, Member, Named, ServiceModel, TypeModel, Variant } from '../model.js';
import { pascalCase } from '../names.js';
import type { Problem } from '../problems.js';
import { docOf } from './comments.js';
import { builtInName, literalOf, literalProperties, nameOf, primitiveOf } from './inspect.js';
import { refusalOfKind, refusalOfStruct } from './refusals.js';
import type { Trail } from './trail.js';
import { type Candidate, discriminantOf, sortLiterals, variantsOf } from './unions.js';

const { TypeFlags, SymbolFlags } = ts;
const VOID: TypeModel = { kind: 'void' };
// Far more steps than a path through a large model of entities takes, and far fewer than the stack holds.
const MAX_DEPTH = 400;
const ABSENT = TypeFlags.Undefined | TypeFlags.Void;
const STREAMS = ['AsyncIterable', 'AsyncIterableIterator', 'AsyncGenerator', 'AsyncIteratorObject', 'Stream'];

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
  private open = new Map<ts.Type, (Definition & { kind: 'alias' }) | undefined>();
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

  private readMembers(types: readonly ts.Type[], whole: ts.Type, trail: Trail): TypeModel {
    const literals = types.filter((type) => literalOf(this.checker, type) !== undefined);
    const others = types.filter((type) => !literals.includes(type));
    if (literals.length === 0 && others.length === 1) return this.readOne(others[0], trail);
    const union = this.checker.getNonNullableType(whole);
    const named = nameOf(this.checker, whole.aliasSymbol === undefined ? union : whole, trail.hint);
    if (others.length === 0) return this.readLiterals(literals, named, union.getSymbol());
    // `'a' | (string & {})`, or an enum with computed members.
    const primitive = primitiveOf(others[0]);
    if (primitive !== undefined && types.every((type) => primitiveOf(type) === primitive))
      return { kind: primitive };
    return this.define(types, { kind: 'union', ...named, members: [] as Variant[] }, (definition) => {
      const before = this.host.problems.length;
      const properties = others.map((type) =>
        this.host.serviceOf(type) ? new Map<string, Literal[]>() : literalProperties(this.checker, type),
      );
      const discriminant = discriminantOf(properties.filter(({ size }) => size > 0));
      const candidates = others.map((type, at): Candidate => {
        const [value = ''] = discriminant === undefined ? [] : (properties[at].get(discriminant) ?? []);
        const hint = named.name + (pascalCase(String(value)) || 'Variant');
        return { type: this.readOne(type, trail.named(hint)), literals: properties[at] };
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

  private readLiterals(types: readonly ts.Type[], named: Named, symbol?: ts.Symbol): TypeModel {
    const values = sortLiterals(types.map((type) => literalOf(this.checker, type)!));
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

  private readOne(type: ts.Type, trail: Trail): TypeModel {
    const refusal = refusalOfKind(type);
    if (refusal !== undefined) return this.refuse(trail, ...refusal);
    const primitive = primitiveOf(type);
    if (primitive !== undefined) return { kind: primitive };
    const service = this.host.serviceOf(type);
    if (service !== undefined) return { kind: 'ref', service: Object.assign(service, { referenced: true }) };

    if (this.open.has(type)) {
      const alias = this.open.get(type) ?? {
        kind: 'alias',
        ...nameOf(this.checker, type, trail.hint),
        type: VOID,
      };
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
    const builtIn = builtInName(type);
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
    if (STREAMS.includes(builtIn) && parts.length > 0) return { kind: 'stream', item: item(parts[0]) };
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
    const isRecord =
      indexes.length > 0 &&
      indexes.every(
        (index) => index.type === indexes[0].type && !(index.keyType.flags & TypeFlags.ESSymbolLike),
      );
    if (isRecord && checker.getPropertiesOfType(type).length === 0)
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
    const refusal = refusalOfStruct(checker, type);
    if (refusal !== undefined) return this.refuse(trail, ...refusal);
    // In the order that the contract's object will have them: keys that are numbers come first.
    const properties = Object.values(
      Object.fromEntries(checker.getPropertiesOfType(type).map((property) => [property.name, property])),
    );
    return this.define(
      [type],
      { kind: 'struct', ...nameOf(this.checker, type, trail.hint), members: [] as Member[] },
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
