/** `client.ts`: what a caller imports. */
import type { Group } from '../model.js';
import type { Importer } from './imports.js';
import { Printer } from './printer.js';
import { file, HEADER, list } from './text.js';

export function writeClient(group: Group, importer: Importer): string {
  // One of its own, to learn which names this file uses.
  const printer = new Printer(group);
  const own = group.services.filter((service) => service.group === group.name);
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
    `import ${list('{ ', [...new Set([...values, ...types.filter((name) => !values.includes(name.slice(5)))])], ' }')} from ${importer.contract};`,
  ];
  return file(
    [HEADER, ...(own.length > 0 ? imports : [])].join('\n'),
    `export * from ${importer.contract};`,
    ...sections,
  );
}
