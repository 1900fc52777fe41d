import { type IncomingHttpHeaders, STATUS_CODES } from 'node:http';
import { isIPv6, SocketAddress } from 'node:net';
import type * as Uws from '@trufflesuite/uws-js-unofficial';
import type { PeerFacts } from '../connection.js';
import { headersOf } from '../websocket/uws-headers.js';
import { type Exchange, type ExchangeListener, type HeaderList, NO_BYTES } from './exchange.js';

// The library sends what it has had to buffer only with a later write. So the end of each chunk is held back, and a
// byte of that is written each time that the socket has room, until the buffer is empty.
const HELD_BYTES = 32;

/** The peer's address as Node writes it. The library spells an IPv6 address out in full, also one that stands for an IPv4 one. */
export function remoteAddressOf(response: Uws.HttpResponse): string {
  const address = Buffer.from(response.getRemoteAddressAsText()).toString();
  return isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address;
}

/** The library throws at any use of a response that has ended or lost its connection. */
export class UwsExchange implements Exchange {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: IncomingHttpHeaders;
  private listener: ExchangeListener | undefined = undefined;
  private isOver = false;
  private held: Buffer = NO_BYTES;

  constructor(
    private readonly response: Uws.HttpResponse,
    request: Uws.HttpRequest,
    private readonly localAddress: () => string,
  ) {
    this.method = request.getCaseSensitiveMethod();
    this.path = request.getUrl();
    this.query = request.getQuery() ?? '';
    this.headers = headersOf(request);
  }

  get clientKey(): string {
    return Buffer.from(this.response.getRemoteAddress()).toString('latin1');
  }

  facts(): PeerFacts {
    return {
      remoteAddress: remoteAddressOf(this.response),
      localAddress: this.localAddress(),
      headers: this.headers,
    };
  }

  start(listener: ExchangeListener): void {
    this.listener = listener;
    if (this.isOver) return;
    this.response.onAborted(() => {
      this.isOver = true;
      listener.onAborted();
    });
    this.response.onData((chunk, isLast) => listener.onBody(Buffer.from(chunk), isLast));
  }

  /** The library has answered `Expect` by itself. */
  invite(): void {}

  respond(status: number, headers: HeaderList, body: string | undefined): void {
    const { response } = this;
    this.finish(() => {
      this.writeHead(status, headers);
      // With any argument, `endWithoutBody` leaves the connection unfit for another request.
      if (body === undefined) response.endWithoutBody();
      else if (this.method === 'HEAD')
        response.writeHeader('content-length', String(Buffer.byteLength(body))).endWithoutBody();
      else if (!response.tryEnd(body, Buffer.byteLength(body))[1]) this.endLater(Buffer.from(body));
    });
  }

  begin(status: number, headers: HeaderList): void {
    if (this.isOver) return;
    this.response.cork(() => this.writeHead(status, headers));
    this.response.onWritable(() => {
      // Not at once, because the library replaces this handler's state when it returns.
      setImmediate(() => this.writeHeld() && this.listener!.onDrain());
      return true;
    });
  }

  write(chunk: Buffer): boolean {
    const first = chunk.subarray(0, -HELD_BYTES);
    let hasRoom = !this.isOver;
    this.held = chunk.subarray(first.length);
    if (hasRoom && first.length > 0) this.response.cork(() => void (hasRoom = this.response.write(first)));
    return hasRoom && this.writeHeld();
  }

  end(): void {
    this.finish(() => this.response.end());
  }

  destroy(): void {
    if (!this.isOver) this.response.close();
  }

  /** Returns whether the library's buffer is empty, or nothing is left to empty it with. */
  private writeHeld(): boolean {
    const { response, held } = this;
    if (this.isOver) return false;
    let hasRoom = true;
    if (held.length > 0)
      response.cork(() => {
        hasRoom = response.write(held.subarray(0, 1));
        this.held = hasRoom ? NO_BYTES : held.subarray(1);
        if (hasRoom && held.length > 1) response.write(held.subarray(1));
      });
    return hasRoom;
  }

  /** Until it has ended, a further request closes the connection, so unread responses cannot pile up. */
  private endLater(body: Buffer): void {
    const { response } = this;
    response.onAborted(() => {});
    response.onWritable((offset) => {
      let hasRoom = false;
      response.cork(() => void ([hasRoom] = response.tryEnd(body.subarray(offset), body.length)));
      return hasRoom;
    });
  }

  private finish(write: () => void): void {
    if (this.isOver) return;
    this.isOver = true;
    this.response.cork(write);
  }

  private writeHead(status: number, headers: HeaderList): void {
    const { response } = this;
    // The library writes 200 by itself, with the first header.
    if (status !== 200) response.writeStatus(`${status} ${STATUS_CODES[status] ?? 'Unknown'}`);
    for (let at = 0; at < headers.length; at += 2) response.writeHeader(headers[at], headers[at + 1]);
  }
}
