/** The bodies of the native PDUs. They are FlatBuffers tables, so a later version can append to them. */
import { structPayload } from '../../codec/flat/payload.js';
import { decodePayload } from '../../codec/format.js';
import { Region } from '../../codec/region.js';
import { pack, PackedType, unpack } from '../../codec/thrown.js';
import { toValueError } from '../../codec/value-error.js';
import { PAYLOAD_START, Writer } from '../../codec/writer.js';
import type { Type } from '../../contract/shape.js';
import { t } from '../../contract/types.js';
import { ProtocolError } from '../framing.js';

export interface Body<Value, Input> {
  encode(value: Input): Region;
  /** Throws `ProtocolError`. */
  decode(region: Region, start: number, end: number): Value;
}

export type Decoded<B> = B extends Body<infer Value, never> ? Value : never;

const LIMITS = { maxFrameBytes: 2 ** 30, maxDepth: 8 };

function body<Value, Input>(name: string, struct: Type<Value, Input>, limits = LIMITS): Body<Value, Input> {
  const codec = structPayload(struct);
  return {
    encode(value) {
      const writer = Writer.borrow(limits);
      try {
        codec.encode(writer, value);
        return new Region(writer.region.bytes.slice(PAYLOAD_START, writer.end));
      } finally {
        writer.giveBack();
      }
    },
    decode(region, start, end) {
      try {
        return decodePayload(codec, region, start, end, limits.maxDepth) as Value;
      } catch (error) {
        throw new ProtocolError(
          `${name}${toValueError(error)
            .explain()
            .replace(/^(?!\.)/, ': ')}`,
        );
      }
    },
  };
}

export const SECRET_BYTES = 16;

export const Hello = body(
  'HELLO',
  t.struct({
    /** Of the client session to resume. Empty to begin one. */
    secret: t.bytes,
    /** Of the server that began it. */
    instance: t.string,
    /** Counts the client's connections, so that a HELLO that was held up cannot displace a newer one. */
    attempt: t.u32,
    firstXid: t.u32,
    retransmit: t.bool,
    maxFrameBytes: t.u32,
    /** As JSON. */
    credentials: t.optional(t.string),
    /** What the ids of the client's calls are made from. Version 2 needs it. */
    idSeed: t.optional(t.bytes),
    /** Absent unless it is below `PING_INTERVAL_MS`. */
    pingIntervalMs: t.optional(t.u32),
    /** See `IdPrefixes`. */
    resends: t.optional(t.bool),
    /** From one server of a cluster to another. See `MemberProofs`. */
    memberProof: t.optional(t.bytes),
  }),
);

export const Welcome = body(
  'WELCOME',
  t.struct({
    secret: t.bytes,
    instance: t.string,
    leaseMs: t.u32,
    creditBytes: t.u32,
    maxFrameBytes: t.u32,
    /** The hashes of the names of mounted services that have an idempotent method. */
    mounted: t.optional(t.array(t.i32)),
    /** The identity of its store, and the hashes of the names of its stateful services. */
    store: t.optional(t.string),
    stateful: t.optional(t.array(t.i32)),
    /** The answer to that of the HELLO. */
    memberProof: t.optional(t.bytes),
  }),
);

export const Goodbye = body('GOODBYE', t.struct({ code: t.string, detail: t.string }));

export const Declaration = body(
  'DECLARE',
  t.struct({ object: t.string, service: t.string, method: t.string, signature: t.string }),
);

/** What follows the payload of a call or a reply that has more to say. */
export const Extras = body(
  'the extras',
  t.struct({
    metadata: t.optional(t.record(t.string)),
    /** The sender's. A reply has it if that thread has taken the references of the request. */
    thread: t.optional(t.u32),
    /** The ids of the sender's own objects in the payload, once for each time that one is there. */
    given: t.optional(t.array(t.u32)),
    /** The receiver's named objects in the payload. */
    names: t.optional(t.array(t.string)),
    // The rest says what a call is for that has no declaration: the object with an id, or with a name and a service.
    target: t.optional(t.u32),
    method: t.optional(t.string),
    signature: t.optional(t.string),
    object: t.optional(t.string),
    service: t.optional(t.string),
    idempotencyKey: t.optional(t.string),
    // Only a call through `context.get` has these: the ids of the calls that it is nested in, and its key's hash.
    chain: t.optional(t.array(t.string)),
    hash: t.optional(t.i32),
    // These count only in a call from a member of the cluster: whom it is made for, and its id on its own server.
    principal: t.optional(t.bytes),
    callId: t.optional(t.string),
  }),
);

export type ExtrasValue = Decoded<typeof Extras>;

const Principal = body('the principal', t.struct({ value: PackedType }), { ...LIMITS, maxDepth: 1000 });

export function encodePrincipal(principal: unknown): Uint8Array | undefined {
  return principal === undefined ? undefined : Principal.encode({ value: pack(principal, false) }).bytes;
}

export function decodePrincipal(bytes: Uint8Array): unknown {
  return unpack(Principal.decode(new Region(bytes.slice()), 0, bytes.length).value, []);
}
