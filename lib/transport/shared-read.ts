/**
 * Sockets that read into one shared buffer, through Node's `onread`. A plain socket allocates a buffer for every read,
 * which costs a server up to a third of its throughput.
 *
 * Node offers `onread` only to a socket that is constructed with it, which an accepted one is not. So the handle of an
 * accepted socket moves to a new one. That relies on Node's private `_handle`, and no other file does.
 */
import { Buffer } from 'node:buffer';
import { type AddressInfo, connect, createServer, Socket, type SocketConstructorOpts } from 'node:net';
import { Region } from '../codec/region.js';
import type { Timer } from '../session/clock.js';
import { nodeClock } from './node-clock.js';
import { StreamConnection } from './stream.js';

const READ_BUFFER_BYTES = 256 * 1024;

// The self-test's time is counted in steps, so that a thread that was blocked is not taken for a failure.
const SELF_TEST_STEPS = 20;
const SELF_TEST_STEP_MS = 50;

/** The sockets of a thread read one at a time, and no listener keeps the bytes. */
let readBuffer: Region | undefined;

export class SharedReadConnection extends StreamConnection {
  declare readonly stream: Socket;

  /** @param handle That of an accepted socket. Without one, `stream` has yet to be connected. */
  constructor(handle?: object) {
    const region = (readBuffer ??= new Region(Buffer.allocUnsafeSlow(READ_BUFFER_BYTES)));
    const callback = (size: number): boolean => {
      this.listener?.onData(region, 0, size);
      return true;
    };
    super(new Socket({ handle, onread: { buffer: region.bytes, callback } } as SocketConstructorOpts));
  }
}

/** Makes a connection of a socket that was accepted with `pauseOnConnect`. */
type SocketAdopter = (socket: Socket) => StreamConnection;

function moveHandle(socket: Socket): SharedReadConnection {
  const internals = socket as Socket & { _handle: object | null };
  const connection = new SharedReadConnection(internals._handle!);
  // Without its handle, the old socket closes nothing, and only leaves its server's count.
  internals._handle = null;
  socket.destroy();
  return connection;
}

let adopter: Promise<SocketAdopter> | undefined;

/** Moves handles if this Node passes the self-test, which runs once, and reads accepted sockets as streams if not. */
export function chooseSocketAdopter(): Promise<SocketAdopter> {
  return (adopter ??= canMoveHandles().then(
    (passed) => (passed ? moveHandle : (socket) => new StreamConnection(socket)),
    () => (socket) => new StreamConnection(socket),
  ));
}

/** Whether a loopback connection whose handle has moved reads into the shared buffer, writes, and closes. */
async function canMoveHandles(): Promise<boolean> {
  const server = createServer({ pauseOnConnect: true });
  const opened: { destroy(): void }[] = [];
  let timer: Timer | undefined;
  try {
    return await new Promise<boolean>((resolve, reject) => {
      const wait = (steps: number): void => {
        if (steps === 0) return resolve(false);
        timer = nodeClock.after(SELF_TEST_STEP_MS, () => wait(steps - 1));
      };
      wait(SELF_TEST_STEPS);
      server.on('error', reject).on('connection', (socket) => {
        opened.push(socket.on('error', reject));
        try {
          opened.push(echoOnce(moveHandle(socket)));
        } catch {
          resolve(false);
        }
      });
      // In a worker of `node:cluster`, a port that is not exclusive is shared with the other workers.
      server.listen({ host: '127.0.0.1', port: 0, exclusive: true }, () => {
        const client = connect((server.address() as AddressInfo).port, '127.0.0.1');
        opened.push(client);
        let echoed = '';
        client.on('data', (chunk) => (echoed += String(chunk)));
        client.on('error', reject).on('end', () => resolve(echoed === '?'));
        client.write('?');
      });
    });
  } finally {
    timer?.cancel();
    server.close();
    for (const each of opened) each.destroy();
  }
}

/** Sends back the first bytes that arrive, if they arrive in the shared buffer, and ends the connection. */
function echoOnce(connection: SharedReadConnection): SharedReadConnection {
  connection.start({
    onData(region, start, end) {
      if (region === readBuffer) connection.write([Buffer.from(region.bytes.subarray(start, end))]);
      connection.end();
    },
    onDrain() {},
    onClose() {},
  });
  return connection;
}
