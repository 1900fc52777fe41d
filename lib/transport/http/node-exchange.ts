import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { PeerFacts } from '../connection.js';
import { nodeClock } from '../node-clock.js';
import { factsOf } from '../stream.js';
import { type Exchange, type ExchangeListener, type HeaderList, NO_BYTES } from './exchange.js';

// Closing a socket that has unread bytes resets it, and the client might never see why it was refused.
const LINGER_MS = 5000;

/** Responses go out together as the turn ends. One by one, each write would have to wake a client that had gone to sleep. */
const due: (() => void)[] = [];
const writeDue = (): void => due.splice(0).forEach((write) => write());
const pipelined = new WeakMap<Socket, Set<() => void>>();

/** A response that waits behind another is not told when its connection closes. */
function watchPipelined(socket: Socket, response: ServerResponse, onClose: () => void): void {
  if (!pipelined.has(socket)) {
    pipelined.set(socket, new Set());
    socket.once('close', () => pipelined.get(socket)!.forEach((each) => each()));
  }
  const waiting = pipelined.get(socket)!.add(onClose);
  response.once('close', () => waiting.delete(onClose));
}

/** Infinite if only its end will tell. In HTTP/2, which a framework may speak, no header need announce a body. */
export function bodyLengthOf({ headers, httpVersionMajor }: IncomingMessage): number {
  if (headers['transfer-encoding'] !== undefined) return Infinity;
  return Number(headers['content-length'] ?? (httpVersionMajor === 1 ? 0 : Infinity));
}

export class NodeExchange implements Exchange {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: IncomingHttpHeaders;
  private listener: ExchangeListener | undefined = undefined;
  private isRead = false;
  private isAnswered = false;

  /** @param awaitsInvitation The client expects `100 Continue`, and nobody has sent that. */
  constructor(
    protected readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    private awaitsInvitation = false,
  ) {
    const { url = '/' } = request;
    const mark = url.indexOf('?');
    this.method = request.method!;
    this.path = mark < 0 ? url : url.slice(0, mark);
    this.query = mark < 0 ? '' : url.slice(mark + 1);
    this.headers = request.headers;
  }

  get clientKey(): string {
    return this.request.socket.remoteAddress ?? '';
  }

  facts(): PeerFacts {
    return { ...factsOf(this.request.socket), headers: this.request.headers };
  }

  start(listener: ExchangeListener): void {
    const { response } = this;
    const { socket } = this.request;
    // A framework may have taken its time, and the client may have left meanwhile.
    if (response.destroyed || socket.destroyed) return listener.onAborted();
    const onClose = (): void => void (this.isAnswered || listener.onAborted());
    response.on('close', onClose);
    if (response.socket === null) watchPipelined(socket, response, onClose);
    this.listener = listener;
    this.readBody(listener);
  }

  invite(): void {
    if (this.awaitsInvitation) this.response.writeContinue();
    this.awaitsInvitation = false;
  }

  respond(status: number, headers: HeaderList, body: string | undefined): void {
    this.isAnswered = true;
    if (due.push(() => this.writeResponse(status, headers, body)) === 1) nodeClock.defer(writeDue);
  }

  begin(status: number, headers: HeaderList): void {
    if (this.response.headersSent) return this.listener!.onAborted();
    this.response.on('drain', () => this.listener!.onDrain());
    this.response.writeHead(status, [...headers]).flushHeaders();
  }

  write(chunk: Buffer): boolean {
    return this.response.write(chunk);
  }

  end(): void {
    this.isAnswered = true;
    this.response.end();
  }

  destroy(): void {
    this.response.destroy();
  }

  protected readBody(listener: ExchangeListener): void {
    const { request } = this;
    // A body of a known length is whole a turn before its stream ends.
    let left = bodyLengthOf(request);
    const pass = (chunk: Buffer, isLast: boolean): void => listener.onBody(chunk, (this.isRead = isLast));
    if (left === 0 || request.readableEnded) return pass(NO_BYTES, true);
    request.on('data', (chunk: Buffer) => pass(chunk, (left -= chunk.length) === 0)).resume();
    if (left === Infinity) request.on('end', () => pass(NO_BYTES, true));
  }

  private writeResponse(status: number, headers: HeaderList, body: string | undefined): void {
    const { request } = this;
    // A framework may have answered in the meantime, as at a deadline of its own.
    if (this.response.headersSent) return;
    const length = body === undefined ? [] : ['content-length', String(Buffer.byteLength(body))];
    this.response.writeHead(status, [...headers, ...length]).end(body);
    if (this.isRead || request.complete) return;
    const timer = nodeClock.after(LINGER_MS, () => request.complete || request.socket.destroy());
    request.once('end', () => timer.cancel());
  }
}
