import { type Catalog, type ContractEntry, Reflection } from '../contract/reflection.js';
import type { Service } from '../contract/service.js';
import { contractsFrom, describe } from '../contract/signature.js';
import type { Registry } from './registry.js';

/** It is bound like any other object, so whatever guards a server's calls guards this too. */
export function bindReflection(registry: Registry): void {
  registry.bind(Reflection.name, Reflection, { list: () => catalogOf(registry) });
}

function catalogOf({ directory }: Registry): Catalog {
  const indexes = new Map<Service, number>();
  const objects: Catalog['objects'] = [];
  for (const [name, { service, object }] of directory.listings) {
    if (service === Reflection) continue;
    if (!indexes.has(service)) {
      for (const contract of contractsFrom(service))
        if (!indexes.has(contract)) indexes.set(contract, indexes.size);
    }
    objects.push({ name, contract: indexes.get(service)!, mounted: object === undefined });
  }
  return { objects, contracts: [...indexes.keys()].map(entryOf) };
}

function entryOf({ name, methods, errors }: Service): ContractEntry {
  return {
    name,
    methods: Object.entries(methods)
      .filter(([, { internal }]) => !internal)
      .map(([name, method]) => {
        const { idempotent, readonly, context, proc } = method;
        return { name, signature: describe(method).json, idempotent, readonly, context, proc };
      }),
    errors: errors.map((Class) => Class.name),
  };
}
