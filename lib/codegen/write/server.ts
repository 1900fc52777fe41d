/** The module to mount, for each service that can be served. */
import type { LockedMount } from '../lock.js';
import { isServed, type ServiceModel, type Source } from '../model.js';
import { type Importer, Imports, renamed } from './imports.js';
import type { Printer } from './printer.js';
import { access, block, file, HEADER, key, KEYWORDS, list, Scope } from './text.js';

class ServerWriter {
  private readonly scope = new Scope(KEYWORDS);
  private readonly imports = new Imports((name) => this.scope.claim(name));
  /** The other names that it uses, by their modules. */
  private readonly others = new Map<string, string[]>();

  constructor(
    private readonly service: ServiceModel,
    private readonly contractName: string,
    private readonly importer: Importer,
  ) {}

  write(): string {
    const { stored, maker } = this.service;
    // The user's names are claimed first, so the others give way to them.
    const [handlers, schemas] = [this.handlers(), this.schemas()];
    const settings = stored && this.imports.nameOf(stored.settings);
    const contract = this.use(this.contractName, this.importer.contract);
    // The contract has its own copies of the user's enums and classes, which TypeScript takes for other types.
    let made: string;
    if (stored === undefined) {
      const type = `${this.use('Handlers', "'shardrpc'", 'type ')}<typeof ${contract}>`;
      const given =
        maker?.by === 'constructor' || maker === undefined
          ? type
          : `() => ${maker.by === 'factory' ? type : `Promise<${type}>`}`;
      const options = schemas === undefined ? '' : `, ${block([schemas], ',')}`;
      made = `${this.use('implement', "'shardrpc'")}(${contract}, ${handlers} as unknown as ${given}${options})`;
    } else {
      const call = {
        constructor: handlers,
        factory: `${handlers}()`,
        'async factory': `(await ${handlers}())`,
      };
      const options = [
        `...${this.use(`${this.contractName}Stored`, this.importer.contract)}`,
        stored.isFunction
          ? `initial: ${settings} as () => never`
          : `...(${settings} as unknown as { initial: () => never })`,
        `handlers: ${call[maker?.by ?? 'constructor']} as never`,
        ...(schemas === undefined ? [] : [schemas]),
      ];
      made = `${this.use('stateful', "'shardrpc/state'")}(${contract}, ${block(options, ',')})`;
    }
    const [own, ...library] = [...this.others].map(
      ([from, names]) => `import { ${names.join(', ')} } from ${from};`,
    );
    return file(
      [HEADER, ...library, ...this.imports.lines(this.importer), own].join('\n'),
      `export default ${made};`,
    );
  }

  private use(name: string, from: string, prefix = ''): string {
    const local = this.scope.claim(name);
    this.others.set(from, [...(this.others.get(from) ?? []), prefix + renamed(name, local)]);
    return local;
  }

  /** The object, or the factory of it. */
  private handlers(): string {
    const { name, maker, methods, hooks = new Map<string, Source>() } = this.service;
    if (maker !== undefined)
      return maker.by === 'constructor'
        ? `new ${this.imports.nameOf(maker.source, name)}()`
        : this.imports.nameOf(maker.source);
    const functions = [...methods.map((method) => [method.name, method.source!] as const), ...hooks];
    const entries = functions.map(([name, source]) => {
      const local = this.imports.nameOf(source, source.member === undefined ? name : source.exportName);
      if (source.member !== undefined) return `${key(name)}: ${access(local, source.member)}.bind(${local})`;
      return name === local ? name : `${key(name)}: ${local}`;
    });
    return block(entries, ',');
  }

  private schemas(): string | undefined {
    const entries = this.service.methods
      .filter(({ options }) => options.validated)
      .map(({ name, params }) => {
        const schemas = params.map(({ schema }) =>
          schema ? this.imports.nameOf(schema.source) : 'undefined',
        );
        return `${key(name)}: ${list('[', schemas, ']')}`;
      });
    return entries.length === 0 ? undefined : `schemas: ${block(entries, ',')}`;
  }
}

export function writeServers(printer: Printer, importer: Importer): { mount: LockedMount; text: string }[] {
  const { group } = printer;
  return group.services
    .filter((service) => isServed(service, group))
    .map((service) => {
      const contract = printer.nameOf(service);
      // An instance has state, which only a key can split.
      const isSingle =
        service.maker !== undefined && service.methods.every(({ options }) => options.shardBy === undefined);
      const mount: LockedMount = {
        contract,
        module: service.serviceName === group.name ? 'server' : `${contract}.server`,
        shards: isSingle ? 1 : undefined,
        stateful: service.stored && true,
      };
      return { mount, text: new ServerWriter(service, contract, importer).write() };
    });
}
