/**
 * The native dialect on a bare socket. It follows `docs/internals/protocol.md` and uses the official
 * FlatBuffers runtime, and nothing from `lib`, so it also shows that the page is enough to write a client from.
 */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Builder, ByteBuffer } from 'flatbuffers';

const KINDS = [
  '',
  'HELLO',
  'WELCOME',
  'GOODBYE',
  'DECLARE',
  'CALL',
  'REPLY',
  'ACK',
  'CANCEL',
  'PING',
  'PONG',
  'NUMBER',
  'SETTLED',
  'WAKE',
];
const OUTCOMES = ['unknown', 'not-executed', 'executed'];
const MAGIC = 0x70726873;
const EMPTY = Buffer.alloc(0);

/** A payload whose root table has these fields: strings, bytes, booleans and 32-bit integers. */
export function table(...fields) {
  const builder = new Builder();
  const offsets = fields.map((field) => {
    if (typeof field === 'string') return builder.createString(field);
    return field instanceof Uint8Array ? builder.createByteVector(field) : undefined;
  });
  builder.startObject(fields.length);
  fields.forEach((field, at) => {
    if (offsets[at] !== undefined) builder.addFieldOffset(at, offsets[at], 0);
    else if (typeof field === 'boolean') builder.addFieldInt8(at, Number(field), 0);
    else builder.addFieldInt32(at, field | 0, 0);
  });
  builder.finish(builder.endObject());
  return padded(builder.asUint8Array());
}

/** Reads the root table of a payload. `types` gives the name and type of each field, in order. */
export function readTable(payload, types) {
  const buffer = new ByteBuffer(payload);
  const root = buffer.readInt32(0);
  const readers = {
    u8: (at) => buffer.readUint8(at),
    u16: (at) => buffer.readUint16(at),
    i32: (at) => buffer.readInt32(at),
    u32: (at) => buffer.readUint32(at),
    string: (at) => buffer.__string(at),
    bytes: (at) => payload.subarray(buffer.__vector(at), buffer.__vector(at) + buffer.__vector_len(at)),
  };
  return Object.fromEntries(
    Object.entries(types).map(([name, type], field) => {
      const offset = buffer.__offset(root, 4 + 2 * field);
      return [name, offset === 0 ? 0 : readers[type](root + offset)];
    }),
  );
}

/** The key hash of these canonical bytes, unsigned. */
export function hashOf(bytes) {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(bytes)) hash = Math.imul(hash ^ byte, 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

const padded = (bytes) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 7)]);
const words = (values) => Buffer.from(Uint32Array.from(values).buffer);

/** @param kind A name, or any number. */
export function pdu(kind, { flags = 0, short = 0, first = 0, second = 0 } = {}, body = EMPTY) {
  const number = typeof kind === 'number' ? kind : KINDS.indexOf(kind);
  const bytes = Buffer.concat([words([0, number | (flags << 8) | (short << 16), first, second]), body]);
  bytes.writeUInt32BE(bytes.length);
  return bytes;
}

export function hello(options = {}) {
  const { secret = EMPTY, instance = '', attempt = 1, firstXid = 1, retransmit = true } = options;
  const { newest = 1, oldest = 1, magic = MAGIC, maxFrameBytes = 1 << 24, idSeed, resends } = options;
  const fields = [secret, instance, attempt, firstXid, retransmit, maxFrameBytes, undefined, idSeed];
  const { memberProof } = options;
  const body = table(...fields, ...(resends || memberProof ? [undefined, resends, memberProof] : []));
  return pdu('HELLO', { short: newest, first: magic, second: oldest }, body);
}

export function declare(methodId, service, method, signature) {
  return pdu('DECLARE', { short: methodId }, table(service, service, method, JSON.stringify(signature)));
}

/** With a `hash`, the call is KEYED. */
export function call(
  xid,
  payload,
  { methodId = 0, watermark = 0, timeoutMs = 0, hash, extrasBytes = 0, flags = 0 } = {},
) {
  const header = {
    flags: flags | (hash === undefined ? 0 : 1),
    short: methodId,
    first: xid,
    second: watermark,
  };
  return pdu('CALL', header, Buffer.concat([words([timeoutMs, hash ?? 0, 0, extrasBytes]), payload]));
}

export function ack(outstanding, { more = false } = {}) {
  return pdu('ACK', { flags: Number(more), first: outstanding.length }, padded(words(outstanding)));
}

/** The header's fields, and those of the body of a WELCOME, a GOODBYE or an error reply. */
export function parse(bytes) {
  const kind = KINDS[bytes[4]];
  const body = bytes.subarray(16);
  const [short, first, second] = [bytes.readInt16LE(6), bytes.readUInt32LE(8), bytes.readUInt32LE(12)];
  let fields = {};
  if (kind === 'HELLO') {
    const before = { secret: 'bytes', instance: 'string', attempt: 'u32', firstXid: 'u32', retransmit: 'u8' };
    fields = readTable(body, { ...before, maxFrameBytes: 'u32', credentials: 'string', idSeed: 'bytes' });
  } else if (kind === 'WELCOME') {
    const limits = { leaseMs: 'u32', creditBytes: 'u32', maxFrameBytes: 'u32' };
    fields = readTable(body, {
      secret: 'bytes',
      instance: 'string',
      ...limits,
      mounted: 'u32',
      store: 'string',
    });
  } else if (kind === 'GOODBYE') {
    fields = readTable(body, { code: 'string', detail: 'string' });
  } else if (kind === 'REPLY' && short < 0) {
    fields = readTable(body, { code: 'string', outcome: 'u16', detail: 'string' });
    fields.outcome = OUTCOMES[fields.outcome];
  }
  return { kind, flags: bytes[5], short, first, second, body, bytes, ...fields };
}

/** Either end of a connection, which is destroyed when the test ends. */
export function rawPeer(test, socket) {
  let unread = EMPTY;
  let wake;
  socket.setNoDelay(true);
  socket.on('data', (bytes) => {
    unread = Buffer.concat([unread, bytes]);
    wake?.();
  });
  socket.on('error', () => {}).on('close', () => wake?.());
  test.after(() => socket.destroy());

  const peer = {
    socket,
    send: (...pdus) => void socket.write(Buffer.concat(pdus)),
    /** The next PDU, or `undefined` once the connection has closed. */
    async next() {
      while (unread.length < 4 || unread.length < unread.readUInt32BE()) {
        if (socket.closed) return undefined;
        await new Promise((resolve) => (wake = resolve));
      }
      const bytes = unread.subarray(0, unread.readUInt32BE());
      unread = unread.subarray(bytes.length);
      return parse(bytes);
    },
    async expect(kind) {
      const next = await peer.next();
      assert.equal(next?.kind, kind, next?.detail);
      return next;
    },
    /**
     * Sends the PDUs and a PING, and returns what comes before the PONG. By then the server has read them. A call to a
     * bound object may wait two turns for each one before it, so more PINGs follow while calls are unanswered.
     */
    async exchange(...pdus) {
      const calls = pdus.filter((each) => KINDS[each[4]] === 'CALL').length;
      const before = [];
      for (let pings = 0; pings === 0 || (before.length < calls && pings <= 2 * calls); pings++) {
        peer.send(...pdus.splice(0), pdu('PING'));
        for (let next; (next = await peer.next())?.kind !== 'PONG'; before.push(next)) {
          assert(next !== undefined, `the connection closed: ${before.at(-1)?.detail}`);
        }
      }
      return before;
    },
    /** Everything that comes until the other end closes. */
    async rest() {
      const pdus = [];
      for (let next; (next = await peer.next()) !== undefined;) pdus.push(next);
      return pdus;
    },
  };
  return peer;
}

/** Connects to a test's own server, and says nothing. */
export async function dialRaw(test, address) {
  const socket = connect(Number(address.split(':')[1]), '127.0.0.1');
  const peer = rawPeer(test, socket);
  await once(socket, 'connect');
  return peer;
}

/** Connects and shakes hands. To resume, pass the `secret` and `instance` of a `welcome`, and an `attempt`. */
export async function greetRaw(test, address, options) {
  const peer = await dialRaw(test, address);
  peer.send(hello(options));
  return Object.assign(peer, { welcome: await peer.expect('WELCOME') });
}
