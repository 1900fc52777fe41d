/** The modules of each side: `client.ts`, and one to mount for each service that can be served. */
import { relative } from 'node:path';
import type { LockedMount } from '../lock.js';
import { isServed, type ServiceModel, type Source } from '../model.js';
import { Printer } from './printer.js';
import { block, file, HEADER, key, KEYWORDS, list, literal, Scope } from './text.js';

export function writeClient(groupPrinter: Printer): string {
  // One of its own, to learn which names this file uses.
  const printer = new Printer(groupPrinter.group);
  const own = printer.group.services.filter(({ group }) => group === printer.group.name);
  const sections = own.flatMap((service) => {
    const name = printer.nameOf(service);
    const getter = `/** A stub for ${service.serviceName}. Pass a client, or \`{ get: getShared }\` for the shared one. */
export function get${name}(client: Pick<Client, 'get'>, name?: string): ${name}Stub {
  return client.get(${name}, name) as unknown as ${name}Stub;
}`;
    return service.referenced ? [getter] : [printer.service(service, 'received'), getter];
  });
  const values = own.flatMap((service) => [
    printer.nameOf(service),
    ...(service.referenced ? [`type ${printer.nameOf(service)}Stub`] : []),
  ]);
  const types = [...printer.used]
    .filter((name) => name !== 'Stream' && name !== 'Buffer')
    .sort()
    .map((name) => `type ${name}`);
  const imports = [
    ...(printer.used.has('Buffer') ? ["import type { Buffer } from 'node:buffer';"] : []),
    `import type { Client${printer.used.has('Stream') ? ', Stream' : ''} } from 'shardrpc';`,
    `import ${list('{ ', [...new Set([...values, ...types.filter((name) => !values.includes(name.slice(5)))])], ' }')} from './contract.js';`,
  ];
  return file(
    [HEADER, ...(own.length > 0 ? imports : [])].join('\n'),
    "export * from './contract.js';",
    ...sections,
  );
}

function specifierOf({ file: path }: Source, folder: string): string {
  const steps = relative(folder, path)
    .replaceAll('\\', '/')
    .replace(/\.([cm]?)tsx?$/, '.$1js');
  return literal(steps.startsWith('../') ? steps : `./${steps}`);
}

function writeServer(service: ServiceModel, contractName: string, folder: string): string {
  const scope = new Scope(KEYWORDS);
  const imports = new Map<string, string[]>();
  const imported = (name: string, source: Source): string => {
    const [local, from] = [scope.claim(name), specifierOf(source, folder)];
    imports.set(from, [
      ...(imports.get(from) ?? []),
      local === source.exportName ? local : `${key(source.exportName)} as ${local}`,
    ]);
    return local;
  };
  let handlers: string;
  if (service.instantiable === undefined) {
    const entries = service.methods.map(({ name, source }) => [name, imported(name, source!)]);
    handlers = block(
      entries.map(([name, local]) => (name === local ? name : `${key(name)}: ${local}`)),
      ',',
    );
  } else {
    handlers = `new ${imported(service.name, service.instantiable)}()`;
  }
  // The user's names were claimed first, so these give way to them.
  const [implement, Handlers, contract] = [
    scope.claim('implement'),
    scope.claim('Handlers'),
    scope.claim(contractName),
  ];
  const renamed = (name: string, local: string): string => (local === name ? name : `${name} as ${local}`);
  const lines = [
    `import { type ${renamed('Handlers', Handlers)}, ${renamed('implement', implement)} } from 'shardrpc';`,
    ...[...imports].map(([from, names]) => `import ${list('{ ', names, ' }')} from ${from};`),
    `import { ${renamed(contractName, contract)} } from './contract.js';`,
  ];
  // The contract has its own copies of the user's enums and classes, which TypeScript takes for other types.
  return file(
    [HEADER, ...lines].join('\n'),
    `export default ${implement}(${contract}, ${handlers} as unknown as ${Handlers}<typeof ${contract}>);`,
  );
}

export function writeServers(printer: Printer, folder: string): (LockedMount & { text: string })[] {
  const { group } = printer;
  return group.services
    .filter((service) => isServed(service, group))
    .map((service) => ({
      contract: printer.nameOf(service),
      module: service.serviceName === group.name ? 'server' : `${printer.nameOf(service)}.server`,
      // An instance has state, which only a key can split.
      shards:
        service.instantiable !== undefined &&
        service.methods.every(({ options }) => options.shardBy === undefined)
          ? 1
          : undefined,
      text: writeServer(service, printer.nameOf(service), folder),
    }));
}
