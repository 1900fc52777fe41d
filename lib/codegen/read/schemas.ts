/** `@rpcSchema`: which Standard Schema checks a parameter, and so what a caller passes for it. */
import { ts } from 'ts-morph';
import type { Parameter, TypeModel } from '../model.js';
import type { Problem } from '../problems.js';
import { caveatsOfArgument } from './caveats.js';
import { type Tag, tagOf } from './comments.js';
import type { TypeHost } from './host.js';
import { alternativesOf, arrayItemOf, builtInName, primitiveOf, propertyTypeOf } from './inspect.js';
import { sourceOf, targetOf } from './marks.js';
import type { DeclaredParameter } from './parameters.js';
import { isLibrary, placeOf } from './project.js';
import { type Schema, schemaBehind, schemaOf, schemaWithin } from './schema-origins.js';
import type { Trail } from './trail.js';
import type { TypeReader } from './types.js';

const { TypeFlags } = ts;

const isNamed = ({ value }: Tag): boolean => value !== '' && value !== 'false';

/** The `@rpcSchema` of a class, an interface or an object, which is for each of its methods. */
export function ownersSchemaTag(node: ts.Node, problems: Problem[]): Tag | undefined {
  const tag = tagOf(node, 'rpcSchema');
  if (tag === undefined || !isNamed(tag)) return tag;
  problems.push({
    place: placeOf(tag.node),
    message: `@rpcSchema names ${JSON.stringify(tag.value)}, but only that of a method can name a parameter`,
    suggestion: 'Move it to the method, or leave out the names.',
  });
  return undefined;
}

/** Reads the parameters of one method, by its `@rpcSchema` tags and by those of its owner. */
export class SchemaReader {
  /** A bare tag: each parameter whose type comes from a schema is checked by it. */
  private readonly bare: Tag | undefined;
  private readonly isOff: boolean;
  private readonly named: readonly Tag[];

  constructor(
    private readonly host: TypeHost,
    private readonly types: TypeReader,
    tags: readonly Tag[],
    private readonly inherited: Tag | undefined,
  ) {
    const general = tags.find((tag) => !isNamed(tag)) ?? inherited;
    this.bare = general?.value === '' ? general : undefined;
    this.isOff = general?.value === 'false';
    this.named = tags.filter(isNamed);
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
    const { checker, names } = this.host;
    const { name, node } = parameter;
    const own = this.named.find(({ value }) => value === name);
    const tag = own ?? this.bare;
    const written = own?.words.at(1);
    const schema =
      written === undefined ? schemaBehind(checker, node?.type) : this.schemaNamed(written, own!);
    if (tag !== undefined && schema !== undefined) return this.readChecked(parameter, schema, tag, trail);
    const read = this.types.readParameter(parameter, trail);
    const origins = this.types.originsIn(read.type);
    // An annotation says nothing where it is a type parameter, as in a generic wrapper or base class.
    const within =
      (node?.type && schemaWithin(checker, node.type)) ??
      origins.map((origin) => names.schemaThatMakes(origin)).find(Boolean);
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
          `comes from the schema ${within}, whose rules are not checked`,
          `${how} If the handler does, add @rpcSchema false.`,
        );
      }
      for (const origin of origins)
        for (const [what, suggestion] of caveatsOfArgument(checker, origin))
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
