/** Requests that reach a server through someone else's, such as Express or Fastify. */
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { ExchangeListener } from '../transport/http/exchange.js';
import { bodyLengthOf, NodeExchange } from '../transport/http/node-exchange.js';
import { isGzip } from './body.js';
import type { Passage } from './gateway.js';
import { type Problem, refused } from './problems.js';

/** What frameworks add to Node's request, or put around it. */
interface FrameworkRequest {
  readonly raw?: IncomingMessage;
  readonly body?: unknown;
  readonly rawBody?: unknown;
  readonly baseUrl?: string;
}

interface FrameworkResponse {
  readonly raw?: ServerResponse;
  hijack?(): void;
  getHeaders?(): Record<string, string | number | string[] | undefined>;
}

interface ReadBody {
  readonly bytes: Buffer;
  /** Whether it is still in the charset that its header names. */
  readonly isRaw: boolean;
  readonly mayBeRounded: boolean;
}

/** One whose body a parser has read. Those of Express have inflated it, and those of Fastify have not. */
class ParsedExchange extends NodeExchange {
  override readonly headers: IncomingHttpHeaders;

  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    private readonly body: ReadBody,
  ) {
    super(request, response);
    const type = body.isRaw ? request.headers['content-type'] : undefined;
    const length = String(body.bytes.length);
    this.headers = {
      ...request.headers,
      'content-type': type,
      'content-length': length,
      'content-encoding': isGzip(body.bytes) ? request.headers['content-encoding'] : undefined,
    };
  }

  protected override readBody(listener: ExchangeListener): void {
    listener.onBody(this.body.bytes, true);
  }
}

function bodyOf({ body, rawBody }: FrameworkRequest, request: IncomingMessage): ReadBody | Problem {
  const given = rawBody ?? body;
  if (given instanceof Uint8Array) return { bytes: Buffer.from(given), isRaw: true, mayBeRounded: false };
  if (typeof given === 'string') return { bytes: Buffer.from(given), isRaw: false, mayBeRounded: false };
  if (bodyLengthOf(request) === 0 || !request.readableDidRead)
    return { bytes: Buffer.alloc(0), isRaw: false, mayBeRounded: false };
  if (given === undefined)
    return refused(500, 'PROTOCOL_ERROR', "the server's middleware has read its body, and not kept it");
  if (!/json/i.test(request.headers['content-type'] ?? ''))
    return refused(
      415,
      'BAD_ARGUMENTS',
      'the server has read its body as a form. Send Content-Type: application/json.',
    );
  try {
    return { bytes: Buffer.from(JSON.stringify(given)), isRaw: false, mayBeRounded: true };
  } catch {
    return refused(400, 'BAD_ARGUMENTS', 'its body nests too deep, or was parsed into what is not JSON');
  }
}

/** Takes Node's own request and response, or those of Fastify, which have them as `raw`. */
export function passageOf(
  given: object,
  reply: object,
  next: (() => void) | undefined,
): [NodeExchange, Passage] {
  const [outer, outerReply] = [given as FrameworkRequest, reply as FrameworkResponse];
  const request = outer.raw ?? (given as IncomingMessage);
  const response = outerReply.raw ?? (reply as ServerResponse);
  if (outerReply.hijack !== undefined) {
    for (const [name, value] of Object.entries(outerReply.getHeaders!()))
      if (value !== undefined) response.setHeader(name, value);
    // In a hook, Fastify waits until `next` is called, and would not go on from there with a hijacked reply.
    if (next === undefined) outerReply.hijack();
  }
  const body = request.readableDidRead || request.readableEnded ? bodyOf(outer, request) : undefined;
  const [read, problem] = body === undefined || 'bytes' in body ? [body, undefined] : [undefined, body];
  const exchange =
    read === undefined ? new NodeExchange(request, response) : new ParsedExchange(request, response, read);
  return [
    exchange,
    { prefix: outer.baseUrl ?? '', next, mayBeRounded: read?.mayBeRounded === true, problem },
  ];
}
