/** What types are called. The checker forgets an alias of a computed type, such as `z.infer<typeof User>`. */
import { ts } from 'ts-morph';
import type { Named, Names } from '../model.js';
import { pascalCase } from '../names.js';
import { docOf } from './comments.js';
import { alternativesOf, isStandard, schemaTypesOf } from './inspect.js';
import { targetOf } from './marks.js';
import { isLibrary } from './project.js';

const MAX_SUFFIX_LENGTH = 40;

type Name = Omit<Named, 'formerName'>;

export class TypeNames {
  private readonly ofAliases = new Map<ts.Type, Name>();
  private readonly ofSchemas = new Map<ts.Type, Name>();
  private readonly schemaNames = new Map<ts.Type, string>();
  private readonly seen = new Set<ts.Declaration>();

  /** @param files The user's, whose annotations give the names. */
  constructor(
    private readonly checker: ts.TypeChecker,
    files: readonly ts.SourceFile[],
  ) {
    const visit = (node: ts.Node): void => {
      if (ts.isTypeAliasDeclaration(node)) this.learnAlias(node.name);
      if (ts.isTypeReferenceNode(node)) this.learnAlias(node.typeName);
      if (ts.isTypeQueryNode(node)) this.learnSchemasIn(node.exprName);
      ts.forEachChild(node, visit);
    };
    files.forEach(visit);
  }

  /** @param hint For a type that has no name. */
  of(type: ts.Type, hint: Names): Named {
    const former = this.declaredName(type, false);
    const { name, doc } = this.declaredName(type, true) ?? { name: hint.name, doc: '' };
    return { name, doc, formerName: former?.name ?? hint.formerName };
  }

  /** The name of a schema whose output is this object type, if its library has made the type. */
  schemaThatMakes(type: ts.Type): string | undefined {
    const isMade = type
      .getSymbol()
      ?.declarations?.every(
        (node) => isLibrary(node.getSourceFile()) && !isStandard(node) && ts.isMappedTypeNode(node),
      );
    return isMade ? this.schemaNames.get(type) : undefined;
  }

  /** Names a schema's types after it, and those of the schemas that it is made of. */
  learnSchemasIn(node: ts.Node): void {
    ts.forEachChild(node, (child) => this.learnSchemasIn(child));
    if (!ts.isIdentifier(node)) return;
    const { checker } = this;
    const found = ts.isShorthandPropertyAssignment(node.parent)
      ? checker.getShorthandAssignmentValueSymbol(node.parent)
      : checker.getSymbolAtLocation(node);
    const symbol = found && targetOf(checker, found);
    const declaration = symbol?.valueDeclaration;
    if (declaration === undefined || !ts.isVariableDeclaration(declaration) || this.seen.has(declaration))
      return;
    this.seen.add(declaration);
    const types = schemaTypesOf(checker, checker.getTypeOfSymbol(symbol!));
    if (types === undefined) return;
    const [name, doc] = [pascalCase(symbol!.name).replace(/(?<=.)Schema$/, ''), docOf(declaration)];
    if (!this.ofSchemas.has(types.output)) this.ofSchemas.set(types.output, { name, doc });
    if (!this.ofSchemas.has(types.input)) this.ofSchemas.set(types.input, { name: `${name}Input`, doc });
    for (const part of alternativesOf(types.output))
      if (!this.schemaNames.has(part)) this.schemaNames.set(part, symbol!.name);
    if (declaration.initializer !== undefined) this.learnSchemasIn(declaration.initializer);
  }

  private learnAlias(name: ts.EntityName): void {
    const found = this.checker.getSymbolAtLocation(name);
    const symbol = found && targetOf(this.checker, found);
    const declaration = symbol?.declarations?.find(ts.isTypeAliasDeclaration);
    if (declaration === undefined || declaration.typeParameters !== undefined || this.seen.has(declaration))
      return;
    this.seen.add(declaration);
    const type = this.checker.getDeclaredTypeOfSymbol(symbol!);
    if (!this.ofAliases.has(type)) this.ofAliases.set(type, { name: symbol!.name, doc: docOf(declaration) });
  }

  private writtenName(type: ts.Type): Name | undefined {
    const [alias, schema] = [this.ofAliases.get(type), this.ofSchemas.get(type)];
    return alias === undefined ? schema : { name: alias.name, doc: alias.doc || (schema?.doc ?? '') };
  }

  /** @param asWritten Also asks the annotations, which the first edition did not. */
  private declaredName(type: ts.Type, asWritten: boolean): Name | undefined {
    const symbol = type.aliasSymbol ?? type.getSymbol();
    const written = asWritten ? this.writtenName(type) : undefined;
    if (symbol === undefined || /^__|^default$/.test(symbol.name) || symbol.flags & ts.SymbolFlags.EnumMember)
      return written;
    const [declaration] = symbol.declarations ?? [];
    const typeArguments =
      (type.aliasSymbol ? type.aliasTypeArguments : (type as ts.TypeReference).typeArguments) ?? [];
    // A library's own word for it, such as `$InferObjectOutput`.
    const isBorrowed =
      type.aliasSymbol !== undefined && declaration && isLibrary(declaration.getSourceFile());
    if (written !== undefined && (isBorrowed || typeArguments.length > 0)) return written;
    if (type.aliasSymbol && declaration && isStandard(declaration)) {
      // `Pick<User, 'id'>` is a UserPick.
      const subject = typeArguments.length > 0 ? this.declaredName(typeArguments[0], asWritten) : undefined;
      return subject && { name: subject.name + symbol.name, doc: '' };
    }
    const suffix = typeArguments.map((argument) => {
      const own = asWritten && argument.flags & ts.TypeFlags.Object ? this.writtenName(argument) : undefined;
      return own?.name ?? pascalCase(this.checker.typeToString(argument));
    });
    return { name: symbol.name + suffix.join('').slice(0, MAX_SUFFIX_LENGTH), doc: docOf(declaration) };
  }
}
