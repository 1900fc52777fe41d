import { refusalOfArguments } from '../codec/argument-issues.js';
import { type Failure, messageOf, refusal } from '../contract/errors.js';
import { Reflection } from '../contract/reflection.js';
import type { PollManager } from '../server/poll-manager.js';
import { asyncContexts } from '../session/async-context.js';
import { type Exchange, type HeaderList, NO_HEADERS } from '../transport/http/exchange.js';
import { adviceOn, refusalOfBody, textOfBody } from './body.js';
import { callOptionsOf, type HttpCallOptions } from './call-options.js';
import { Callers } from './callers.js';
import { type CrossSite, preflightHeaders } from './cross-site.js';
import { Documents, PRIVATE_JSON } from './documents.js';
import { OpenRequest, type RequestTerms } from './open-request.js';
import { type Order, type Outcomes, PlainCall } from './plain-call.js';
import { CHALLENGE, masked, type Problem, problemJson, problemOf, refused, statusOf } from './problems.js';
import { Route, Routes } from './routes.js';
import { callStream, type StreamOutcomes } from './stream-call.js';

/** One listener, or one handler in someone else's server. */
export interface Entrance {
  /** What a request's path begins with, without a `/` at its end. */
  readonly base: string;
  readonly crossSite: CrossSite;
}

/** What a framework knows of a request that it passes on. */
export interface Passage {
  /** What the client's path has before the one that the exchange shows. */
  readonly prefix: string;
  /** Takes a request for something that the server does not have. */
  readonly next: (() => void) | undefined;
  /** Whether its body has been through `JSON.parse`. */
  readonly mayBeRounded: boolean;
  /** Why its body is lost, if it is. */
  readonly problem: Problem | undefined;
}

const JSON_TYPE: HeaderList = ['content-type', 'application/json'];
const REFLECTION_PATH = `${Reflection.name}/list`;

const outside = (prefix: string): Problem =>
  refused(404, 'UNKNOWN_METHOD', `its path must be ${prefix}/NAME/method`);

/** Serves a server's methods as JSON over HTTP. Each request becomes an ordinary call. */
export class Gateway implements StreamOutcomes {
  private readonly routes: Routes;
  private readonly callers: Callers;
  private readonly documents: Documents;
  private readonly terms: RequestTerms;

  constructor(private readonly manager: PollManager) {
    const { registry, settings, pipeline } = manager;
    this.routes = new Routes(registry.directory, settings.limits);
    this.callers = new Callers(manager);
    this.documents = new Documents(registry.directory, settings.authenticator !== undefined);
    this.terms = { admission: pipeline.admission, limits: settings.limits, open: new Set() };
    manager.watch(this);
  }

  /** How many responses have not ended. */
  get openRequests(): number {
    return this.terms.open.size;
  }

  serve(exchange: Exchange, { base, crossSite }: Entrance, passage?: Passage): void {
    const { path, method } = exchange;
    const name = path.startsWith(base) && path[base.length] === '/' ? path.slice(base.length + 1) : undefined;
    const prefix = (passage?.prefix ?? '') + base;
    const isDocument = this.manager.settings.reflection && (path === base || this.documents.has(name));
    const target = isDocument ? REFLECTION_PATH : name;
    const route = target === undefined ? outside(prefix) : this.routes.find(target);
    if (passage?.next !== undefined && !(route instanceof Route) && route.status === 404)
      return passage.next();
    const request = new OpenRequest(exchange, this.terms);
    const shared = crossSite.check(exchange, isDocument && !name);
    if ('code' in shared) return request.fail(shared);
    request.commonHeaders = shared;
    if (method === 'OPTIONS') return request.send(204, preflightHeaders(exchange));
    if (isDocument && name === undefined)
      return request.send(308, ['location', `.${prefix.slice(prefix.lastIndexOf('/'))}/`], '');
    const turnedAway = this.refusalOfRequest();
    if (turnedAway !== undefined) return request.fail(turnedAway);
    const outcomes = isDocument ? this.documentOutcomes(name!, prefix) : this;
    const { authenticator } = this.manager.settings;
    if (authenticator === undefined) {
      this.read(request, route, undefined, outcomes, passage);
    } else {
      const token = /^Bearer +(\S+)$/i.exec(exchange.headers.authorization ?? '')?.[1];
      void authenticator.check(token && JSON.stringify(token), exchange.facts()).then((result) => {
        if ('code' in result) this.refuseStranger(request, result, isDocument && name === '');
        else if (!request.isOver) this.read(request, route, result.principal, outcomes, passage);
      });
    }
    if (!request.isOver) exchange.start(request);
  }

  returned({ request }: Order, json: string | undefined): void {
    if (json === undefined) request.send(204, NO_HEADERS);
    else request.send(200, request.exchange.method === 'POST' ? JSON_TYPE : PRIVATE_JSON, json);
  }

  failed(order: Order, error: Error | Failure, callId: string | undefined): void {
    order.request.fail(this.shown(order, error, callId), callId);
  }

  problemJson(order: Order, error: Error | Failure, callId: string | undefined): string {
    return problemJson(this.shown(order, error, callId), callId);
  }

  tick(elapsedMs: number): void {
    for (const request of this.terms.open) request.tick(elapsedMs);
    this.callers.trim();
    this.routes.trim();
  }

  /** Closes the connections of the responses that have not ended. */
  stop(): void {
    for (const request of this.terms.open) request.disconnect();
  }

  /** Each open request counts as a connection, because not every server that carries them tells of its own. */
  private refusalOfRequest(): Failure | undefined {
    const { draining, connectionCount, settings } = this.manager;
    const { maxConnections } = settings.limits;
    if (draining) return this.terms.admission.verdicts.refuse('shutdown');
    if (connectionCount + this.openRequests <= maxConnections) return undefined;
    return refusal('OVERLOADED', `the server has reached its limit maxConnections (${maxConnections})`);
  }

  /** A browser cannot send a token with its request for the page. That says nothing of the server, and asks for one. */
  private refuseStranger(request: OpenRequest, failure: Failure, wantsPage: boolean): void {
    if (!wantsPage || request.exchange.headers.accept?.includes('text/html') !== true)
      return request.fail(failure);
    void this.documents.get('', '').then(
      ({ headers, text }) => request.send(401, [...headers, ...CHALLENGE], text),
      () => request.fail(failure),
    );
  }

  /** Comes after authentication, so that a stranger learns nothing of what is served. */
  private read(
    request: OpenRequest,
    route: Route | Problem,
    principal: unknown,
    outcomes: Outcomes,
    passage: Passage | undefined,
  ): void {
    if (!(route instanceof Route)) return request.fail(route);
    const { method, headers, query } = request.exchange;
    const { readonly } = route.endpoint.method;
    const isRead =
      readonly && (method === 'GET' || (method === 'HEAD' && route.form.streamItem === undefined));
    if (method !== 'POST' && !isRead) {
      const detail = `${route.endpoint.label} takes ${readonly ? 'GET or POST' : 'only POST, because it is not readonly'}`;
      return request.fail(refused(405, 'PROTOCOL_ERROR', detail), undefined, [
        'allow',
        readonly ? 'GET, POST' : 'POST',
      ]);
    }
    const options = passage?.problem ?? refusalOfBody(headers) ?? callOptionsOf(headers);
    if ('code' in options) return request.fail(options);
    if (!isRead && query !== '')
      return request.fail(
        refused(400, 'BAD_ARGUMENTS', 'a POST has its arguments in its body, and no query'),
      );
    request.receive((body) => {
      const text = textOfBody(body, headers['content-type']);
      if (typeof text !== 'string') return request.fail(text);
      if (isRead && text !== '')
        return request.fail(
          refused(400, 'BAD_ARGUMENTS', 'a GET has its arguments in its query, and no body'),
        );
      let args;
      try {
        if (!isRead) args = route.arguments.read(text, passage?.mayBeRounded);
        else args = outcomes === this ? route.argumentsInQuery(query) : [];
      } catch (thrown) {
        const failure = refusalOfArguments(route.endpoint.method, thrown);
        return request.fail({ ...failure, detail: failure.detail + adviceOn(text) });
      }
      this.call(request, route, options, args, principal, outcomes);
    });
  }

  private call(
    request: OpenRequest,
    route: Route,
    options: HttpCallOptions,
    args: unknown[],
    principal: unknown,
    outcomes: Outcomes,
  ): void {
    const order: Order = { manager: this.manager, request, route, options, args };
    if (route.form.streamItem !== undefined)
      void asyncContexts.root.run(() => callStream(order, principal, this));
    else new PlainCall(order, this.callers.of(request.exchange, principal), outcomes).start();
  }

  /** A document is given to whoever may call reflection, so that what guards the one guards the other. */
  private documentOutcomes(name: string, prefix: string): Outcomes {
    return {
      failed: (order, error, callId) => this.failed(order, error, callId),
      returned: ({ request }) =>
        void this.documents.get(name, prefix).then(
          ({ headers, text }) => request.send(200, headers, text),
          (err: unknown) => {
            this.manager.log.write('error', `cannot describe the server: ${messageOf(err)}`, { err });
            request.fail(masked('HANDLER_FAILED', 'executed'));
          },
        ),
    };
  }

  /** The handler's thread has masked and logged what the user's code threw. The engine's own failures may name files too. */
  private shown({ route }: Order, error: Error | Failure, callId: string | undefined): Problem {
    const problem = problemOf(error, route.contract.errors);
    if (!this.manager.settings.masksHttpErrors || statusOf(problem) !== 500) return problem;
    if (callId === undefined || !problem.detail.includes(callId))
      this.manager.log.write(
        'error',
        `${route.endpoint.label} failed in the call ${callId}: ${problem.detail}`,
        { callId },
      );
    return masked(problem.code, problem.outcome);
  }
}
