import type { Service } from '../../contract/service.js';

/** A part of a cluster's keys, and one server's turn at owning it. */
export interface Slot {
  /** From 0 up to the cluster's number of slots. A call's is `context.slot`. */
  readonly slot: number;
  /** Higher for each new owner. A store must refuse a write with a lower one than it has seen for the slot. */
  readonly fence: number;
  /** Whether a key belongs to the slot. Give it as it crosses the wire: a `t.custom` encoded. */
  includes(key: string | number | bigint | boolean | Date | Uint8Array): boolean;
}

/** What handlers may have beside their contract's methods, to take their state along when a slot moves. */
export interface SlotHooks {
  /** Runs before the slot's first call. If it throws, it is tried again, and the calls wait. */
  loadSlot?(slot: Slot): void | PromiseLike<void>;
  /** Runs after the slot's last call. If it throws, the server keeps the slot, and tries again later. */
  saveSlot?(slot: Slot): void | PromiseLike<void>;
  /** Forgets the slot's state: after `saveSlot`, or without it if the server has lost its lease. */
  dropSlot?(slot: Slot): void | PromiseLike<void>;
}

/** A service or an object whose handlers have hooks. */
export interface HookedService {
  readonly name: string;
  readonly hooks: SlotHooks;
  /** Whether the slot's calls run on this thread. */
  runs(slot: number): boolean;
}

const HOOKS = ['loadSlot', 'saveSlot', 'dropSlot'] as const;

/** The hooks among these handlers, if they have any. A method of the contract is never taken for one. */
export function hooksOf({ name, methods }: Service, handlers: object): SlotHooks | undefined {
  const present = HOOKS.filter((hook) => (handlers as SlotHooks)[hook] !== undefined);
  for (const hook of present) {
    if (Object.hasOwn(methods, hook))
      throw new TypeError(`${name} has a method ${hook}, which in a cluster is the name of a hook`);
    if (typeof (handlers as SlotHooks)[hook] !== 'function')
      throw new TypeError(`The hook ${hook} of ${name} must be a function`);
  }
  return present.length > 0 ? handlers : undefined;
}
