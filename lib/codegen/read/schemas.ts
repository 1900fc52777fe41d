/** `@rpcSchema`: which Standard Schema checks a parameter, and so what a caller passes for it. */
import { ts } from 'ts-morph';
import { type Parameter, reachable, type TypeModel } from '../model.js';
import type { Tag } from './comments.js';
import type { TypeHost } from './host.js';
import {
  alternativesOf,
  arrayItemOf,
  builtInName,
  primitiveOf,
  propertyTypeOf,
  schemaTypesOf,
} from './inspect.js';
import { sourceOf, targetOf } from './marks.js';
import type { DeclaredParameter } from './parameters.js';
import { isLibrary, placeOf } from './project.js';
import { caveatsOfClass } from './refusals.js';
import type { Trail } from './trail.js';
import type { TypeReader } from './types.js';

const { SyntaxKind, TypeFlags } = ts;

interface Schema {
  readonly symbol: ts.Symbol;
  readonly input: ts.Type;
  readonly output: ts.Type;
}

function schemaOf(checker: ts.TypeChecker, found: ts.Symbol | undefined): Schema | undefined {
  const symbol = found && targetOf(checker, found);
  const types = symbol && schemaTypesOf(checker, checker.getTypeOfSymbol(symbol));
  return types && { symbol, ...types };
}

/** That of `typeof User`, or of `typeof User.infer`. */
function queriedSchema(checker: ts.TypeChecker, name: ts.EntityName): Schema | undefined {
  const schema = schemaOf(checker, checker.getSymbolAtLocation(name));
  return schema ?? (ts.isQualifiedName(name) ? queriedSchema(checker, name.left) : undefined);
}

/** The user's own declarations of the type that a node names. */
function declarationsNamedBy(checker: ts.TypeChecker, node: ts.Node): ts.Declaration[] {
  const name = ts.isTypeReferenceNode(node)
    ? node.typeName
    : ts.isExpressionWithTypeArguments(node)
      ? node.expression
      : undefined;
  const symbol = name && checker.getSymbolAtLocation(name);
  return ((symbol && targetOf(checker, symbol).declarations) ?? []).filter(
    (each) =>
      (ts.isTypeAliasDeclaration(each) || ts.isInterfaceDeclaration(each)) &&
      !isLibrary(each.getSourceFile()),
  );
}

/** The schema that an annotation is the whole type of, as `z.infer<typeof User>` and an alias of that are. */
function schemaBehind(
  checker: ts.TypeChecker,
  node: ts.TypeNode | undefined,
  seen: ts.Node[] = [],
): Schema | undefined {
  if (node === undefined || seen.includes(node)) return undefined;
  const follow = (inner: ts.TypeNode | undefined): Schema | undefined =>
    schemaBehind(checker, inner, [...seen, node]);
  if (ts.isParenthesizedTypeNode(node)) return follow(node.type);
  if (ts.isTypeQueryNode(node)) return queriedSchema(checker, node.exprName);
  if (ts.isUnionTypeNode(node)) {
    const present = node.types.filter(
      (each) => each.kind !== SyntaxKind.UndefinedKeyword && each.getText() !== 'null',
    );
    return present.length === 1 ? follow(present[0]) : undefined;
  }
  if (!ts.isTypeReferenceNode(node)) return undefined;
  const [argument, ...more] = node.typeArguments ?? [];
  if (argument === undefined)
    return follow(declarationsNamedBy(checker, node).find(ts.isTypeAliasDeclaration)?.type);
  const isWrapper = ts.isTypeQueryNode(argument) || node.typeName.getText() === 'Readonly';
  return isWrapper && more.length === 0 ? follow(argument) : undefined;
}

/** Any schema that a part of an annotation comes from. */
function schemaWithin(checker: ts.TypeChecker, node: ts.Node, seen = new Set<ts.Node>()): Schema | undefined {
  if (seen.has(node) || ts.isFunctionLike(node)) return undefined;
  seen.add(node);
  if (ts.isTypeQueryNode(node)) return queriedSchema(checker, node.exprName);
  const search = (part: ts.Node): Schema | undefined => schemaWithin(checker, part, seen);
  return ts.forEachChild(node, search) ?? declarationsNamedBy(checker, node).map(search).find(Boolean);
}

/** Reads the parameters of one method, by its `@rpcSchema` tags or else by those of its owner. */
export class SchemaReader {
  /** A bare tag: each parameter whose type comes from a schema is checked by it. */
  private readonly bare: Tag | undefined;
  private readonly isOff: boolean;
  private readonly named: readonly Tag[];

  constructor(
    private readonly host: TypeHost,
    private readonly types: TypeReader,
    private readonly tags: readonly Tag[],
    private readonly inherited: Tag | undefined,
  ) {
    const applying = tags.length > 0 || inherited === undefined ? tags : [inherited];
    this.bare = applying.find(({ value }) => value === '');
    this.isOff = applying.some(({ value }) => value === 'false');
    this.named = tags.filter(({ value }) => value !== '' && value !== 'false');
  }

  read(declared: readonly DeclaredParameter[], trail: Trail): Parameter[] {
    const { length } = this.host.problems;
    const params = declared.map((parameter) => this.readOne(parameter, trail));
    const names = declared.map(({ name }) => name);
    for (const tag of this.named.filter(({ value }) => !names.includes(value)))
      this.report(
        tag,
        trail,
        `names ${JSON.stringify(tag.value)}, which is no parameter`,
        `Its parameters are: ${names.join(', ') || 'none'}.`,
      );
    const isIdle =
      this.bare !== undefined && this.bare !== this.inherited && params.every(({ schema }) => !schema);
    if (isIdle && this.host.problems.length === length)
      this.report(
        this.bare,
        trail,
        'finds no parameter whose type comes from a schema',
        'Name both: @rpcSchema PARAMETER SCHEMA.',
      );
    return params;
  }

  private report({ node }: Tag, { path }: Trail, what: string, suggestion: string): void {
    this.host.problems.push({ place: placeOf(node), message: `@rpcSchema of ${path} ${what}`, suggestion });
  }

  private readOne(parameter: DeclaredParameter, trail: Trail): Parameter {
    const { checker } = this.host;
    const { name, node } = parameter;
    const own = this.named.find(({ value }) => value === name);
    const tag = own ?? this.bare;
    const written = own?.words.at(1);
    const schema =
      written === undefined ? schemaBehind(checker, node?.type) : this.schemaNamed(written, own!);
    if (tag !== undefined && schema !== undefined) return this.readChecked(parameter, schema, tag, trail);
    const read = this.types.readParameter(parameter, trail);
    const within = node?.type && schemaWithin(checker, node.type);
    const advice = `Declare one schema for the whole parameter, and name it: @rpcSchema ${name} SCHEMA.`;
    if (written !== undefined)
      this.report(
        tag!,
        trail,
        `names ${JSON.stringify(written)}, which is no Standard Schema`,
        'Name a constant that this file declares or imports.',
      );
    else if (tag !== undefined && (own ?? within) !== undefined)
      this.report(tag, trail, `finds no schema for all of ${name}`, advice);
    else if (!this.isOff) {
      const warn = (what: string, suggestion: string): void =>
        void this.host.warnings.push(trail.parameter(name, node).problem(what, suggestion));
      if (within !== undefined) {
        const how = schema === undefined ? advice : 'Add @rpcSchema, and the server checks them.';
        warn(
          `comes from the schema ${within.symbol.name}, whose rules are not checked`,
          `${how} If the handler does, add @rpcSchema false.`,
        );
      }
      for (const origin of reachable([read.type]).flatMap((part) => this.types.origins.get(part) ?? []))
        for (const [what, suggestion] of caveatsOfClass(checker, origin))
          warn(`has a ${checker.typeToString(origin)}, which ${what}`, suggestion);
    }
    return read;
  }

  /** @param name May go through a namespace, as `schemas.User` does. */
  private schemaNamed(name: string, tag: Tag): Schema | undefined {
    const { checker } = this.host;
    const [first, ...steps] = name.split('.');
    let symbol = checker.resolveName(
      first,
      tag.node.getSourceFile(),
      ts.SymbolFlags.Value | ts.SymbolFlags.Alias,
      true,
    );
    for (const step of steps)
      symbol = symbol && checker.getTypeOfSymbol(targetOf(checker, symbol)).getProperty(step);
    return schemaOf(checker, symbol);
  }

  private readChecked(parameter: DeclaredParameter, schema: Schema, tag: Tag, trail: Trail): Parameter {
    const { checker, names } = this.host;
    const { symbol, input, output } = schema;
    const { name, type, optional } = parameter;
    const declaration = symbol.valueDeclaration;
    const source =
      declaration && !isLibrary(declaration.getSourceFile()) ? sourceOf(checker, declaration) : undefined;
    if (source === undefined)
      this.report(
        tag,
        trail,
        `needs ${symbol.name}, which is not exported`,
        'The server module imports it, so export it as a constant of your own.',
      );
    else if (!checker.isTypeAssignableTo(output, type))
      this.report(
        tag,
        trail,
        `gives ${name} a ${checker.typeToString(output)}, which does not fit its type`,
        `Declare it as the output of ${symbol.name}.`,
      );
    else names.learnSchemasIn(ts.getNameOfDeclaration(declaration)!);

    const isUnchanged =
      checker.isTypeAssignableTo(input, output) &&
      checker.getNonNullableType(type) === checker.getNonNullableType(output);
    const admits = (flag: ts.TypeFlags): boolean =>
      [type, output].map((each) => alternativesOf(each).some(({ flags }) => flags & flag)).join() ===
      'true,false';
    const sent = isUnchanged
      ? parameter
      : {
          ...parameter,
          type: admits(TypeFlags.Null) ? checker.getNullableType(input, TypeFlags.Null) : input,
          optional: optional || admits(TypeFlags.Undefined),
        };
    const read = this.types.readParameter(sent, trail).type;
    return {
      name,
      type: isUnchanged ? read : this.narrowCoerced(read, output, trail.parameter(name, parameter.node)),
      schema: source && { source, place: placeOf(tag.node) },
    };
  }

  /** `z.coerce.date()` takes `unknown`, which as JSON could not be a date. A caller passes what it would become. */
  private narrowCoerced(
    model: TypeModel,
    given: ts.Type | undefined,
    trail: Trail,
    seen = new Set<TypeModel>(),
  ): TypeModel {
    const { checker } = this.host;
    if (given === undefined || seen.has(model)) return model;
    const output = checker.getNonNullableType(given);
    const narrow = (part: TypeModel, type: ts.Type | undefined): TypeModel =>
      this.narrowCoerced(part, type, trail, seen);
    if (model.kind === 'optional' || model.kind === 'nullable')
      return { ...model, item: narrow(model.item, output) };
    if (model.kind === 'array') return { ...model, item: narrow(model.item, arrayItemOf(checker, output)) };
    if (model.kind === 'struct') {
      seen.add(model);
      model.members = model.members.map((member) => ({
        ...member,
        type: narrow(member.type, propertyTypeOf(checker, output, member.name)),
      }));
    }
    const isScalar = alternativesOf(output).every(
      (each) => primitiveOf(each) ?? builtInName(each) === 'Date',
    );
    if (model.kind !== 'json' || !isScalar) return model;
    const scalar = this.types.read(output, trail);
    return alternativesOf(given).some(({ flags }) => flags & TypeFlags.Null)
      ? { kind: 'nullable', item: scalar }
      : scalar;
  }
}
