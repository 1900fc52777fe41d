import { findMismatch } from '../contract/compatibility.js';
import { type Failure, quote, refusal } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import type { Declaration, Decoded } from '../session/native/bodies.js';

export interface Listing<Item> {
  readonly service: Service;
  /** `undefined` for a service on the shards. */
  readonly object: object | undefined;
  /** By method. */
  readonly entries: ReadonlyMap<string, Item>;
}

export function notBound(name: string): Failure {
  return refusal('OBJECT_GONE', `nothing is bound under the name ${quote(name)}`);
}

/**
 * Why a caller with this signature cannot call the method, if it cannot.
 * @param isLocal The call comes from a handler of this server, and so may be for an internal method.
 */
export function refusalOf(
  service: Service,
  method: string,
  signature: string | undefined,
  isLocal = false,
): Failure | undefined {
  if (!Object.hasOwn(service.methods, method) || (service.methods[method].internal && !isLocal)) {
    return refusal('UNKNOWN_METHOD', `${quote(service.name)} has no method ${quote(method)} there`);
  }
  const mismatch = signature === undefined ? undefined : findMismatch(service.methods[method], signature);
  return mismatch === undefined ? undefined : refusal('CONTRACT_MISMATCH', mismatch);
}

export function assertFree(taken: ReadonlyMap<string, unknown>, name: string): void {
  if (typeof name !== 'string' || name === '')
    throw new TypeError('A name must be a string that is not empty');
  if (taken.has(name)) {
    throw new Error(
      `The name ${quote(name)} is already registered. Pass another as { name }, or unbind it first.`,
    );
  }
}

/** What a server or a client offers, by name. */
export class Directory<Item> {
  readonly listings = new Map<string, Listing<Item>>();

  assertFree(name: string): void {
    assertFree(this.listings, name);
  }

  /** Returns what was bound. */
  remove(nameOrObject: string | object): Listing<Item>[] {
    const found =
      typeof nameOrObject === 'string'
        ? this.listings.has(nameOrObject)
          ? [[nameOrObject, this.listings.get(nameOrObject)!] as const]
          : []
        : [...this.listings].filter(([, { object }]) => object !== undefined && object === nameOrObject);
    return found.map(([name, listing]) => {
      if (listing.object === undefined)
        throw new Error(`${quote(name)} is mounted on the shards, and cannot be unbound`);
      this.listings.delete(name);
      return listing;
    });
  }

  /** Finds what a caller asks for, and checks that the two sides agree on its types. */
  resolve(
    { object, service, method, signature }: Decoded<typeof Declaration>,
    isLocal = false,
  ): Item | Failure {
    const listing = this.listings.get(object);
    if (listing === undefined) {
      return object === service
        ? refusal('UNKNOWN_METHOD', `no service ${quote(service)} is mounted or bound there`)
        : notBound(object);
    }
    if (listing.service.name !== service) {
      return refusal(
        'CONTRACT_MISMATCH',
        `${quote(object)} is a ${quote(listing.service.name)}, not a ${quote(service)}`,
      );
    }
    return refusalOf(listing.service, method, signature, isLocal) ?? listing.entries.get(method)!;
  }
}
