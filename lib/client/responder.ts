import { objectToBind } from '../contract/implementation.js';
import type { Service } from '../contract/service.js';
import { Directory } from '../dispatch/directory.js';
import { Dispatcher, type DispatchListener } from '../dispatch/dispatcher.js';
import { type Handler, handlersOf } from '../dispatch/handler.js';
import type { CallPort } from '../dispatch/remote-method.js';
import { Contracts } from '../objects/contracts.js';
import { Count, type ReferenceStats, referenceStats } from '../objects/counts.js';
import { revokeAll } from '../objects/owners.js';
import { type LocalSide, RemotePeer } from '../objects/remote-peer.js';
import { asyncContexts } from '../session/async-context.js';
import type { Callee } from '../session/callee.js';
import type { Clock } from '../session/clock.js';
import type { AbortCode, Reply, Request } from '../session/messages.js';
import { MAIN_THREAD } from '../session/threads.js';
import type { ClientSettings } from './options.js';

interface RunningCall {
  readonly callee: Callee;
  readonly entry: number;
}

/** Runs the server's calls to a client: on its named objects, and on the references that it has given. */
export class Responder implements DispatchListener {
  /** The server, with the stubs for its objects. */
  readonly peer: RemotePeer;
  private readonly clock: Clock;
  private readonly side: LocalSide;
  private readonly directory = new Directory<Handler>();
  private readonly dispatcher: Dispatcher;
  /** By ticket, the calls whose replies are wanted. */
  private readonly running = new Map<number, RunningCall>();
  private lastTicket = 0;

  /** @param onCallableChange `isCallable` may have changed. */
  constructor(
    port: CallPort,
    { timeoutMs, interceptors, asyncStackTraces }: ClientSettings,
    private readonly onCallableChange: () => void,
  ) {
    const { clock, limits } = port;
    this.clock = clock;
    this.side = {
      isServer: false,
      thread: MAIN_THREAD,
      timeoutMs,
      referenceCounts: new Int32Array(Count.WORDS),
      contracts: new Contracts(limits.maxDepth),
      directory: this.directory,
      incoming: [],
      outgoing: interceptors,
      asyncStackTraces,
      onNoExports: onCallableChange,
    };
    this.peer = new RemotePeer(port, this.side);
    const settings = {
      clock,
      asyncContexts,
      shard: undefined,
      limits,
      draining: new AbortController().signal,
      sendStacks: false,
      exposeErrors: 'all',
      reportsErrors: false,
    } as const;
    this.dispatcher = new Dispatcher(settings, this, () => this.peer);
  }

  get references(): ReferenceStats {
    return referenceStats([this.side.referenceCounts]);
  }

  /** Whether the server has anything to call. */
  get isCallable(): boolean {
    return this.peer.exports.size + this.directory.listings.size > 0;
  }

  /** @param given An object, or an implementation. */
  bind(name: string, service: Service, given: object): void {
    const object = objectToBind(service, given);
    this.directory.assertFree(name);
    const handlers = handlersOf(service, given, 'The object given to bind()', {
      name,
      shards: 0,
      interceptors: [],
    });
    const entries = new Map(Object.keys(service.methods).map((method, at) => [method, handlers[at]]));
    this.directory.listings.set(name, { service, object, entries });
    this.onCallableChange();
  }

  unbind(nameOrObject: string | object): boolean {
    const revoked = typeof nameOrObject !== 'string' && revokeAll(nameOrObject, this.side);
    this.onCallableChange();
    return this.directory.remove(nameOrObject).length > 0 || revoked;
  }

  /** Takes a request that is no duplicate. */
  accept(callee: Callee, request: Request): void {
    const { xid, timeoutMs } = request;
    const refused = callee.checkCallsInFlight();
    if (refused !== undefined) return callee.refuse(xid, refused);
    const ticket = (this.lastTicket = (this.lastTicket + 1) & 0x3fffffff);
    const deadline = this.clock.now() + (timeoutMs || Infinity);
    this.running.set(ticket, { callee, entry: callee.begin(xid, ticket) });
    this.dispatcher.run(undefined, { ...request, ticket, sessionId: this.peer.epoch, deadline });
  }

  abort(ticket: number, code: AbortCode, wantsReply: boolean): void {
    // A callback that never settles must not count against `maxCallsInFlight` for ever.
    if (!wantsReply) this.take(ticket)?.callee.forget();
    this.dispatcher.abort(ticket, code);
  }

  stop(): void {
    this.dispatcher.stop();
  }

  tryStart(): boolean {
    return true;
  }

  onReply(ticket: number, reply: Reply, callerThread: number): void {
    const call = this.take(ticket);
    const dropped = call?.callee.reply(call.entry, ticket, reply);
    if (dropped !== undefined) this.peer.takeBack(dropped, callerThread);
  }

  private take(ticket: number): RunningCall | undefined {
    const call = this.running.get(ticket);
    this.running.delete(ticket);
    return call;
  }
}
