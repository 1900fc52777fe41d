/** One stub per service for a whole program, which connects at its first call. */
import { markCallId, quote, RpcError, type RpcErrorCode } from '../contract/errors.js';
import { checkRecord, checkString, withoutNull } from '../contract/option-types.js';
import { assertService, type Peer, type Service, type Stub } from '../contract/service.js';
import { shapeOf } from '../contract/shape.js';
import { hasStreams } from '../codec/streams.js';
import { StreamHold } from '../dispatch/stream-hold.js';
import { iterableOnceResolved } from '../objects/stream-sink.js';
import { StubCache } from '../dispatch/stub-cache.js';
import { buildStub, type CallSettings, stateOf } from '../dispatch/stub.js';
import { formatCallId, randomPrefix } from '../session/call-id.js';
import { canonicalAddress, parseAddress } from '../transport/address.js';
import { withTlsRead } from '../transport/tls-options.js';
import type { ConnectOptions } from './connect.js';
import { createLink, type StreamOpener } from './dial.js';
import { type ClientSettings, resolveConnectOptions } from '../client/options.js';

export interface FailedCall {
  readonly service: string;
  readonly method: string;
  readonly args: readonly unknown[];
  /** 1 the first time. */
  readonly attempt: number;
  /** Makes the call again, under the same strategy. See `error.outcome` first. */
  retry(): Promise<unknown>;
}

/**
 * What happens when the server cannot be reached. `'throw'` fails at once. `'reconnect'` keeps trying, and then
 * fails. A fallback is returned in place of the error, and may be a function of it. A function of your own gets
 * every `RpcError`, and what it returns or throws is the call's result.
 */
export type ErrorStrategy =
  'throw' | 'reconnect' | { readonly fallback: unknown } | ((error: RpcError, call: FailedCall) => unknown);

export interface SharedOptions extends Omit<ConnectOptions, 'connectTimeoutMs'> {
  /** The name of the object. Defaults to the contract's. */
  readonly name?: string;
  /** Defaults to `'reconnect'`. */
  readonly onError?: ErrorStrategy;
}

type Address = string | number | StreamOpener;

interface SharedLink {
  readonly server: Pick<Peer, 'get'>;
  close(): Promise<void>;
}

/** One connection, for the services with the same address and options. */
interface SharedConnection {
  readonly address: Address;
  readonly options: ConnectOptions;
  readonly settings: ClientSettings;
  /** Starts to connect, with the code of the copy that was given the options. */
  readonly open: () => SharedLink;
  link: SharedLink | undefined;
}

interface SharedService {
  readonly connection: SharedConnection;
  readonly onError: ErrorStrategy;
  /** The copy of the package that was given it. */
  readonly copy: symbol;
}

const THIS_COPY = Symbol('this copy');
const RECONNECT_MS = 10_000;
// The server could not answer. The other codes are mistakes, which a fallback would hide.
const OUTAGES: readonly RpcErrorCode[] = [
  'UNAVAILABLE',
  'TIMEOUT',
  'OVERLOADED',
  'SERVER_RESTARTED',
  'SESSION_EXPIRED',
  'SHARD_CRASHED',
  'FORGOTTEN',
];
// Stands for the timeout of a connection that has yet to be configured.
const DEFAULT_TIMEOUT = -(2 ** 53);

interface Configuration {
  readonly connections: SharedConnection[];
  /** By the name of the contract, and then of the object. Each copy of the package may have one entry. */
  readonly configured: Map<string, Map<string, SharedService[]>>;
}

// All installed copies of the package have the one configuration, so what is read from it keeps its name in each release.
const KEY = Symbol.for('shardrpc.shared');
const { connections, configured }: Configuration = ((globalThis as { [KEY]?: Configuration })[KEY] ??= {
  connections: [],
  configured: new Map(),
});

/** A program may configure each copy of the package apart, so this copy's own entry comes first. */
function find(contract: Service, name: string): SharedService | undefined {
  const entries = configured.get(contract.name)?.get(name);
  return entries?.find(({ copy }) => copy === THIS_COPY) ?? entries?.[0];
}

const stubs = new StubCache((contract, name) => {
  const target = {
    contract,
    name,
    // So that the stub, passed back to its server, arrives as the original object.
    get peer() {
      return find(contract, name)?.connection.link?.server;
    },
  };
  return buildStub(target, DEFAULT_TIMEOUT, (method, { args: types, result }, index) => ({
    name: method,
    call(args: unknown[], settings: CallSettings): unknown {
      // A strategy may try again with the same streams.
      const hold = types.some(hasStreams) ? new StreamHold(types, args) : undefined;
      let promise = callShared(method, index, args, settings, 1);
      if (hold !== undefined) promise = promise.finally(() => hold.release());
      return shapeOf(result).kind === 'stream' ? iterableOnceResolved(promise.then(asStream)) : promise;
    },
  }));
});

/** A strategy may give any iterable in place of a stream, such as `[]`. */
function asStream(value: unknown): unknown {
  if (stateOf(value) !== undefined) return value;
  const items = (async function* () {
    for await (const item of (value ?? []) as AsyncIterable<unknown>) yield item;
  })();
  return Object.assign(items, { [Symbol.dispose]: () => void items.return() });
}

async function callShared(
  method: string,
  index: number,
  args: unknown[],
  settings: CallSettings,
  attempt: number,
): Promise<unknown> {
  const { contract, name } = settings.target;
  const { connection, onError } = find(contract, name!) ?? {};
  if (connection === undefined) {
    const error = new RpcError(
      'UNAVAILABLE',
      'not-executed',
      `${contract.name}.${method}: configureShared() has not said where ${quote(name!)} is`,
    );
    throw markCallId(error, formatCallId(randomPrefix(), 1));
  }
  connection.link ??= connection.open();
  const own = stateOf(connection.link.server.get(contract, name))!;
  const timeoutMs = settings.timeoutMs === DEFAULT_TIMEOUT ? own.settings.timeoutMs : settings.timeoutMs;
  try {
    return await own.methods[index].call(args, { ...settings, target: own.settings.target, timeoutMs });
  } catch (error) {
    if (!(error instanceof RpcError) || typeof onError === 'string') throw error;
    const retry = (): Promise<unknown> => callShared(method, index, args, settings, attempt + 1);
    const call: FailedCall = { service: contract.name, method, args, attempt, retry };
    if (typeof onError === 'function') return onError(error, call);
    if (!OUTAGES.includes(error.code)) throw error;
    const { fallback } = onError!;
    return typeof fallback === 'function'
      ? (fallback as (...args: unknown[]) => unknown)(error, call)
      : fallback;
  }
}

/** Options such as `limits` and `interceptors` are compared by what they hold, and a logger by identity. */
function sameOptions(a: object, b: object): boolean {
  const [x, y] = [a, b] as Record<string, unknown>[];
  return Object.keys({ ...x, ...y }).every(
    (key) =>
      x[key] === y[key] ||
      (key !== 'logger' && isObject(x[key]) && isObject(y[key]) && sameOptions(x[key], y[key])),
  );
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** Says, once in a program, where a service lives. Services with the same address and options share a connection. */
export function configureShared(service: Service, address: Address, options: SharedOptions = {}): void {
  assertService(service, 'configureShared()');
  checkRecord('the options of configureShared()', options);
  const { name = service.name, onError = 'reconnect', ...rest } = options;
  checkString('name', name, 'getShared() cannot find it.');
  if (!(
    onError === 'throw' ||
    onError === 'reconnect' ||
    typeof onError === 'function' ||
    'fallback' in Object(onError)
  )) {
    throw new TypeError("onError must be 'throw', 'reconnect', { fallback } or a function");
  }
  if ((options as ConnectOptions).connectTimeoutMs !== undefined)
    throw new TypeError(
      'A shared client connects at its first call, so give it reconnectTimeoutMs, not connectTimeoutMs',
    );
  const names = configured.get(service.name) ?? new Map<string, SharedService[]>();
  if (find(service, name)?.copy === THIS_COPY)
    throw new Error(`configureShared() has already said where ${quote(name)} is`);
  const own = {
    ...rest,
    reconnectTimeoutMs:
      withoutNull('reconnectTimeoutMs', 'a number', rest.reconnectTimeoutMs) ??
      (onError === 'reconnect' ? RECONNECT_MS : 0),
  };
  // A limit that nobody has asked for must not put a call in doubt that a restarted server could still answer.
  const statefulCallsWait = onError === 'reconnect' && rest.reconnectTimeoutMs === undefined;
  const settings = { ...resolveConnectOptions(withTlsRead(own), process.env), statefulCallsWait };
  if (typeof address !== 'function')
    address = canonicalAddress(parseAddress(address, rest.tls !== undefined));
  let connection = connections.find(
    (each) =>
      each.address === address &&
      sameOptions(each.options, own) &&
      (each.settings.statefulCallsWait ?? statefulCallsWait) === statefulCallsWait,
  );
  if (connection === undefined) {
    const open = (): SharedLink => {
      const link = createLink(address, settings);
      link.redialer.open();
      return link;
    };
    connections.push((connection = { address, options: own, settings, open, link: undefined }));
  }
  configured.set(
    service.name,
    names.set(name, [...(names.get(name) ?? []), { connection, onError, copy: THIS_COPY }]),
  );
}

/** The program's one stub for a service. It may be fetched before `configureShared` has run. */
export function getShared<S extends Service>(service: S, name?: string): Stub<S> {
  return stubs.get(service, name);
}

/** Closes the shared connections, and forgets where each service lives. The stubs stay, for another configuration. */
export async function closeShared(): Promise<void> {
  configured.clear();
  await Promise.all(connections.splice(0).flatMap(({ link }) => link?.close() ?? []));
}
