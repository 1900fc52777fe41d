import { ts } from 'ts-morph';
import { compareText, type ErrorModel, type Group, type ServiceModel } from '../model.js';
import { BUILT_IN_ERRORS, pascalCase } from '../names.js';
import { GenerationError, type Problem } from '../problems.js';
import { docOf, tagOf } from './comments.js';
import { type Mark, marksIn } from './marks.js';
import { readMethod } from './methods.js';
import { isLibrary, ownFiles, placeOf, type Sources } from './project.js';
import { HIDDEN } from './refusals.js';
import { Trail } from './trail.js';
import { type TypeHost, TypeReader } from './types.js';

const isFunction = ({ node }: Mark): boolean =>
  ts.isFunctionDeclaration(node) || ts.isVariableDeclaration(node);

/** The members that the user declared in public, each with its declaration. */
function publicMembers(checker: ts.TypeChecker, type: ts.Type): [ts.Symbol, ts.Declaration][] {
  return checker.getPropertiesOfType(type).flatMap((member) => {
    const [node] = member.declarations ?? [];
    if (node === undefined || isLibrary(node.getSourceFile()) || /^(#|__[@#])/.test(member.name)) return [];
    const hidden =
      ts.getCombinedModifierFlags(node) & HIDDEN ||
      ['rpcIgnore', 'private', 'protected'].some((tag) => tagOf(node, tag));
    return hidden ? [] : [[member, node]];
  });
}

class GroupReader implements TypeHost {
  private readonly types: TypeReader;
  private readonly services = new Map<ts.Symbol, ServiceModel>();
  private readonly errors = new Map<Mark, ErrorModel>();

  /** @param marks Of every group, and of files that were only imported too. */
  constructor(
    readonly checker: ts.TypeChecker,
    private readonly marks: readonly Mark[],
    readonly problems: Problem[],
    readonly warnings: Problem[],
  ) {
    this.types = new TypeReader(this);
  }

  read(name: string, own: readonly Mark[]): Group {
    const functions = own.filter(isFunction);
    const main = functions.length > 0 ? [this.readFunctions(name, functions)] : [];
    for (const mark of own)
      if (!isFunction(mark)) this.serviceOf(this.checker.getDeclaredTypeOfSymbol(mark.symbol));
    const services = [
      ...main,
      ...[...this.services.values()].sort((a, b) => compareText(a.serviceName, b.serviceName)),
    ];
    const groups = [name, ...services.map(({ group }) => group)];
    for (const mark of this.marks)
      if (groups.includes(mark.group) && this.isError(mark)) this.readError(mark);
    for (const [at, { serviceName }] of services.entries()) {
      if (services.findIndex((other) => other.serviceName === serviceName) === at) continue;
      const { node } = this.marks.find(({ symbol }) => this.services.get(symbol) === services[at])!;
      this.problems.push({
        place: placeOf(node),
        message: `Two services are named ${serviceName}`,
        suggestion: 'Rename one, or move it to another group.',
      });
    }
    return { name, services, errors: [...this.errors.values()] };
  }

  serviceOf(type: ts.Type): ServiceModel | undefined {
    const mark = this.marks.find((each) => each.symbol === type.getSymbol() && !isFunction(each));
    // `typeof Class` has the class's symbol too.
    if (mark === undefined || this.isError(mark) || type.getConstructSignatures().length > 0)
      return undefined;
    const known = this.services.get(mark.symbol);
    if (known !== undefined) return known;
    const { checker } = this;
    const { name, group, node } = mark;
    const declared = checker.getDeclaredTypeOfSymbol(mark.symbol);
    const callable = (member: ts.Symbol): boolean =>
      checker.getTypeOfSymbol(member).getCallSignatures().length > 0;
    const members = publicMembers(checker, declared).filter(
      ([member]) => callable(member) && !(member.flags & ts.SymbolFlags.Accessor),
    );
    // An interface with no methods is data, marked or not.
    if (members.length === 0 && ts.isInterfaceDeclaration(node)) return undefined;
    const isGroup =
      group.split('.').at(-1) === name &&
      !this.marks.some((other) => other.group === group && isFunction(other));
    const serviceName = isGroup ? group : `${group}.${name}`;
    const instantiable = this.needsNoArguments(mark) ? mark.source : undefined;
    const service: ServiceModel = {
      name,
      doc: docOf(node),
      serviceName,
      group,
      methods: [],
      referenced: false,
      instantiable,
    };
    this.services.set(mark.symbol, service);
    if ((node as ts.ClassDeclaration).typeParameters !== undefined) {
      const suggestion = 'Mark a subclass or an interface that fixes its type arguments.';
      this.problems.push(
        new Trail(node, name, '').problem('is an open generic, which cannot cross the wire', suggestion),
      );
      return service;
    }
    for (const [member, declaration] of members) {
      const method = readMethod(
        this,
        this.types,
        member.name,
        checker.getTypeOfSymbol(member),
        declaration,
        name,
      );
      if (method !== undefined) service.methods.push(method);
    }
    return service;
  }

  private readFunctions(group: string, marks: readonly Mark[]): ServiceModel {
    const service: ServiceModel = {
      name: pascalCase(group.split('.').at(-1)!),
      doc: '',
      serviceName: group,
      group,
      methods: [],
      referenced: false,
    };
    for (const [at, { name, node, symbol, source }] of marks.entries()) {
      const type = this.checker.getTypeOfSymbol(symbol);
      const report = (message: string, suggestion: string): void =>
        void this.problems.push({ place: placeOf(node), message, suggestion });
      if (type.getCallSignatures().length === 0)
        report(`${name} is marked with @rpc, and is not a function`, 'Mark a function that returns it.');
      else if (source === undefined)
        report(
          `${name} is marked with @rpc, and is not exported`,
          'Export it, so that the server module can import it.',
        );
      else if (marks.findIndex((other) => other.name === name) < at)
        report(
          `The group ${group} has two functions named ${name}`,
          'Rename one, or move it to another group.',
        );
      else {
        const method = readMethod(this, this.types, name, type, node);
        if (method !== undefined) service.methods.push({ ...method, source });
      }
    }
    return service;
  }

  private needsNoArguments({ node, symbol }: Mark): boolean {
    if (!ts.isClassDeclaration(node) || ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Abstract)
      return false;
    return this.checker
      .getTypeOfSymbol(symbol)
      .getConstructSignatures()
      .some(({ declaration }) => {
        if (declaration === undefined) return true;
        const parameters = declaration.parameters as readonly ts.ParameterDeclaration[];
        return (
          !(ts.getCombinedModifierFlags(declaration) & HIDDEN) &&
          parameters.every((each) => each.dotDotDotToken ?? this.checker.isOptionalParameter(each))
        );
      });
  }

  /** The symbols of a class's ancestors, nearest first. */
  private ancestorsOf(symbol: ts.Symbol | undefined): ts.Symbol[] {
    const parent = symbol && this.checker.getDeclaredTypeOfSymbol(symbol).getBaseTypes()?.[0]?.getSymbol();
    return parent === undefined ? [] : [parent, ...this.ancestorsOf(parent)];
  }

  private isError({ node, symbol }: Mark): boolean {
    return ts.isClassDeclaration(node) && this.ancestorsOf(symbol).some(({ name }) => name === 'Error');
  }

  private readError(mark: Mark): ErrorModel {
    const known = this.errors.get(mark);
    if (known !== undefined) return known;
    const { name, node, symbol } = mark;
    const markOf = (ancestor: ts.Symbol): Mark | undefined =>
      this.marks.find((each) => each.symbol === ancestor);
    const nearest = this.ancestorsOf(symbol).find(
      (each) => markOf(each) ?? BUILT_IN_ERRORS.includes(each.name),
    )!;
    const parent = markOf(nearest) === undefined ? nearest.name : this.readError(markOf(nearest)!);
    for (const { name: field, flags, declarations: [declaration] = [] } of this.checker.getPropertiesOfType(
      this.checker.getDeclaredTypeOfSymbol(symbol),
    )) {
      if (
        flags & ts.SymbolFlags.Property &&
        declaration !== undefined &&
        ts.getCombinedModifierFlags(declaration) & HIDDEN
      ) {
        const message = `${name}.${field} is private only to the compiler, and would be sent with the error`;
        this.problems.push({
          place: placeOf(declaration),
          message,
          suggestion: `Name it #${field}, or make it public.`,
        });
      }
    }
    const members = publicMembers(this.checker, this.checker.getDeclaredTypeOfSymbol(symbol));
    const data = members.filter(
      ([member]) =>
        member.flags & ts.SymbolFlags.Property &&
        !['name', 'message', 'stack', 'cause'].includes(member.name),
    );
    const properties = data.map(([member, declaration]) => {
      // An error's properties travel without a contract, so a type that one cannot express is no mistake.
      const host: TypeHost = {
        checker: this.checker,
        problems: [],
        warnings: [],
        serviceOf: () => undefined,
      };
      const trail = new Trail(declaration, name, name + pascalCase(member.name));
      const declared = this.checker.getTypeOfSymbol(member);
      new TypeReader(host).read(declared, trail);
      const sound = host.problems.length === 0 && declared.getCallSignatures().length === 0;
      return {
        name: member.name,
        doc: docOf(declaration),
        type: sound ? this.types.read(declared, trail) : undefined,
      };
    });
    if (BUILT_IN_ERRORS.includes(name) || [...this.errors.values()].some((other) => other.name === name)) {
      this.problems.push({
        place: placeOf(node),
        message: `Two error classes are named ${name}`,
        suggestion: 'Rename one: errors are matched by name.',
      });
    }
    return this.errors.set(mark, { name, doc: docOf(node), parent, properties }).get(mark)!;
  }
}

/** Throws `GenerationError` with everything that cannot cross the wire. */
export function readGroups({ program, files }: Sources, warnings: Problem[]): Group[] {
  const checker = program.getTypeChecker();
  const problems: Problem[] = [];
  const marks = [...new Set([...files, ...ownFiles(program)])].flatMap((file) =>
    marksIn(checker, file, problems),
  );
  const named = marks.filter(({ node }) => files.includes(node.getSourceFile()));
  const names = [...new Set(named.map(({ group }) => group))].sort(compareText);
  const groups = names.map((name) =>
    new GroupReader(checker, marks, problems, warnings).read(
      name,
      named.filter(({ group }) => group === name),
    ),
  );
  for (const name of names) {
    const twin = names.find((other) => other.toLowerCase() === name.toLowerCase());
    if (twin !== name)
      problems.push({
        place: placeOf(named.find(({ group }) => group === name)!.node),
        message: `The groups ${twin} and ${name} differ only in case`,
        suggestion: 'Their folders would be one on many disks. Rename one.',
      });
  }
  if (names.length === 0 && problems.length === 0) {
    problems.push({
      message: 'Nothing in these files is marked',
      suggestion: 'Put /** @rpc demo.Text */ above an exported function, a class or an interface.',
    });
  }
  if (problems.length > 0) throw new GenerationError(problems);
  return groups;
}
