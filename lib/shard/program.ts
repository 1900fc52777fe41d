/** Loads what a shard runs: the handler modules that were mounted, and the interceptors. */
import { loadTypeScript } from '../../workers/typescript.js';
import { messageOf, quote } from '../contract/errors.js';
import {
  definitionOf,
  instantiate,
  isImplementation,
  madeFrom,
  type ShardSetup,
} from '../contract/implementation.js';
import { differenceFrom } from '../contract/outline.js';
import type { Service } from '../contract/service.js';
import { type Handler, type HandlerSettings, handlersOf } from '../dispatch/handler.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';
import { ContractLookup } from './contract-lookup.js';
import { importDefault, importInterceptor, isTypeScript } from './modules.js';
import type { Mount } from './mount.js';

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

/** Turns the definition of a stateful service into an object with its handlers. */
export type StatefulHost = (name: string, service: Service, definition: object) => object;

export async function loadProgram(
  { mounts, shard, interceptorUrls }: ProgramSource,
  statefulHost: StatefulHost = refuseStateful,
): Promise<Program> {
  const lookup = new ContractLookup(importModule);
  const interceptors = await Promise.all(interceptorUrls.map(importInterceptor));
  const handlers: (Handler | undefined)[] = [];
  const services: LoadedService[] = [];
  const mountsByContract = new Map<Service, Mount>();
  for (const mount of mounts) {
    const { name, shards, data, moduleUrl, outline } = mount;
    if (shard >= shards) {
      handlers.push(...outline[0].methods.map(() => undefined));
      continue;
    }
    try {
      const { service, given } = await loadService(mount, { shard, shards, data }, lookup);
      assertSameContract(mount, mountsByContract.get(service));
      mountsByContract.set(service, mount);
      const settings = { name, shards, interceptors };
      handlers.push(...shardHandlersOf(service, given, 'the default export', settings, statefulHost));
      services.push({
        name,
        shards,
        service,
        implementation: (isImplementation(given) ? given.handlers : given) as object,
      });
    } catch (cause) {
      throw new Error(`Cannot mount ${outline[0].name} from ${moduleUrl}: ${messageOf(cause)}`, { cause });
    }
  }
  lookup.close();
  return { handlers, interceptors, services };
}

/** As `handlersOf`, but `given` may be from `stateful`. */
export function shardHandlersOf(
  service: Service,
  given: unknown,
  source: string,
  settings: HandlerSettings & { readonly name: string },
  statefulHost: StatefulHost,
): Handler[] {
  const definition = definitionOf(given);
  const isStateful = definition !== undefined;
  const served = isStateful ? statefulHost(settings.name, service, definition) : given;
  return handlersOf(service, served, source, { ...settings, isStateful });
}

async function loadService(
  { moduleUrl, outline, origin }: Mount,
  setup: ShardSetup,
  lookup: ContractLookup,
): Promise<{ service: Service; given: unknown }> {
  const exported = await lookup.watch(moduleUrl, async () => madeFrom(await importDefault(moduleUrl), setup));
  if (!isImplementation(exported))
    return { service: await lookup.find(moduleUrl, outline, origin), given: exported };
  const given = await instantiate(exported, setup);
  const { service } = given;
  const difference = differenceFrom(outline, service);
  if (difference !== undefined)
    throw new TypeError(`the module implements another contract than the one mounted: ${difference}`);
  return { service, given };
}

function refuseStateful(): never {
  throw new TypeError(
    "it is stateful, and the server has no store. Give createServer() one from shardrpc/state: { store: sqlite('data/app.db') }, postgres(url), or memory() for tests.",
  );
}

/**
 * Two contracts with one outline may differ in their code, so one contract of this thread cannot stand for both.
 * @param earlier The mount that this thread already serves with the contract that it has found for `mount`.
 */
function assertSameContract(mount: Mount, earlier: Mount | undefined): void {
  if (earlier === undefined || earlier.contractId === mount.contractId || mount.origin === undefined) return;
  throw new TypeError(
    `${quote(earlier.name)} and ${quote(mount.name)} are mounted with two contracts of one name, and their modules ` +
      'have only one. Give each a module of its own: export default implement(Contract, handlers).',
  );
}

async function importModule(url: string): Promise<unknown> {
  if (isTypeScript(url)) await loadTypeScript(url);
  return import(url);
}
