import { refusal, RpcError } from '../contract/errors.js';
import { assertService, type Handlers, type Service, type Stub } from '../contract/service.js';
import { FailureError } from '../dispatch/failure-error.js';
import { functionOf, isThenable } from '../dispatch/handler.js';
import { stateOf } from '../dispatch/stub.js';
import { contractValidationOf } from '../dispatch/validation.js';
import type { Served } from './served.js';
import { LocalServer } from './test-server.js';

/** What `jest.fn()` and the `mock.fn()` of `node:test` return when they are given no function, and so have no type. */
type UntypedMock =
  | { readonly mockReturnValue: (value: unknown) => unknown }
  // eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
  | { readonly mock: { readonly mockImplementation: (implementation: Function) => void } };

type MockHandlers<S extends Service> = { readonly [K in keyof S['methods']]?: Handlers<S>[K] | UntypedMock };

/** By the `Target` of their stubs. */
const mocks = new WeakMap<object, Served>();

/** An `RpcError` stands for a failure of the call itself, so it keeps its outcome. */
function rethrow(thrown: unknown): never {
  if (!(thrown instanceof RpcError)) throw thrown;
  throw new FailureError({ code: thrown.code, outcome: thrown.outcome, detail: thrown.message });
}

/** The handler is looked up at each call, so that a test may replace it or spy on it. */
function callMock(handlers: object, name: string, args: unknown[]): unknown {
  const handler = functionOf(handlers, name);
  if (handler === undefined)
    throw new FailureError(refusal('UNKNOWN_METHOD', `mockStub() was given no handler for ${name}`));
  try {
    const result = handler(...args);
    return isThenable(result) ? result.then(undefined, rethrow) : result;
  } catch (thrown) {
    return rethrow(thrown);
  }
}

function mockOf(service: Service, handlers: object): Served {
  const entries = Object.entries(service.methods).map(([name, method]) => {
    const validation = contractValidationOf(service, name);
    const handler = (...args: unknown[]): unknown => {
      const context = args.pop();
      const run = (passed: unknown[]): unknown =>
        callMock(handlers, name, method.context ? [...passed, context] : passed);
      return validation === undefined ? run(args) : validation.around(args, run);
    };
    return [name, handler] as const;
  });
  return { name: service.name, make: () => ({ service, given: Object.fromEntries(entries) }), isMock: true };
}

/** The service behind a stub, if that is from `mockStub`. */
export function mockBehind(stub: unknown): Served | undefined {
  const target = stateOf(stub)?.settings.target;
  return target && mocks.get(target);
}

/** A stub whose calls go to these handlers. A method that has none fails with `UNKNOWN_METHOD`. */
export function mockStub<S extends Service>(service: S, handlers: MockHandlers<NoInfer<S>> = {}): Stub<S> {
  assertService(service, 'mockStub()');
  if (typeof handlers !== 'object' || handlers === null)
    throw new TypeError(`mockStub() takes an object second, with some of the methods of ${service.name}`);
  const mock = mockOf(service, handlers);
  const stub = new LocalServer([mock]).get(service);
  mocks.set(stateOf(stub)!.settings.target, mock);
  return stub;
}
