import { openApiOf } from '../../http/openapi/document.js';
import type { Group } from '../model.js';
import { contractsOf } from '../runtime.js';
import { GENERATED } from './text.js';

/** `openapi.json`, for a server that has each of the group's services under its own name, and no references. */
export function writeOpenApi(group: Group): string {
  const services = group.services.filter((service) => service.group === group.name && !service.referenced);
  const objects = contractsOf(services, group).map((contract) => [contract.name, contract] as const);
  const document = openApiOf(objects, { title: group.name, authenticates: undefined });
  return `${JSON.stringify({ 'x-generated': GENERATED, ...document }, undefined, 2)}\n`;
}
