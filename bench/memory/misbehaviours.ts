/** What a misbehaving client does with a connection, from its WELCOME until it is cut. */
import type { Socket } from 'node:net';
import { Bound, MIB, Mounted } from './contract.js';
import { callHeader, declaration, hello, payloadOf } from './wire.js';

const FIRST_DOWNLOADS = 64;
const DOWNLOAD_EVERY_MS = 1000;

export interface Misbehaviour {
  readonly hello: Buffer;
  readonly reads: boolean;
  begin(socket: Socket): void;
}

const UPLOAD = declaration(Mounted.name, 'upload', ['bytes'], 'void');
const LARGE_REQUEST = payloadOf([new Uint8Array(4 * MIB).fill(1)]);
const NO_ARGUMENTS = payloadOf([]);

/** Sends as fast as the server reads, with no regard for credit. */
const flood: Misbehaviour = {
  // The server then keeps no replies, so they need no acknowledgement.
  hello: hello(false),
  reads: true,
  begin(socket) {
    const send = (xid: number): void => {
      socket.write(callHeader(xid, LARGE_REQUEST));
      socket.write(LARGE_REQUEST, (error) => error || setImmediate(send, xid + 1));
    };
    socket.write(UPLOAD);
    send(1);
  },
};

const halfFrame: Misbehaviour = {
  hello: hello(true),
  reads: true,
  begin(socket) {
    socket.write(Buffer.concat([UPLOAD, callHeader(1, LARGE_REQUEST)]));
    socket.write(LARGE_REQUEST.subarray(0, LARGE_REQUEST.length / 2));
  },
};

function neverReading(service: string): Misbehaviour {
  const download = declaration(service, 'download', [], 'bytes');
  const call = (xid: number): Buffer => Buffer.concat([callHeader(xid, NO_ARGUMENTS), NO_ARGUMENTS]);
  const opening = Buffer.concat([
    download,
    ...Array.from({ length: FIRST_DOWNLOADS }, (_, at) => call(at + 1)),
  ]);
  return {
    // The client session and its kept replies then outlast the connection, which is the harder case.
    hello: hello(true),
    reads: false,
    begin(socket) {
      socket.write(opening);
      // A client that does not read learns that it has been cut only by writing.
      let xid = FIRST_DOWNLOADS;
      const timer = setInterval(() => socket.write(call(++xid)), DOWNLOAD_EVERY_MS);
      socket.once('close', () => clearInterval(timer));
    },
  };
}

export const MISBEHAVIOURS = {
  flood,
  'half-frame': halfFrame,
  'unread-mounted': neverReading(Mounted.name),
  'unread-bound': neverReading(Bound.name),
};
