/** What the owner of an object can do about the references to it, whichever peers hold them. */
import { asyncContexts } from '../session/async-context.js';
import { microtask } from '../session/fake-timers.js';

export interface Grant {
  /** Whoever made the server or the client that gave it. */
  readonly owner: object;
  revoke(): void;
}

interface Owners {
  readonly grants: WeakMap<object, Set<Grant>>;
  readonly listeners: WeakMap<object, Set<() => void>>;
}

// A handler module may import another copy of the package than the one that runs its shard.
const KEY = Symbol.for('shardrpc.owners');
const { grants, listeners } = ((globalThis as { [KEY]?: Owners })[KEY] ??= {
  grants: new WeakMap(),
  listeners: new WeakMap(),
});

function setIn<T>(map: WeakMap<object, Set<T>>, object: object): Set<T> {
  return map.get(object) ?? map.set(object, new Set()).get(object)!;
}

export function granted(object: object, grant: Grant): void {
  setIn(grants, object).add(grant);
}

/** A reference that never reached its peer ends like any other, or an object in a lost reply would never be freed. */
export function withdrawn(object: object, grant: Grant): void {
  const others = setIn(grants, object);
  others.delete(grant);
  if (others.size > 0) return;
  // Later, so that a listener which throws or makes calls finds the tables whole.
  for (const listener of listeners.get(object) ?? []) microtask(() => asyncContexts.root.run(listener));
}

/** Those that one owner gave, or all. */
export function grantsOf(object: object, owner?: object): Grant[] {
  return [...(grants.get(object) ?? [])].filter((grant) => grant.owner === (owner ?? grant.owner));
}

export function revokeAll(object: object, owner?: object): boolean {
  const chosen = grantsOf(object, owner);
  for (const grant of chosen) grant.revoke();
  return chosen.length > 0;
}

function assertObject(value: unknown, where: string): void {
  if (Object(value) !== value) throw new TypeError(`${where} takes an object or a function`);
}

/**
 * Ends every reference to an object of this thread. Calls on them fail with `OBJECT_GONE`. Returns false if there
 * were none. It works in a shard too, where there is no server to ask.
 */
export function unbind(object: object): boolean {
  assertObject(object, 'unbind()');
  return revokeAll(object);
}

/** Calls `listener` whenever the last reference to an object of this thread ends. Returns a function that stops that. */
export function onLastRelease(object: object, listener: () => void): () => void {
  assertObject(object, 'onLastRelease()');
  if (typeof listener !== 'function') throw new TypeError('onLastRelease() takes a function second');
  setIn(listeners, object).add(listener);
  return () => void listeners.get(object)?.delete(listener);
}
