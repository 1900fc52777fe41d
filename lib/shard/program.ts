/** Loads what a shard runs: the handler modules that were mounted, and the interceptors. */
import { messageOf } from '../contract/errors.js';
import { DEFINED, type Service } from '../contract/service.js';
import { type Handler, handlersOf } from '../dispatch/handler.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';
import { importDefault, importInterceptor } from './modules.js';
import { findContract, type Mount, rebuildContract } from './mount.js';

export interface ProgramSource {
  readonly shard: number;
  readonly mounts: readonly Mount[];
  readonly interceptorUrls: readonly string[];
}

/** A service as one shard runs it. */
export interface LoadedService {
  /** The name under which it is served. */
  readonly name: string;
  /** How many shards run it. */
  readonly shards: number;
  readonly service: Service;
  /** The object that has the handlers. */
  readonly implementation: object;
}

export interface Program {
  /** By the server's method index. Those of a service that this shard does not run are `undefined`. */
  readonly handlers: readonly (Handler | undefined)[];
  readonly interceptors: readonly ServerInterceptor[];
  readonly services: readonly LoadedService[];
}

export async function loadProgram({ mounts, shard, interceptorUrls }: ProgramSource): Promise<Program> {
  const defined = ((globalThis as { [DEFINED]?: Service[] })[DEFINED] ??= []);
  const interceptors = await Promise.all(interceptorUrls.map(importInterceptor));
  const handlers: (Handler | undefined)[] = [];
  const services: LoadedService[] = [];
  for (const mount of mounts) {
    const {
      name,
      shards,
      data,
      moduleUrl,
      contracts: [contract],
    } = mount;
    if (shard >= shards) {
      handlers.push(...contract.methods.map(() => undefined));
      continue;
    }
    try {
      const exported = await importDefault(moduleUrl);
      const object: unknown =
        typeof exported === 'function'
          ? await (exported as (setup: unknown) => unknown)({ shard, shards, data })
          : exported;
      const service = await contractOf(mount, defined);
      handlers.push(...handlersOf(service, object, 'the default export', { name, shards, interceptors }));
      services.push({ name, shards, service, implementation: object as object });
    } catch (cause) {
      throw new Error(`Cannot mount ${contract.name} from ${moduleUrl}: ${messageOf(cause)}`, { cause });
    }
  }
  return { handlers, interceptors, services };
}

async function contractOf(mount: Mount, defined: readonly Service[]): Promise<Service> {
  if (!mount.wantsCode) return rebuildContract(mount);
  if (findContract(mount, defined) === undefined && mount.contractUrl !== undefined)
    await import(mount.contractUrl);
  const contract = findContract(mount, defined);
  if (contract !== undefined || !mount.needsCode) return contract ?? rebuildContract(mount);
  throw new Error(
    'the contract has a t.custom or a t.flatbuffer, whose code a shard must import. ' +
      'Define the contract in a module of its own, and import that from the handler module.',
  );
}
