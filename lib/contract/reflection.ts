import { method, service } from './service.js';
import type { Infer } from './shape.js';
import { t } from './types.js';

const MethodEntry = t.struct({
  name: t.string,
  /** A `Signature`, as JSON. It holds the names of the arguments and the key. */
  signature: t.string,
  idempotent: t.bool,
  readonly: t.bool,
  context: t.bool,
  proc: t.optional(t.u32),
});

const ContractEntry = t.struct({ name: t.string, methods: t.array(MethodEntry), errors: t.array(t.string) });

const ObjectEntry = t.struct({
  name: t.string,
  /** An index into `contracts`, because many objects may share one, and two contracts may share a name. */
  contract: t.u32,
  /** Whether the object runs on the shards. */
  mounted: t.bool,
});

/** `contracts` includes those that no object has, but that a `t.ref` names. */
const Catalog = t.struct({ objects: t.array(ObjectEntry), contracts: t.array(ContractEntry) });

export type MethodEntry = Infer<typeof MethodEntry>;
export type ContractEntry = Infer<typeof ContractEntry>;
export type Catalog = Infer<typeof Catalog>;

/** The built-in service that lists a server's objects and their contracts. */
export const Reflection = service('shardrpc.Reflection', { list: method([], Catalog, { readonly: true }) });
