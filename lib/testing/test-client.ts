import { isImplementation, type ShardSetup } from '../contract/implementation.js';
import {
  assertKnownKeys,
  assertService,
  type Handlers,
  type Service,
  type Stub,
} from '../contract/service.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';
import { stateOf } from '../dispatch/stub.js';
import type { ServerLimits } from '../server/options.js';
import type { Logger } from '../session/log.js';
import { mockBehind } from './mock-stub.js';
import { type Served, servedFrom } from './served.js';
import { LocalServer, type TestCaller, type TestServer, testServers } from './test-server.js';

/** The handlers, or what `implement` or `stateful` has returned. */
type Implemented<S extends Service> = Handlers<S> | { readonly service: S };

/** What `implement`, `stateful` or `mockStub` has returned. */
type OtherService = { readonly service: Service } | Readonly<Record<string, (...args: never[]) => unknown>>;

export interface TestClientOptions<Data = unknown> extends TestCaller {
  /** The server's. They run around each call, the first outermost. */
  readonly interceptors?: readonly ServerInterceptor[];
  /** What `context.get` and `send` reach. In an object, each is served under its key. */
  readonly services?: readonly OtherService[] | Readonly<Record<string, OtherService>>;
  /** Passed, as it is, to each function that makes handlers. */
  readonly data?: Data;
  readonly limits?: Partial<ServerLimits>;
  /** Without one, errors and warnings go to standard error. */
  readonly logger?: Logger;
}

const OPTIONS = ['principal', 'metadata', 'interceptors', 'services', 'data', 'limits', 'logger'];

function otherServices(services: unknown): Served[] {
  if (typeof services !== 'object' || services === null || isImplementation(services) || stateOf(services))
    throw new TypeError('The option services of testClient() must be an array, or an object by name');
  return Object.entries(services).map(([key, given]: [string, unknown]) => {
    const served = isImplementation(given) ? servedFrom(given.service, given) : mockBehind(given);
    if (served === undefined)
      throw new TypeError(`services[${key}] must be what implement(), stateful() or mockStub() has returned`);
    return Array.isArray(services) ? served : { ...served, name: key };
  });
}

/**
 * A stub for a server of its own, which runs on this thread and its timers, and needs no closing.
 * @param handlers Whatever a handler module may export by default.
 */
export function testClient<S extends Service, Data = unknown>(
  service: S,
  handlers:
    | Implemented<NoInfer<S>>
    | ((setup: ShardSetup<Data>) => Implemented<NoInfer<S>> | PromiseLike<Implemented<NoInfer<S>>>),
  options: TestClientOptions<Data> = {},
): Stub<S> {
  assertService(service, 'testClient()');
  assertKnownKeys(options, OPTIONS, 'testClient()');
  const { services = [], interceptors = [] } = options;
  if (!Array.isArray(interceptors) || interceptors.some((each) => typeof each !== 'function'))
    throw new TypeError('The option interceptors of testClient() must be an array of functions');
  const byName = new Map<string, Served>();
  for (const served of [servedFrom(service, handlers), ...otherServices(services)]) {
    if (byName.has(served.name))
      throw new TypeError(`testClient() was given two services named ${served.name}`);
    byName.set(served.name, served);
  }
  return new LocalServer([...byName.values()], options).get(service);
}

/** The server behind a stub from `testClient`, with which a test delivers messages, moves the time on and crashes. */
export function testServerOf(stub: object): TestServer {
  const peer = stateOf(stub)?.settings.target.peer;
  const server = peer && testServers.get(peer);
  if (server === undefined) throw new TypeError('testServerOf() takes a stub from testClient()');
  return server;
}
