import { messageOf } from '../contract/errors.js';
import { checkString } from '../contract/option-types.js';
import { assertKnownKeys } from '../contract/service.js';
import { CrossSite } from '../http/cross-site.js';
import type { Entrance, Gateway } from '../http/gateway.js';
import { passageOf } from '../http/middleware.js';
import { problemHeaders, problemJson, refused } from '../http/problems.js';
import type { Log } from '../session/log.js';
import { originCheckOf, type Origins } from '../transport/websocket/origin.js';

export interface HttpHandlerOptions {
  /** What the paths begin with, as the handler gets them. Express removes the path that it is mounted at by itself. */
  readonly base?: string;
  /** The other sites whose pages may call. */
  readonly origins?: Origins;
}

/** Takes Node's request and response, as Express and NestJS pass them, or Fastify's request and reply. */
export type HttpHandler = (request: object, response: object, next?: () => void) => void;

const NOT_SERVING = refused(503, 'UNAVAILABLE', 'the server is closed, or cannot start');

export function baseOf(path: string): string {
  return path.replace(/\/+$/, '');
}

/** @param ready Resolves once the server can take calls. */
export function httpHandlerOf(
  options: HttpHandlerOptions,
  ready: () => Gateway | Promise<Gateway>,
  log: Log,
): HttpHandler {
  assertKnownKeys(options, ['base', 'origins'], 'httpHandler()');
  const { base = '', origins } = options;
  checkString('base', base);
  if (!/^(\/|$)/.test(base)) throw new TypeError("base must begin with a slash, such as '/rpc'");
  // The server that took the request answers for its names, and may well have served the page.
  const entrance: Entrance = {
    base: baseOf(base),
    crossSite: new CrossSite(
      originCheckOf(origins, () => true),
      origins,
    ),
  };
  return (request, response, next) => {
    const [exchange, passage] = passageOf(request, response, typeof next === 'function' ? next : undefined);
    const gateway = ready();
    if (!(gateway instanceof Promise)) return gateway.serve(exchange, entrance, passage);
    gateway.then(
      (started) => started.serve(exchange, entrance, passage),
      (err: unknown) => {
        log.write('error', `cannot serve a request: ${messageOf(err)}`, { err });
        exchange.respond(503, problemHeaders(503), problemJson(NOT_SERVING, undefined));
      },
    );
  };
}
