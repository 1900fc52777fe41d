import type { Admission } from '../server/admission/admission.js';
import { type ConnectionHolder, ConnectionHolding } from '../server/admission/connection-holding.js';
import type { AcceptedCall } from '../server/call.js';
import type { ServerLimits } from '../server/options.js';
import {
  type Exchange,
  type ExchangeListener,
  type HeaderList,
  NO_HEADERS,
} from '../transport/http/exchange.js';
import { encodingOf, inflate } from './body.js';
import { type Problem, problemHeaders, problemJson, refused, statusOf } from './problems.js';

/** What the requests of one server share. */
export interface RequestTerms {
  readonly admission: Admission<AcceptedCall>;
  readonly limits: ServerLimits;
  /** Those whose responses have not ended. */
  readonly open: Set<OpenRequest>;
}

// A larger response goes out in pieces, so that its client's progress can be seen.
const PIECE_BYTES = 64 * 1024;
const CLOSE = ['connection', 'close'];

/** One request until its response has ended. It keeps the body and the unsent response within the server's limits. */
export class OpenRequest implements ExchangeListener, ConnectionHolder {
  /** Every response has them. */
  commonHeaders = NO_HEADERS;
  /** Called if it ends without its whole response. */
  onCancelled: (() => void) | undefined = undefined;
  /** Called with each tick of the server's clock. */
  onTick: (() => void) | undefined = undefined;
  isOver = false;
  progress = 0;
  unstartedBytes = 0;
  strayBytes = 0;
  private holding: ConnectionHolding | undefined = undefined;
  private chunks: Buffer[] = [];
  private receivedBytes = 0;
  private isReceiving = true;
  private onReceived: ((body: Buffer) => void) | undefined = undefined;
  private refuseLater: (() => void) | undefined = undefined;
  private onWritable: (() => void) | undefined = undefined;
  /** For how long its client has been sending, and for how long it has neither sent nor read. */
  private receivingMs = 0;
  private silentMs = 0;

  constructor(
    readonly exchange: Exchange,
    private readonly terms: RequestTerms,
  ) {
    terms.open.add(this);
  }

  get reader(): this {
    return this;
  }

  /** @param onReceived Gets the whole body, inflated, unless the request is refused first. It is valid only at once. */
  receive(onReceived: (body: Buffer) => void): void {
    if (this.refuseLater !== undefined) return;
    const length = Number(this.exchange.headers['content-length'] ?? 0);
    const problem =
      this.limit(length) ?? (length > PIECE_BYTES ? this.reserve(length - this.unstartedBytes) : undefined);
    if (problem !== undefined) return this.fail(problem);
    this.onReceived = onReceived;
    this.exchange.invite();
    if (!this.isReceiving) this.received(Buffer.concat(this.chunks.splice(0)));
  }

  onBody(chunk: Buffer, isLast: boolean): void {
    if (this.isOver) return;
    this.progress++;
    this.silentMs = 0;
    this.isReceiving = !isLast;
    if (this.refuseLater !== undefined) return isLast ? this.refuseLater() : undefined;
    const isWanted = isLast && this.onReceived !== undefined;
    const isWhole = isWanted && this.receivedBytes === 0;
    this.receivedBytes += chunk.length;
    const problem =
      this.limit(this.receivedBytes) ??
      (isWhole ? undefined : this.reserve(this.receivedBytes - this.unstartedBytes));
    if (problem !== undefined) return this.fail(problem);
    if (isWhole) return this.received(chunk);
    this.chunks.push(Buffer.from(chunk));
    if (isWanted) this.received(Buffer.concat(this.chunks.splice(0)));
  }

  send(status: number, headers: HeaderList, body?: string): void {
    if (this.isOver) return;
    if (body !== undefined && body.length > PIECE_BYTES && this.exchange.method !== 'HEAD')
      return void this.sendInPieces(status, headers, Buffer.from(body));
    this.close();
    this.exchange.respond(status, this.withCommon(headers), body);
  }

  /** @param headers Beside those that its status calls for. */
  fail(problem: Problem, callId?: string, headers = NO_HEADERS): void {
    const status = statusOf(problem);
    const refuse = (): void =>
      this.send(status, [...problemHeaders(status), ...headers], problemJson(problem, callId));
    const { connection, expect } = this.exchange.headers;
    // The connection would close under a client that is still sending, as Python's does, and it would not see why.
    if (this.isReceiving && expect === undefined && connection?.toLowerCase() === 'close') {
      this.refuseLater ??= refuse;
      this.dropBody();
    } else refuse();
  }

  /** Begins a response of any length. `write` and `end` follow. */
  begin(status: number, headers: HeaderList): void {
    if (!this.isOver) this.exchange.begin(status, this.withCommon(headers));
  }

  /** Resolves when the client has taken enough for more to be written, or the request is over. */
  async write(text: string | Buffer): Promise<void> {
    const bytes = typeof text === 'string' ? Buffer.from(text) : text;
    for (let at = 0; at < bytes.length && !this.isOver; at += PIECE_BYTES) {
      if (this.exchange.write(bytes.subarray(at, at + PIECE_BYTES)) || this.isOver) continue;
      this.silentMs = 0;
      this.progress++;
      await new Promise<void>((resolve) => {
        this.onWritable = resolve;
        // What has been sent of it is not freed before the rest.
        this.setUnsent(bytes.length);
      });
    }
    if (this.strayBytes > 0) this.setUnsent(0);
  }

  end(): void {
    if (this.isOver) return;
    this.close();
    this.exchange.end();
  }

  onDrain(): void {
    const { onWritable } = this;
    this.onWritable = undefined;
    onWritable?.();
  }

  onAborted(): void {
    if (this.isOver) return;
    this.close();
    this.onDrain();
    this.onCancelled?.();
  }

  disconnect(): void {
    this.onAborted();
    this.exchange.destroy();
  }

  /** The server wants the memory of its body back. */
  discard(): void {
    this.fail(this.terms.admission.verdicts.refuse('maxMemoryBytes'));
  }

  tick(elapsedMs: number): void {
    const { handshakeTimeoutMs, frameTimeoutMs } = this.terms.limits;
    // The first tick may come at once, so it does not count.
    const [silentMs, receivingMs] = [this.silentMs, this.receivingMs];
    this.silentMs += elapsedMs;
    this.receivingMs += elapsedMs;
    if (this.onWritable !== undefined && silentMs > frameTimeoutMs) return this.disconnect();
    if (this.refuseLater !== undefined)
      return receivingMs > handshakeTimeoutMs ? this.refuseLater() : undefined;
    if (this.onReceived === undefined && receivingMs > handshakeTimeoutMs) {
      const detail = `authenticate() took longer than the limit handshakeTimeoutMs (${handshakeTimeoutMs})`;
      return this.fail(refused(503, 'UNAVAILABLE', detail));
    }
    if (!this.isReceiving) return this.onTick?.();
    const slow = (what: string): void => this.fail(refused(408, 'TIMEOUT', `its body ${what}`));
    if (receivingMs > frameTimeoutMs) slow(`took longer than the limit frameTimeoutMs (${frameTimeoutMs})`);
    else if (silentMs > handshakeTimeoutMs)
      slow(`stopped for longer than the limit handshakeTimeoutMs (${handshakeTimeoutMs})`);
  }

  private received(body: Buffer): void {
    const encoding = body.length === 0 ? undefined : encodingOf(this.exchange.headers);
    if (encoding === undefined) return this.handOver(body);
    let inflatedBytes = 0;
    const reserve = (bytes: number): Problem | undefined =>
      this.isOver
        ? refused(400, 'CANCELLED', 'it is over')
        : (this.limit((inflatedBytes += bytes)) ?? this.reserve(bytes));
    void inflate(Buffer.from(body), encoding, reserve).then((result) => {
      if ('code' in result) this.fail(result);
      else if (!this.isOver) this.handOver(result);
    });
  }

  /** From here on, admission counts the call. */
  private handOver(body: Buffer): void {
    this.dropBody();
    this.onReceived!(body);
  }

  private dropBody(): void {
    if (this.holding === undefined) return;
    this.chunks.length = this.unstartedBytes = 0;
    this.holding.release();
  }

  private async sendInPieces(status: number, headers: HeaderList, body: Buffer): Promise<void> {
    this.begin(status, headers);
    await this.write(body);
    this.end();
  }

  private limit(bytes: number): Problem | undefined {
    const { maxFrameBytes } = this.terms.limits;
    if (bytes <= maxFrameBytes) return undefined;
    return refused(413, 'TOO_LARGE', `its body is over the limit maxFrameBytes (${maxFrameBytes})`);
  }

  private reserve(bytes: number): Problem | undefined {
    if (bytes <= 0) return undefined;
    if (!this.ownHolding().reserve(bytes, true))
      return this.terms.admission.verdicts.refuse('maxMemoryBytes');
    this.unstartedBytes += bytes;
    return undefined;
  }

  private setUnsent(bytes: number): void {
    this.strayBytes = bytes;
    this.ownHolding().recount();
  }

  /** Most requests come in one piece and are answered in one, and need none. */
  private ownHolding(): ConnectionHolding {
    return (this.holding ??= new ConnectionHolding(this.terms.admission, this));
  }

  private withCommon(headers: HeaderList): HeaderList {
    if (this.terms.admission.draining) return [...headers, ...this.commonHeaders, ...CLOSE];
    return this.commonHeaders.length === 0 ? headers : [...headers, ...this.commonHeaders];
  }

  private close(): void {
    this.isOver = true;
    this.chunks.length = 0;
    this.terms.open.delete(this);
    this.holding?.close();
  }
}
