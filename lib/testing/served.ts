/** Turns what a test gives for a service into what a shard runs. */
import { instantiate, isImplementation, madeFrom, type ShardSetup } from '../contract/implementation.js';
import { differenceFrom, outlineOf } from '../contract/outline.js';
import type { Service } from '../contract/service.js';
import { functionsOf } from '../dispatch/handler.js';

interface MadeService {
  readonly service: Service;
  /** The object with the handlers, or an implementation that has one. */
  readonly given: unknown;
}

/** One service of a test server. */
export interface Served {
  readonly name: string;
  /** Called each time that the server starts. */
  make(setup: ShardSetup): MadeService | Promise<MadeService>;
  /** It is dispatched to as if it were stateful, so that it takes an `idempotencyKey`, and checks its own schemas. */
  readonly isMock?: boolean;
}

export const HANDLERS = 'The object given to testClient()';

/** @param given What a handler module may export by default. Whatever is wrong with it throws now, if it shows now. */
export function servedFrom(service: Service, given: unknown, name = service.name): Served {
  const assertImplements = (other: Service): void => {
    const difference = other === service ? undefined : differenceFrom(outlineOf(service), other);
    if (difference !== undefined)
      throw new TypeError(`The handlers for ${service.name} implement another contract: ${difference}`);
  };
  if (isImplementation(given)) assertImplements(given.service);
  const handlers = isImplementation(given) ? given.handlers : given;
  if (typeof handlers !== 'function') functionsOf(service, handlers, HANDLERS);
  return {
    name,
    async make(setup) {
      const exported = await madeFrom(given, setup);
      if (!isImplementation(exported)) return { service, given: exported };
      const made = await instantiate(exported, setup);
      assertImplements(made.service);
      return { service: made.service, given: made };
    },
  };
}
