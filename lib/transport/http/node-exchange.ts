import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { PeerFacts } from '../connection.js';
import { nodeClock } from '../node-clock.js';
import { factsOf } from '../stream.js';
import { type Exchange, type ExchangeListener, type HeaderList, NO_BYTES } from './exchange.js';

// Closing a socket that has unread bytes resets it, and the client might never see why it was refused.
const LINGER_MS = 5000;

export class NodeExchange implements Exchange {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: IncomingHttpHeaders;
  private listener: ExchangeListener | undefined = undefined;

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
    // A framework may have taken its time, and the client may have left meanwhile.
    if (response.destroyed) return listener.onAborted();
    response.on('close', () => response.writableEnded || listener.onAborted());
    this.listener = listener;
    this.readBody(listener);
  }

  invite(): void {
    if (this.awaitsInvitation) this.response.writeContinue();
    this.awaitsInvitation = false;
  }

  respond(status: number, headers: HeaderList, body: string | undefined): void {
    const { request } = this;
    const length = body === undefined ? [] : ['content-length', String(Buffer.byteLength(body))];
    this.response.writeHead(status, [...headers, ...length]).end(body);
    if (status < 400 || request.complete) return;
    const timer = nodeClock.after(LINGER_MS, () => request.complete || request.socket.destroy());
    request.once('end', () => timer.cancel());
  }

  begin(status: number, headers: HeaderList): void {
    this.response.on('drain', () => this.listener!.onDrain());
    this.response.writeHead(status, [...headers]).flushHeaders();
  }

  write(chunk: string | Buffer): boolean {
    return this.response.write(chunk);
  }

  end(): void {
    this.response.end();
  }

  destroy(): void {
    this.response.destroy();
  }

  protected readBody(listener: ExchangeListener): void {
    const { request, headers } = this;
    // A body of a known length is whole a turn before its stream ends.
    let left = headers['transfer-encoding'] === undefined ? Number(headers['content-length'] ?? 0) : Infinity;
    if (left === 0) return listener.onBody(NO_BYTES, true);
    request.on('data', (chunk: Buffer) => listener.onBody(chunk, (left -= chunk.length) === 0));
    if (left === Infinity) request.on('end', () => listener.onBody(NO_BYTES, true));
  }
}
