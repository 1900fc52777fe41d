import { type IncomingHttpHeaders, STATUS_CODES } from 'node:http';
import { isIPv6, SocketAddress } from 'node:net';
import type * as Uws from '@trufflesuite/uws-js-unofficial';
import type { PeerFacts } from '../connection.js';
import { headersOf } from '../websocket/uws-headers.js';
import type { Exchange, ExchangeListener, HeaderList } from './exchange.js';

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
  readonly clientKey: string;
  private listener: ExchangeListener | undefined = undefined;
  private isOver = false;

  constructor(
    private readonly response: Uws.HttpResponse,
    request: Uws.HttpRequest,
    private readonly localAddress: () => string,
  ) {
    this.method = request.getCaseSensitiveMethod();
    this.path = request.getUrl();
    this.query = request.getQuery() ?? '';
    this.headers = headersOf(request);
    this.clientKey = Buffer.from(response.getRemoteAddress()).toString('latin1');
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
      if (body !== undefined && this.method !== 'HEAD') response.end(body);
      else response.endWithoutBody(body === undefined ? undefined : Buffer.byteLength(body));
    });
  }

  begin(status: number, headers: HeaderList): void {
    if (this.isOver) return;
    this.response.cork(() => this.writeHead(status, headers));
    this.response.onWritable(() => {
      // Not at once, because the library replaces this handler's state when it returns.
      setImmediate(() => this.listener!.onDrain());
      return true;
    });
  }

  write(chunk: string | Buffer): boolean {
    let hasRoom = false;
    if (!this.isOver) this.response.cork(() => void (hasRoom = this.response.write(chunk)));
    return hasRoom;
  }

  end(): void {
    this.finish(() => this.response.end());
  }

  destroy(): void {
    if (!this.isOver) this.response.close();
  }

  private finish(write: () => void): void {
    if (this.isOver) return;
    this.isOver = true;
    this.response.cork(write);
  }

  private writeHead(status: number, headers: HeaderList): void {
    const { response } = this;
    response.writeStatus(status === 200 ? '200 OK' : `${status} ${STATUS_CODES[status] ?? 'Unknown'}`);
    for (let at = 0; at < headers.length; at += 2) response.writeHeader(headers[at], headers[at + 1]);
  }
}
