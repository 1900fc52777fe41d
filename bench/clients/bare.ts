/** A `node:net` server for shardrpc's clients: the same socket reads and writes, and no session, check or handler. */
import { createServer, type Server, type Socket } from 'node:net';
import { Region } from '../../lib/codec/region.js';
import { SECRET_BYTES, Welcome } from '../../lib/session/native/bodies.js';
import {
  Kind,
  MAGIC,
  MIN_FRAME_BYTES,
  Size,
  Version,
  Word,
  writeHeader,
} from '../../lib/session/native/pdu.js';

function pduOf(kind: Kind, short = 0, first = 0, body: Uint8Array = new Uint8Array(0)): Uint8Array {
  const region = new Region(new Uint8Array(Size.HEADER + body.length));
  writeHeader(region, 0, region.bytes.length, kind, 0, short, first, 0);
  region.bytes.set(body, Size.HEADER);
  return region.bytes;
}

const TERMS = {
  secret: new Uint8Array(SECRET_BYTES),
  instance: 'bare',
  leaseMs: 120_000,
  creditBytes: 65_536,
  maxFrameBytes: MIN_FRAME_BYTES,
};
const WELCOME = pduOf(Kind.WELCOME, Version.NEWEST, MAGIC, Welcome.encode(TERMS).bytes);
const PONG = pduOf(Kind.PONG);

/** The table of one argument is also that of a result, so the end of a CALL is made into its REPLY. */
function replyTo(call: Buffer): Buffer {
  const reply = call.subarray(Size.CALL_HEADER - Size.HEADER);
  reply.writeUInt32BE(reply.length, Word.LENGTH * 4);
  reply.writeInt32LE(Kind.REPLY, Word.TAG * 4);
  reply.writeInt32LE(call.readInt32LE(Word.FIRST * 4), Word.FIRST * 4);
  return reply;
}

/** Loopback does not split messages of this size. */
function answer(socket: Socket, bytes: Buffer): void {
  for (let at = 0, end; at < bytes.length; at = end) {
    end = at + bytes.readUInt32BE(at);
    const kind: Kind = bytes[at + Word.TAG * 4];
    if (kind === Kind.CALL) socket.write(replyTo(bytes.subarray(at, end)));
    else if (kind === Kind.PING) socket.write(PONG);
    else if (kind === Kind.HELLO) socket.write(WELCOME);
  }
}

export function createBareServer(): Server {
  return createServer({ noDelay: true }, (socket) => {
    socket.on('data', (bytes: Buffer) => answer(socket, bytes)).on('error', () => {});
  });
}
