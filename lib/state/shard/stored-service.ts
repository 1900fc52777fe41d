import { flatCodecOf } from '../../codec/flat/payload.js';
import type { PayloadCodec } from '../../codec/format.js';
import { toValueError } from '../../codec/value-error.js';
import { findChange } from '../../contract/compatibility.js';
import { refusal } from '../../contract/errors.js';
import { type KeyPath, keyPathOf } from '../../contract/key.js';
import { methodFrom } from '../../contract/rebuild.js';
import {
  type CallContext,
  type Method,
  method as declareMethod,
  type Service,
} from '../../contract/service.js';
import { describe } from '../../contract/signature.js';
import { t } from '../../contract/types.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { functionOf } from '../../dispatch/handler.js';
import { validationOf } from '../../dispatch/validation.js';
import type { Definition } from '../definition.js';
import type { Registered } from '../link.js';
import { decodeOctets, encodeOctets, type Octets } from '../octets.js';
import { type Declared, entryOf, type Schema, storedMethodOf, withoutArgument } from '../schema.js';
import type { Stored } from '../store.js';
import { canonicalText } from '../untyped.js';

type Migrate = (old: unknown, fromVersion: number) => unknown;

/** The codec of a signature's arguments, without the code of any custom type. A `t.flatbuffer` is its bytes. */
export function plainCodecOf(signature: string): PayloadCodec {
  const plain = signature.replaceAll('{"kind":"flatbuffer"}', '{"kind":"bytes"}');
  return flatCodecOf(methodFrom(plain, false, () => undefined)).args;
}

/** How to read one revision's values of a type. */
interface Reading {
  readonly decode: (octets: Octets) => unknown;
  readonly hasUnknownFields: (octets: Octets) => boolean;
}

/** The type of a state, of a table's rows or of a method's messages. It reads what any revision has written. */
export class StoredType {
  readonly signature: string;
  private readonly codec: PayloadCodec;
  private readonly readings: (Reading | undefined)[] = [];

  /**
   * @param isList Its values are all the arguments of `method`, and not its only one.
   * @param signatureIn Finds it in a schema.
   */
  constructor(
    private readonly service: StoredService,
    method: Method,
    private readonly isList: boolean,
    private readonly signatureIn: (schema: Schema) => string | undefined,
    readonly migrate: Migrate | undefined,
  ) {
    this.signature = describe(method).json;
    this.codec = flatCodecOf(method).args;
  }

  /** Throws `ValueError`. */
  encode(value: unknown): Octets {
    return encodeOctets(this.codec, this.isList ? value : [value]);
  }

  /** Throws `FailureError`, or what a migration throws. */
  decode({ revision, value }: Stored): unknown {
    return revision === this.service.revision
      ? this.decodeWith(this.codec, value)
      : this.readingOf(revision).decode(value);
  }

  /**
   * A copy of a value that the user's code has made, as it would be read from the store.
   * @param maker That code, for the `TypeError` if the value does not fit.
   */
  copy(value: unknown, maker: string): unknown {
    let octets;
    try {
      octets = this.encode(value);
    } catch (thrown) {
      const error = toValueError(thrown);
      const fault = this.isList ? error.explain() : withoutArgument(error.explain());
      throw new TypeError(`${maker} of ${this.service.name} returned what does not fit its type: ${fault}`, {
        cause: thrown,
      });
    }
    return this.decodeWith(this.codec, octets);
  }

  /** Whether writing it back would lose what a newer server has put there. */
  hasUnknownFields({ revision, value }: Stored): boolean {
    return revision !== this.service.revision && this.readingOf(revision).hasUnknownFields(value);
  }

  private readingOf(revision: number): Reading {
    return (this.readings[revision] ??= this.createReading(revision));
  }

  private createReading(revision: number): Reading {
    const { service, migrate } = this;
    const schema = service.schemas.at(revision - 1);
    const signature = schema && this.signatureIn(schema);
    if (schema === undefined || signature === undefined || schema.version > service.version)
      throw new FailureError(
        refusal('CONTRACT_MISMATCH', `a newer version of ${service.name} has written its data`),
      );
    const theirs = plainCodecOf(signature);
    if (schema.version < service.version && migrate !== undefined)
      return {
        decode: (octets) =>
          this.copy(migrate(this.decodeWith(theirs, octets), schema.version), 'A migration'),
        hasUnknownFields: () => false,
      };
    const ours = plainCodecOf(this.signature);
    // A server does not check dead letters when it starts, and one may be retried after its method has changed.
    const change = this.isList ? findChange(this.signature, signature, true) : undefined;
    if (change !== undefined) throw new FailureError(refusal('CONTRACT_MISMATCH', change));
    const mayHaveMore = findChange(this.signature, signature) !== undefined;
    const textBy = (codec: PayloadCodec, octets: Octets): string =>
      canonicalText(decodeOctets(codec, octets));
    return {
      decode: (octets) => this.decodeWith(this.codec, octets),
      hasUnknownFields: (octets) => mayHaveMore && textBy(theirs, octets) !== textBy(ours, octets),
    };
  }

  private decodeWith(codec: PayloadCodec, octets: Octets): unknown {
    try {
      const values = decodeOctets(codec, octets) as unknown[];
      return this.isList ? values : values[0];
    } catch (thrown) {
      const error = toValueError(thrown);
      const detail = `what is stored for its key cannot be read: ${withoutArgument(error.explain())}`;
      throw new FailureError(refusal('CONTRACT_MISMATCH', detail, error.cause));
    }
  }
}

export interface StoredMethod {
  readonly name: string;
  readonly method: Method;
  readonly key: KeyPath;
  readonly handler: (...args: unknown[]) => unknown;
  /** Unset for a `readonly` method. */
  readonly messages: StoredType | undefined;
}

/** The type of a method's messages, apart from its result and its key. */
export function messageMethodOf({ args, names }: Method): Method {
  return declareMethod(args, t.void, { names });
}

/**
 * Schemas run as part of the handler. So they hold the key, which keeps its calls in order, and they do not run for a call
 * that has been answered before. What is recorded, compared or sent as a message is always their input.
 */
function checkedHandler(contract: Service, name: string, definition: Definition): StoredMethod['handler'] {
  const handler = functionOf(definition.handlers, name)!;
  const validation = validationOf(contract, name, entryOf(definition.schemas ?? {}, name));
  if (validation === undefined) return handler;
  return (...args) => {
    const context = args.pop() as CallContext;
    return validation.around(args, (parsed, hasWaited) => {
      if (hasWaited) context.signal.throwIfAborted();
      return handler(...parsed, context);
    });
  };
}

/** One stateful mount on one shard: its handlers, and the types of what it stores. */
export class StoredService {
  readonly version: number;
  readonly state: StoredType;
  readonly tables: ReadonlyMap<string, StoredType>;
  readonly methods: ReadonlyMap<string, StoredMethod>;
  /** Both are set before any key is loaded. */
  revision = 0;
  schemas: readonly Schema[] = [];

  constructor(
    readonly name: string,
    readonly contract: Service,
    readonly definition: Definition,
  ) {
    const { migrate } = definition;
    this.version = definition.version;
    this.state = new StoredType(
      this,
      storedMethodOf('state', definition.state),
      false,
      ({ state }) => state,
      migrate.state,
    );
    const typeOf = (part: 'tables' | 'messages', item: string, method: Method): StoredType => {
      const given = migrate[part];
      const own =
        typeof given === 'function'
          ? (old: unknown, from: number) => given(old, from, item)
          : entryOf<Migrate>(given ?? {}, item);
      return new StoredType(this, method, part === 'messages', (schema) => entryOf(schema[part], item), own);
    };
    this.tables = new Map(
      Object.entries(definition.tables).map(([table, type]) => [
        table,
        typeOf('tables', table, storedMethodOf(table, type)),
      ]),
    );
    this.methods = new Map(
      Object.entries(contract.methods).map(([item, method]) => [
        item,
        {
          name: item,
          method,
          key: keyPathOf(method, item),
          handler: checkedHandler(contract, item, definition),
          messages: method.readonly ? undefined : typeOf('messages', item, messageMethodOf(method)),
        },
      ]),
    );
    // A mistake in it then stops the server from starting, and does not fail each new key.
    this.initialState();
  }

  /** Whether the store has a later revision than the code's, as after a rollback. */
  get isSuperseded(): boolean {
    return this.revision < this.schemas.length;
  }

  /** A copy of what `initial` returns, which may be one object for every key. */
  initialState(): unknown {
    return this.state.copy(this.definition.initial(), 'initial()');
  }

  declare(): Declared {
    const methods = [...this.methods.values()];
    const messages = methods.flatMap(({ name, messages }) => (messages ? [[name, messages] as const] : []));
    type Types = readonly (readonly [string, StoredType])[];
    // Sorted, so that the order in which they are written makes no new revision.
    const signaturesOf = (types: Types): Record<string, string> =>
      Object.fromEntries(
        types
          .map(([name, type]) => [name, type.signature] as const)
          .sort(([one], [other]) => (one < other ? -1 : 1)),
      );
    const migrating = (types: Types): string[] =>
      types.flatMap(([name, { migrate }]) => (migrate ? name : []));
    return {
      name: this.name,
      schema: {
        version: this.version,
        key: methods[0].key.kind,
        state: this.state.signature,
        tables: signaturesOf([...this.tables]),
        messages: signaturesOf(messages),
      },
      migratable: {
        state: this.state.migrate !== undefined,
        tables: migrating([...this.tables]),
        messages: migrating(messages),
      },
    };
  }

  registered({ revision, schemas }: Registered): void {
    this.revision = revision;
    this.schemas = schemas;
  }
}
