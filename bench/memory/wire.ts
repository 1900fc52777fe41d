/** The few native PDUs that a misbehaving client needs, as `docs/internals/protocol.md` specifies them. */
import { Builder } from 'flatbuffers';

export const Kind = { HELLO: 1, WELCOME: 2, DECLARE: 4, CALL: 5 };
export const KIND_OFFSET = 4;
const [HEADER_BYTES, CALL_HEADER_BYTES] = [16, 32];
const [VERSION, MAGIC] = [1, 0x70726873];
const MAX_FRAME_BYTES = 2 ** 24;

type Field = string | Uint8Array | number | boolean;

/** A FlatBuffer whose root table has these fields, padded to a multiple of 8 bytes. */
export function payloadOf(fields: readonly Field[]): Buffer {
  const builder = new Builder();
  const adders = fields.map((field, at): (() => void) => {
    if (typeof field === 'number') return () => builder.addFieldInt32(at, field, 0);
    if (typeof field === 'boolean') return () => builder.addFieldInt8(at, Number(field), 0);
    const offset = typeof field === 'string' ? builder.createString(field) : builder.createByteVector(field);
    return () => builder.addFieldOffset(at, offset, 0);
  });
  builder.startObject(fields.length);
  for (const add of adders) add();
  builder.finish(builder.endObject());
  const bytes = builder.asUint8Array();
  return Buffer.concat([bytes], Math.ceil(bytes.length / 8) * 8);
}

function header(size: number, body: Buffer, kind: number, short = 0, first = 0, second = 0): Buffer {
  const bytes = Buffer.alloc(size);
  bytes.writeUInt32BE(size + body.length);
  bytes[KIND_OFFSET] = kind;
  bytes.writeUInt16LE(short, 6);
  bytes.writeUInt32LE(first, 8);
  bytes.writeUInt32LE(second, 12);
  return bytes;
}

/** Begins a client session whose first xid is 1. */
export function hello(retransmit: boolean): Buffer {
  const body = payloadOf([new Uint8Array(0), '', 1, 1, retransmit, MAX_FRAME_BYTES]);
  return Buffer.concat([header(HEADER_BYTES, body, Kind.HELLO, VERSION, MAGIC, VERSION), body]);
}

/** Declares method number 0. `args` and `result` are kinds of types that have no parts. */
export function declaration(service: string, method: string, args: string[], result: string): Buffer {
  const types = [...args, result].map((kind) => ({ kind }));
  const signature = JSON.stringify({ types, args: [...args.keys()], result: args.length });
  const body = payloadOf([service, service, method, signature]);
  return Buffer.concat([header(HEADER_BYTES, body, Kind.DECLARE), body]);
}

/** Of a call of method number 0 that has no deadline and acknowledges nothing. The payload can then be shared. */
export function callHeader(xid: number, payload: Buffer): Buffer {
  return header(CALL_HEADER_BYTES, payload, Kind.CALL, 0, xid);
}
