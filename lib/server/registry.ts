import { classicFormat } from '../codec/classic/format.js';
import { type KeyReader, keyReaderOf } from '../codec/classic/key.js';
import { toValueError } from '../codec/value-error.js';
import { findMismatch } from '../contract/compatibility.js';
import { type Failure, quote, refusal } from '../contract/errors.js';
import { keyHasherOf } from '../contract/key.js';
import type { Method, Service } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { type Handler, handlersOf } from '../dispatch/handler.js';
import { BIND_PROC } from '../protocol/classic/pdu.js';
import type { Declaration, Decoded } from '../protocol/native/bodies.js';

// Until a method has answered, its replies are taken to be large.
const FIRST_REPLY_ESTIMATE_BYTES = 64 * 1024;

/** One method of one registered object or mounted service. */
export class Endpoint {
  /** How large its next reply is likely to be. */
  replyEstimate = FIRST_REPLY_ESTIMATE_BYTES;
  /** Cleared by `unbind`. */
  registered = true;
  accepted = 0;
  /** Finds the key of a classic request, if the method is mounted and has both a key and a proc. */
  keyReader: KeyReader | undefined = undefined;

  /**
   * @param handler Set if it is bound, and so runs on the poll manager's thread.
   * @param shards If it is mounted, how many shards run it, and `handlerIndex` finds it on them.
   */
  constructor(
    readonly objectName: string,
    readonly label: string,
    readonly method: Method,
    readonly handler: Handler | undefined,
    readonly shards: number,
    readonly handlerIndex: number,
  ) {}
}

interface Registration {
  readonly service: Service;
  readonly object: object | undefined;
  readonly endpoints: ReadonlyMap<string, Endpoint>;
}

/** What a server offers, by name. */
export class Registry {
  /** What the classic dialect can reach. */
  readonly procs = new Map<number, Endpoint>();
  private readonly registrations = new Map<string, Registration>();
  private mountedMethods = 0;

  bind(name: string, service: Service, object: object): void {
    const handlers = handlersOf(service, object, 'The object given to bind()');
    this.add(
      name,
      service,
      object,
      (label, method, at) => new Endpoint(name, label, method, handlers[at], 0, 0),
    );
  }

  /** The shards number their handlers in the order of these calls. */
  mount(name: string, service: Service, shards: number): void {
    this.add(
      name,
      service,
      undefined,
      (label, method, at) => new Endpoint(name, label, method, undefined, shards, this.mountedMethods + at),
    );
    this.mountedMethods += Object.keys(service.methods).length;
  }

  /** Returns whether anything was bound. */
  unbind(nameOrObject: string | object): boolean {
    const names =
      typeof nameOrObject === 'string'
        ? [nameOrObject].filter((name) => this.registrations.has(name))
        : [...this.registrations].filter(([, { object }]) => object === nameOrObject).map(([name]) => name);
    for (const name of names) {
      const { object, endpoints } = this.registrations.get(name)!;
      if (object === undefined)
        throw new Error(`${quote(name)} is mounted on the shards, and cannot be unbound`);
      for (const endpoint of endpoints.values()) {
        endpoint.registered = false;
        this.procs.delete(endpoint.method.proc ?? -1);
      }
      this.registrations.delete(name);
    }
    return names.length > 0;
  }

  /** Finds what a caller has declared, and checks that the two sides agree on its types. */
  resolve({ object, service, method, signature }: Decoded<typeof Declaration>): Endpoint | Failure {
    const registration = this.registrations.get(object);
    if (registration === undefined) {
      if (object === service)
        return refusal('UNKNOWN_METHOD', `no service ${quote(service)} is mounted or bound there`);
      return notBound(object);
    }
    if (registration.service.name !== service) {
      return refusal(
        'CONTRACT_MISMATCH',
        `${quote(object)} is a ${quote(registration.service.name)}, not a ${quote(service)}`,
      );
    }
    const endpoint = registration.endpoints.get(method);
    if (endpoint === undefined)
      return refusal('UNKNOWN_METHOD', `${quote(service)} has no method ${quote(method)} there`);
    const mismatch = findMismatch(endpoint.method, signature);
    return mismatch === undefined ? endpoint : refusal('CONTRACT_MISMATCH', mismatch);
  }

  *endpoints(): Iterable<Endpoint> {
    for (const { endpoints } of this.registrations.values()) yield* endpoints.values();
  }

  /** Changes whenever `resolve` might give another answer for this name. */
  identityOf(name: string): object | undefined {
    return this.registrations.get(name);
  }

  private add(
    name: string,
    service: Service,
    object: object | undefined,
    endpointOf: (label: string, method: Method, at: number) => Endpoint,
  ): void {
    if (typeof name !== 'string' || name === '')
      throw new TypeError('A name must be a string that is not empty');
    if (this.registrations.has(name)) {
      throw new Error(
        `The name ${quote(name)} is already registered. Pass another as { name }, or unbind it first.`,
      );
    }
    const endpoints = new Map<string, Endpoint>();
    const procs = new Map<number, Endpoint>();
    for (const [methodName, method] of Object.entries(service.methods)) {
      const label = `${service.name}.${methodName}`;
      // Both throw on a faulty contract, which is better known now than at the first call.
      describe(method);
      keyHasherOf(method, label);
      const endpoint = endpointOf(label, method, endpoints.size);
      endpoints.set(methodName, endpoint);
      if (method.proc === undefined) continue;
      checkProc(endpoint, procs.get(method.proc) ?? this.procs.get(method.proc));
      procs.set(method.proc, endpoint);
      if (object === undefined) endpoint.keyReader = keyReaderOf(method);
    }
    for (const [proc, endpoint] of procs) this.procs.set(proc, endpoint);
    this.registrations.set(name, { service, object, endpoints });
  }
}

function checkProc({ label, method }: Endpoint, rival: Endpoint | undefined): void {
  if (method.proc === BIND_PROC)
    throw new RangeError(`${label} cannot have proc 1, which is the classic dialect's bind`);
  if (rival !== undefined) {
    throw new Error(
      `${label} has proc ${method.proc}, which ${rival.label} of ${quote(rival.objectName)} has already`,
    );
  }
  try {
    classicFormat.codecOf(method);
  } catch (cause) {
    throw new TypeError(`${label} has a proc, but in ${toValueError(cause).explain()}`, { cause });
  }
}

export function notBound(name: string): Failure {
  return refusal('OBJECT_GONE', `nothing is bound under the name ${quote(name)}`);
}
