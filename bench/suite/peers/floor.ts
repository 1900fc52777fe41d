/** The least that any RPC on `node:net` must do: frames, promises and one write per turn. It checks nothing. */
import type { Socket } from 'node:net';
import type { Peer } from '../api.js';
import { dial, listen, readFrames } from './sockets.js';

const INC = 0;
const ECHO = 1;
const BYTES = 2;
const BUFFER_BYTES = 256 * 1024;
const SLOTS = 1024;

/** A frame is its length, its id, its method and its value. */
class FrameWriter {
  private buffer = Buffer.allocUnsafe(BUFFER_BYTES);
  private start = 0;
  private end = 0;
  private scheduled = false;

  constructor(private readonly socket: Socket) {}

  number(id: number, value: number): void {
    const at = this.begin(id, INC, 4);
    this.finish(at, this.buffer.writeInt32LE(value, at + 9));
  }

  text(id: number, value: string): void {
    const at = this.begin(id, ECHO, value.length * 3);
    this.finish(at, at + 9 + this.buffer.write(value, at + 9));
  }

  /** They are written where they are, behind their header. */
  bytes(id: number, value: Uint8Array): void {
    const header = Buffer.allocUnsafe(9);
    header.writeUInt32BE(9 + value.length, 0);
    header.writeInt32LE(id, 4);
    header[8] = BYTES;
    this.socket.cork();
    this.socket.write(header);
    this.socket.write(value);
    this.socket.uncork();
  }

  private begin(id: number, method: number, most: number): number {
    if (this.end + 9 + most > this.buffer.length) {
      const next = Buffer.allocUnsafe(Math.max(BUFFER_BYTES, 2 * (this.end - this.start + 9 + most)));
      this.end = this.buffer.copy(next, 0, this.start, this.end);
      this.start = 0;
      this.buffer = next;
    }
    this.buffer.writeInt32LE(id, this.end + 4);
    this.buffer[this.end + 8] = method;
    return this.end;
  }

  private finish(at: number, end: number): void {
    this.buffer.writeUInt32BE(end - at, at);
    this.end = end;
    if (this.scheduled) return;
    this.scheduled = true;
    process.nextTick(this.flush);
  }

  private readonly flush = (): void => {
    this.scheduled = false;
    this.socket.write(this.buffer.subarray(this.start, this.end));
    if (this.socket.writableLength === 0) this.end = 0;
    this.start = this.end;
  };
}

export const floor: Peer = {
  serve: () =>
    listen((socket) => {
      const writer = new FrameWriter(socket);
      readFrames(socket, (buffer, start, end) => {
        const id = buffer.readInt32LE(start);
        if (buffer[start + 4] === INC) writer.number(id, buffer.readInt32LE(start + 5) + 1);
        else if (buffer[start + 4] === ECHO) writer.text(id, buffer.toString('utf8', start + 5, end));
        else writer.bytes(id, buffer.subarray(start + 5, end));
      });
    }),

  async connect(port) {
    const socket = await dial(port);
    const writer = new FrameWriter(socket);
    const pending = new Array<((value: never) => void) | undefined>(SLOTS);
    let id = 0;
    readFrames(socket, (buffer, start, end) => {
      const slot = buffer.readInt32LE(start);
      const resolve = pending[slot] as (value: unknown) => void;
      // It would keep its promise, and so its reply, alive.
      pending[slot] = undefined;
      if (buffer[start + 4] === INC) resolve(buffer.readInt32LE(start + 5));
      else if (buffer[start + 4] === ECHO) resolve(buffer.toString('utf8', start + 5, end));
      else resolve(buffer.subarray(start + 5, end));
    });
    return {
      inc: (value) =>
        new Promise((resolve) => {
          pending[(id = (id + 1) % SLOTS)] = resolve;
          writer.number(id, value);
        }),
      echo: (text) =>
        new Promise((resolve) => {
          pending[(id = (id + 1) % SLOTS)] = resolve;
          writer.text(id, text);
        }),
      bytes: (bytes) =>
        new Promise((resolve) => {
          pending[(id = (id + 1) % SLOTS)] = resolve;
          writer.bytes(id, bytes);
        }),
    };
  },
};
