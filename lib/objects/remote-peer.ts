import type { Region } from '../codec/region.js';
import { type Failure, markCallId, refusal } from '../contract/errors.js';
import type { CallContext, ErrorClass, Method, Peer, Service, Stub } from '../contract/service.js';
import { type ReferenceShape, shapeOf } from '../contract/shape.js';
import { describe } from '../contract/signature.js';
import { hasStreams } from '../codec/streams.js';
import { CallSite } from '../dispatch/call-site.js';
import { type AsyncContext, asyncContexts } from '../session/async-context.js';
import { type IdPrefixes, prefixOfThread, randomPrefix, recordOwnerOf } from '../session/call-id.js';
import type { Clock } from '../session/clock.js';
import { Extras, type ExtrasValue } from '../session/native/bodies.js';
import { Flag } from '../session/outgoing-call.js';
import type { SharedLimits } from '../session/settings.js';
import { StateWatch } from '../session/state-watch.js';
import { MAIN_THREAD } from '../session/threads.js';
import { Context, SessionPeer } from '../dispatch/context.js';
import { type Directory, refusalOf } from '../dispatch/directory.js';
import { functionOf, Handler } from '../dispatch/handler.js';
import {
  type ClientInterceptor,
  type Destination,
  interceptCalls,
  type ServerInterceptor,
} from '../dispatch/interceptors.js';
import {
  type Batch,
  type Contracts,
  ReferenceCounter,
  COUNTER_ID,
  type ReceivedItem,
  type StreamContract,
} from './contracts.js';
import { CallReferences } from './call-references.js';
import type { CallingPeer } from '../dispatch/peer.js';
import { ExportTable, type Offer } from './exports.js';
import { Import, ImportTable } from './imports.js';
import { LocalCalls } from './local-calls.js';
import { type ObjectPeer, ObjectMethod } from './object-method.js';
import { type EnclosingCall, MessageReferences } from './message-references.js';
import { Releases } from './releases.js';
import { iterableOnceResolved, StreamSink } from './stream-sink.js';
import { StreamSource } from './stream-source.js';
import { retryWhileOverloaded } from './retry.js';
import { type CallPort, RemoteMethod } from '../dispatch/remote-method.js';
import { argumentHolder, owningArguments } from '../dispatch/stream-hold.js';
import { StubCache } from '../dispatch/stub-cache.js';
import { brand, buildStub, type Invocable, settingsFor, type Target } from '../dispatch/stub.js';

/** What all the peers of one thread of a server, or the one peer of a client, have in common. */
export interface LocalSide {
  readonly isServer: boolean;
  readonly thread: number;
  /** Of the calls that it makes. */
  readonly timeoutMs: number;
  readonly referenceCounts: Int32Array;
  readonly contracts: Contracts;
  /** The objects that are bound on this thread. Only a client's can be called without a declaration. */
  readonly directory: Directory<unknown> | undefined;
  readonly incoming: readonly ServerInterceptor[];
  readonly outgoing: readonly ClientInterceptor[];
  readonly asyncStackTraces?: boolean;
  readonly onNoExports?: () => void;
}

interface Served {
  readonly offer: Omit<Offer, 'object' | 'key'>;
  readonly handlers: Map<string, Handler>;
}

const ignore = (): void => {};

/** One thread's dealings with one peer: the stubs for its objects, and the references that each holds of the other. */
export class RemotePeer implements ObjectPeer, CallingPeer {
  readonly exports: ExportTable;
  readonly imports: ImportTable;
  readonly clock: Clock;
  readonly limits: SharedLimits;
  readonly thread: number;
  readonly isServer: boolean;
  epoch = 0;
  principal: unknown = undefined;
  serverAddress: string | undefined = undefined;
  recordOwner = '';
  isMember = false;
  private localCalls: LocalCalls | undefined = undefined;
  /** That of the peer's calls in this client session. */
  private idPrefix: string | undefined = undefined;
  private readonly releases: Releases;
  private counter: Served | undefined;
  private sessionPeer: SessionPeer | undefined;
  private state = new StateWatch<Peer['state']>('connected');
  private readonly stubs = new StubCache((contract, name) => this.createStub({ contract, peer: this, name }));
  /** For references, whose stubs share them. */
  private readonly methods = new WeakMap<Service, Invocable[]>();

  constructor(
    readonly port: CallPort,
    private readonly side: LocalSide,
  ) {
    this.clock = port.clock;
    this.limits = port.limits;
    this.thread = side.thread;
    this.isServer = side.isServer;
    this.exports = new ExportTable(side, port.limits, side.referenceCounts, side.onNoExports ?? ignore);
    this.releases = new Releases(port.limits, (thread, id, count) =>
      this.tellCounter(thread, 'release', [side.thread, id, count]),
    );
    this.imports = new ImportTable(port.limits, side.referenceCounts, (thread, id, count) =>
      this.releases.add(thread, id, count),
    );
  }

  /** What handlers see of it during this client session. */
  get peer(): Peer {
    return (this.sessionPeer ??= new SessionPeer((service, name) => this.get(service, name), this.state));
  }

  get<S extends Service>(service: S, name?: string): Stub<S> {
    return this.stubs.get(service, name);
  }

  localStub<S extends Service>(context: CallContext, service: S, name: string | undefined): Stub<S> {
    if (!this.isServer)
      throw new TypeError("context.get() is for a server's handlers. On a client, use context.peer.get().");
    return (this.localCalls ??= new LocalCalls(this.port, this.thread)).stubFor(context, service, name);
  }

  /** Comes before the first call of a client session. */
  useIdPrefixes(prefixes: IdPrefixes): void {
    const { client, server } = prefixes;
    this.recordOwner = recordOwnerOf(prefixes);
    this.isMember = prefixes.isMember === true;
    this.idPrefix = this.isServer ? client : server;
    if (this.isServer) this.port.callIds.prefix = prefixOfThread(server, this.thread);
  }

  idPrefixOf(thread: number | undefined): string {
    const prefix = (this.idPrefix ??= randomPrefix());
    return this.isServer ? prefix : prefixOfThread(prefix, this.threadOf(thread));
  }

  setConnected(isConnected: boolean): void {
    this.state.set(isConnected ? 'connected' : 'reconnecting');
  }

  /** The calls that were outstanding must have failed already. */
  sessionEnded(): void {
    const { sessionPeer } = this;
    this.epoch++;
    this.sessionPeer = undefined;
    this.state.set('closed');
    this.state = new StateWatch<Peer['state']>('connected');
    this.imports.forget('the client session that the reference belongs to has ended');
    this.releases.sessionEnded();
    this.exports.sessionEnded();
    sessionPeer?.abort('SESSION_EXPIRED');
  }

  /**
   * The peer is shutting down, and waits for its streams to end. Their consumers may be waiting for calls that only the
   * next server will take, so each stream pulls on without them.
   */
  readAhead(): void {
    for (const stream of this.imports.streamStubs()) StreamSink.readAhead(stream as StreamSink);
  }

  /** Tells the peer that another thread of this side has died. */
  reportDeath(thread: number): void {
    void this.tellCounter(MAIN_THREAD, 'died', [thread]);
  }

  /** A reply that gave these ids to the peer's thread `holder` was dropped before it was sent. */
  takeBack(given: Iterable<number>, holder: number): void {
    for (const id of given) this.exports.get(id)?.count(holder, -1);
  }

  trackReferences(extras: ExtrasValue): CallReferences {
    return new CallReferences(this, extras);
  }

  handlerFor({ target, object, service = '', method = '', signature }: ExtrasValue): Handler | Failure {
    const { side } = this;
    if (target === undefined) {
      const declaration = { object: object ?? '', service, method, signature: signature ?? '' };
      const found = side.isServer
        ? undefined
        : (side.directory?.resolve(declaration) as Handler | Failure | undefined);
      return found ?? refusal('UNKNOWN_METHOD', 'the call names no object');
    }
    const entry = target === COUNTER_ID ? (this.counter ??= this.createCounter()) : this.exports.get(target);
    if (entry === undefined) return refusal('OBJECT_GONE', 'the reference has been released or unbound');
    const { kind, contract, implementation, shards, origin } = entry.offer;
    const refused = refusalOf(contract, method, signature);
    if (refused !== undefined) return refused;
    let handler = entry.handlers.get(method);
    if (handler === undefined) {
      const interceptors = kind === 'stream' || contract === ReferenceCounter ? [] : side.incoming;
      handler = new Handler(contract, method, functionOf(implementation, method)!, {
        name: undefined,
        shards,
        interceptors,
        origin,
      });
      entry.handlers.set(method, handler);
    }
    return handler;
  }

  asyncContextFor({ target }: ExtrasValue): AsyncContext {
    const entry = target === undefined ? undefined : this.exports.get(target);
    return entry?.passedIn.current ?? asyncContexts.root;
  }

  contractFor(shape: ReferenceShape, errors: readonly ErrorClass[]): Service {
    return this.side.contracts.of(shape, errors);
  }

  named(name: string): Pick<Offer, 'kind' | 'object' | 'contract'> | undefined {
    const listing = this.side.directory?.listings.get(name);
    return listing?.object && { kind: 'ref', object: listing.object, contract: listing.service };
  }

  threadOf(claimed: number | undefined): number {
    return this.isServer ? MAIN_THREAD : claimed || MAIN_THREAD;
  }

  streamOffer(shape: ReferenceShape, iterable: unknown, enclosing: EnclosingCall): Offer {
    const contract = this.contractFor(shape, enclosing.errors) as StreamContract;
    const { context } = enclosing;
    const ofItems = { ...enclosing, streamNames: [], context: undefined };
    const abortHandler = (): void => context?.abort('CANCELLED');
    const source = new StreamSource(
      shape,
      iterable,
      contract,
      this,
      () => new MessageReferences(this, ofItems),
      abortHandler,
    );
    if (context !== undefined) Context.liftDeadline(context);
    return {
      kind: 'stream',
      object: iterable as object,
      key: '',
      contract,
      implementation: source,
      shards: enclosing.shards,
      origin: enclosing.origin,
      close: () => source.close(),
    };
  }

  stubFor(
    shape: ReferenceShape,
    entry: Import,
    { errors, signal, callNumber, callSite, uploads = [] }: EnclosingCall,
  ): object {
    const target: Target = { contract: this.contractFor(shape, errors), peer: this, entry };
    if (shape.kind !== 'stream') return (target.stub = this.createStub(target));
    // A stream lasts as long as it has items, so no deadline applies.
    const settings = { ...settingsFor(target, Infinity), originNumber: callNumber };
    const [method] = this.methodsOf(target.contract, Flag.UPKEEP | Flag.HAS_REFERENCES);
    const pull = (...credit: number[]) =>
      retryWhileOverloaded(this.clock, () => method.call(credit, settings)) as Promise<Batch<ReceivedItem>>;
    const annotate = (error: unknown): unknown => {
      callSite?.addTo(error);
      return callNumber === undefined ? error : markCallId(error, this.port.callIds.idOf(callNumber));
    };
    const onAborted = (): void => uploads.forEach((upload) => upload.revoke());
    const sink = new StreamSink(entry, pull, this.limits.maxFrameBytes, { signal, onAborted, annotate });
    return brand(sink, { methods: [], settings }, () => void sink.return());
  }

  /** Takes the extras of a reply whose references nobody reads. */
  readonly releaseUnread = (region: Region, start: number, end: number): void =>
    MessageReferences.opened(
      this,
      { errors: [], shards: 0 },
      Extras.decode(region, start, end),
    ).releaseRest();

  private createCounter(): Served {
    const implementation = {
      release: (thread: number, id: number, count: number) =>
        this.exports.get(id)?.count(this.threadOf(thread), -count),
      died: (thread: number) => {
        if (this.isServer) return;
        this.imports.forget('the shard that the object lived on has died', thread);
        this.exports.threadDied(thread);
      },
    };
    return {
      offer: { kind: 'ref', contract: ReferenceCounter, implementation, shards: 0 },
      handlers: new Map(),
    };
  }

  private tellCounter(thread: number, name: 'release' | 'died', args: number[]): Promise<unknown> {
    const { epoch } = this;
    const method = this.methodsOf(ReferenceCounter, Flag.UPKEEP | Flag.BACKGROUND).find(
      (each) => each.name === name,
    )!;
    const entry = new Import(this.imports, thread, COUNTER_ID, 'counter');
    const settings = settingsFor({ contract: ReferenceCounter, entry }, Infinity);
    // It fails only if the client session or the thread has ended, and the counts with it.
    return retryWhileOverloaded(this.clock, () => epoch === this.epoch && method.call(args, settings)).catch(
      ignore,
    );
  }

  private createStub(target: Target): object {
    const { contract, name: object } = target;
    return buildStub(target, this.side.timeoutMs, (name, _declared, index) =>
      object === undefined
        ? this.methodsOf(contract, 0)[index]
        : this.createMethod(contract, object, name, 0),
    );
  }

  private methodsOf(contract: Service, flags: number): Invocable[] {
    let methods = this.methods.get(contract);
    if (methods === undefined) {
      methods = Object.keys(contract.methods).map((name) =>
        this.createMethod(contract, undefined, name, flags),
      );
      this.methods.set(contract, methods);
    }
    return methods;
  }

  private createMethod(
    contract: Service,
    object: string | undefined,
    name: string,
    flags: number,
  ): Invocable {
    const { outgoing, isServer } = this.side;
    const declared = contract.methods[name];
    const plain = object !== undefined && !isServer && !describe(declared).hasReferences;
    const method = plain
      ? new RemoteMethod(this.port, contract, object, name, this.releaseUnread)
      : new ObjectMethod(this, contract, object, name, flags);
    if (flags !== 0) return method;
    const invocable = wrapForCaller(method, declared, outgoing, this.port, this.side.asyncStackTraces);
    // A class that knows nothing of RPC calls its listeners without awaiting them, and a client that has left
    // must not stop the server with an unhandled rejection.
    if (isServer || (object === undefined && contract.name === 'callback'))
      return adapted(invocable, (promise) => (promise.catch(ignore), promise));
    return invocable;
  }
}

/** Adds what a caller sees around a method: the interceptors, an owner for its streams, and a result that needs no `await`. */
export function wrapForCaller(
  method: Invocable,
  { args, result }: Method,
  interceptors: readonly ClientInterceptor[],
  destination: Destination,
  asyncStackTraces = false,
): Invocable {
  if (args.some(hasStreams)) {
    method = owningArguments(method, args);
    if (interceptors.length > 0) interceptors = [argumentHolder(args), ...interceptors];
  }
  const intercepted = interceptors.length > 0 ? interceptCalls(method, interceptors, destination) : method;
  const traced = asyncStackTraces ? withCallSites(intercepted) : intercepted;
  return shapeOf(result).kind === 'stream' ? adapted(traced, iterableOnceResolved) : traced;
}

/** A method whose errors, and those of the streams that it returns, have the frames of its caller. */
function withCallSites(method: Invocable): Invocable {
  return {
    name: method.name,
    call(args, settings) {
      const callSite = new CallSite();
      return callSite.follow(method.call(args, { ...settings, callSite }) as Promise<unknown>);
    },
  };
}

function adapted(method: Invocable, adapt: (promise: Promise<unknown>) => Promise<unknown>): Invocable {
  return {
    name: method.name,
    call: (args, settings) => adapt(method.call(args, settings) as Promise<unknown>),
  };
}
