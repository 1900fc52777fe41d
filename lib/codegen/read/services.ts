import { ts } from 'ts-morph';
import { compareText, type Group, type ServiceModel, type Source } from '../model.js';
import { pascalCase } from '../names.js';
import type { Precedent } from '../precedent.js';
import type { Problem } from '../problems.js';
import { caveatsOfEnhancers, caveatsOfNew } from './caveats.js';
import { docOf } from './comments.js';
import { ErrorReader, isError } from './errors.js';
import type { TypeHost } from './host.js';
import { type Factory, obstacleToMaking } from './makers.js';
import { type Helper, isValue, type Mark } from './marks.js';
import { isMethod, LIFE_CYCLE_HOOKS, publicMembers, SLOT_HOOKS } from './members.js';
import { type Callable, readMethod } from './methods.js';
import { placeOf } from './project.js';
import { ownersSchemaTag } from './schemas.js';
import { readStored, type StateParameter } from './state.js';
import { Trail } from './trail.js';
import { TypeReader } from './types.js';

/** What has been found in all the files, whichever group it is for. */
export interface Findings extends Omit<TypeHost, 'precedent' | 'serviceOf'> {
  readonly marks: readonly Mark[];
  readonly factories: ReadonlyMap<Mark, Factory>;
  readonly states: readonly Helper[];
  /** Collects the declarations of the methods. */
  readonly exposed: ts.Node[];
}

type Exported = Callable & { readonly source?: Source };

const problemAt = (node: ts.Node, message: string, suggestion: string): Problem => ({
  place: placeOf(node),
  message,
  suggestion,
});

/** Reads the services of one group, and those of other groups that they refer to. */
export class GroupReader {
  private readonly host: TypeHost;
  private readonly types: TypeReader;
  private readonly services = new Map<Mark, ServiceModel>();

  constructor(
    private readonly found: Findings,
    private readonly precedent: Precedent,
  ) {
    this.host = { ...found, precedent, serviceOf: (type) => this.serviceOf(type) };
    this.types = new TypeReader(this.host);
  }

  read(name: string, own: readonly Mark[]): Group {
    const { checker, marks, problems } = this.found;
    const values = own.filter(isValue);
    const main = values.length > 0 ? [this.readFunctions(name, values)] : [];
    for (const mark of own) if (!isValue(mark)) this.serviceOf(checker.getDeclaredTypeOfSymbol(mark.symbol));
    const classes = [...this.services].sort(([, a], [, b]) => compareText(a.serviceName, b.serviceName));
    const services = [...main, ...classes.map(([, service]) => service)];
    const groups = [name, ...services.map(({ group }) => group)];
    const errors = new ErrorReader(this.host, this.types, marks);
    for (const mark of marks) if (groups.includes(mark.group) && isError(checker, mark)) errors.read(mark);
    for (const [mark, service] of classes) {
      if (services.find(({ serviceName }) => serviceName === service.serviceName) !== service)
        problems.push(
          problemAt(
            mark.node,
            `Two services are named ${service.serviceName}`,
            'Rename one, or move it to another group.',
          ),
        );
      this.checkClass(mark, service);
    }
    return { name, services, errors: [...errors.errors.values()], aliases: this.precedent.aliases };
  }

  private serviceOf(type: ts.Type): ServiceModel | undefined {
    const { checker, marks, factories, problems } = this.found;
    const mark = marks.find((each) => each.symbol === type.getSymbol() && !isValue(each));
    // `typeof Class` has the class's symbol too.
    if (mark === undefined || isError(checker, mark) || type.getConstructSignatures().length > 0)
      return undefined;
    const known = this.services.get(mark);
    if (known !== undefined) return known;
    const { name, group, node, source } = mark;
    const members = publicMembers(checker, checker.getDeclaredTypeOfSymbol(mark.symbol)).filter(isMethod);
    // An interface with no methods is data, marked or not.
    if (members.length === 0 && ts.isInterfaceDeclaration(node)) return undefined;
    const isGroup =
      group.split('.').at(-1) === name && !marks.some((other) => other.group === group && isValue(other));
    const isMakeable = isConcreteClass(node) && obstacleToMaking(checker, mark) === undefined;
    const service: ServiceModel = {
      name,
      doc: docOf(node),
      serviceName: isGroup ? group : `${group}.${name}`,
      group,
      methods: [],
      referenced: false,
      maker: factories.get(mark) ?? (isMakeable ? { source: source!, by: 'constructor' } : undefined),
    };
    this.services.set(mark, service);
    if ((node as ts.ClassDeclaration).typeParameters !== undefined) {
      const suggestion = 'Mark a subclass or an interface that fixes its type arguments.';
      problems.push(
        Trail.from(node, name).problem('is an open generic, which cannot cross the wire', suggestion),
      );
      return service;
    }
    const schemaTag = ownersSchemaTag(node, problems);
    this.addMethods(
      service,
      members.map((member) => ({ ...member, owner: name, schemaTag })),
    );
    return service;
  }

  /** Call it once all references to the class are known. */
  private checkClass(mark: Mark, service: ServiceModel): void {
    const { checker, factories, problems, warnings } = this.found;
    const { name, node } = mark;
    const factory = factories.get(mark);
    const type = checker.getDeclaredTypeOfSymbol(mark.symbol);
    const isMadeByNew = service.maker?.by === 'constructor' && !service.referenced;
    for (const caveat of [
      ...caveatsOfEnhancers(checker, node),
      ...(isMadeByNew ? caveatsOfNew(checker, type) : []),
    ])
      warnings.push(Trail.from(node, name).problem(...caveat));
    const members = publicMembers(checker, type);
    if (members.length > 0 && !members.some(isMethod)) {
      const message = `${name} has only data, and its mark makes it a reference: none of its fields cross the wire`;
      warnings.push(problemAt(node, message, 'Remove its @rpc, and it travels by value.'));
    } else if (service.maker === undefined && !service.referenced && isConcreteClass(node)) {
      const suggestion = `Put /** @rpcFactory */ above an exported function that returns a ${name}, or serve it with server.bind.`;
      warnings.push(
        problemAt(
          node,
          `${name} gets no server module, because ${obstacleToMaking(checker, mark)}`,
          suggestion,
        ),
      );
    }
    if (service.referenced && service.stored !== undefined)
      problems.push(
        problemAt(node, `${name} is stateful, and so cannot be passed by reference`, 'Pass its key.'),
      );
    if (service.referenced && service.methods.some(({ options }) => options.validated)) {
      const message = `${name} is passed by reference, where @rpcSchema cannot check its arguments`;
      problems.push(problemAt(node, message, 'Check them in its methods, and write @rpcSchema false.'));
    }
    if (service.stored === undefined || factory === undefined) return;
    const awaitsInCommonJs =
      factory.by === 'async factory' &&
      factory.helper.node.getSourceFile().impliedNodeFormat === ts.ModuleKind.CommonJS;
    if (factory.takesSetup || awaitsInCommonJs) {
      const message = `The factory of the stateful ${name} runs as its module loads, so it cannot ${factory.takesSetup ? 'take a ShardSetup' : 'be async in CommonJS'}`;
      problems.push(problemAt(factory.helper.node, message, 'Let it take nothing, and return the instance.'));
    }
  }

  private readFunctions(group: string, marks: readonly Mark[]): ServiceModel {
    const service: ServiceModel = {
      name: pascalCase(group.split('.').at(-1)!),
      doc: '',
      serviceName: group,
      group,
      methods: [],
      referenced: false,
      hooks: new Map(),
    };
    const functions = new Map<string, Exported>();
    for (const each of marks.flatMap((mark) => this.functionsOf(mark))) {
      if (!functions.has(each.name)) functions.set(each.name, each);
      else {
        const message = `The group ${group} has two functions named ${each.name}`;
        this.found.problems.push(problemAt(each.node, message, 'Rename one, or move it to another group.'));
      }
    }
    this.addMethods(service, [...functions.values()]);
    return service;
  }

  /** The function that is marked, or those of the object that is. */
  private functionsOf({ name, node, symbol, source }: Mark): Exported[] {
    const { checker, problems, warnings } = this.found;
    const type = checker.getTypeOfSymbol(symbol);
    const isFunction = type.getCallSignatures().length > 0;
    const members = isFunction ? [] : publicMembers(checker, type);
    const report = (what: string, suggestion: string): [] => (
      problems.push(problemAt(node, `${name} is marked with @rpc, and ${what}`, suggestion)),
      []
    );
    if (!isFunction && !members.some(isMethod))
      return report('is not a function, nor an object of functions', 'Mark a function that returns it.');
    if (source === undefined)
      return report('is not exported', 'Export it, so that the server module can import it.');
    if (isFunction) return [{ name, node, type, source }];
    for (const member of members) {
      const isNested = !isMethod(member) && member.type.symbol?.flags & ts.SymbolFlags.ObjectLiteral;
      if (!isNested || !publicMembers(checker, member.type).some(isMethod)) continue;
      const message = `The functions in ${name}.${member.name} are not exposed`;
      warnings.push(
        problemAt(member.node, message, 'Export that object and mark it, or hide it with @rpcIgnore.'),
      );
    }
    const schemaTag = ownersSchemaTag(node, problems);
    return members
      .filter(isMethod)
      .map((member) => ({ ...member, schemaTag, source: { ...source, member: member.name } }));
  }

  private addMethods(service: ServiceModel, callables: readonly Exported[]): void {
    const contexts: StateParameter[] = [];
    for (const callable of callables) {
      if (this.leavesOutAsHook(service, callable)) continue;
      this.found.exposed.push(callable.node);
      const read = readMethod(this.host, this.types, callable);
      if (read !== undefined) service.methods.push({ ...read.method, source: callable.source });
      if (read?.state !== undefined) contexts.push(read.state);
    }
    if (contexts.length > 0)
      service.stored = readStored(this.host, this.types, service, contexts, this.found.states);
  }

  private leavesOutAsHook({ serviceName, hooks }: ServiceModel, { name, node, source }: Exported): boolean {
    // NestJS calls only members, and a function is marked by itself.
    const isMember = source === undefined || source.member !== undefined;
    if (!SLOT_HOOKS.includes(name) && !(isMember && LIFE_CYCLE_HOOKS.includes(name))) return false;
    if (this.precedent.hasMethod(serviceName, name)) {
      const message = `${serviceName}.${name} is a hook, but the lock file has it as a method, so any client can call it`;
      this.found.warnings.push(problemAt(node, message, 'Run once with --accept-breaking to leave it out.'));
      return false;
    }
    if (source !== undefined && SLOT_HOOKS.includes(name)) hooks?.set(name, source);
    return true;
  }
}

function isConcreteClass(node: ts.Declaration): boolean {
  return ts.isClassDeclaration(node) && !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Abstract);
}
