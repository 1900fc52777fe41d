import type { ClientLimits, SharedSettings } from '../client/options.js';
import { RpcError, type RpcErrorCode } from '../contract/errors.js';
import type { Peer, Service } from '../contract/service.js';
import { REASONS } from '../dispatch/context.js';
import { adapted, dressed } from '../dispatch/counterpart.js';
import {
  type Batch,
  Contracts,
  Keeper,
  KEEPER_ID,
  type ReceivedItem,
} from '../dispatch/objects/contracts.js';
import { StreamSink } from '../dispatch/objects/stream-sink.js';
import { persist } from '../dispatch/objects/upkeep.js';
import { StubCache } from '../dispatch/stub-cache.js';
import { brand, createStub, type Invocable, settingsFor, type Target } from '../dispatch/stub.js';
import type { Clock } from '../protocol/clock.js';
import type { Decoded, Welcome } from '../protocol/native/bodies.js';
import { Flag } from '../protocol/outgoing-call.js';
import { MAIN_THREAD } from '../protocol/threads.js';
import { Answers } from './answers.js';
import { Calls } from './calls.js';
import type { Link } from './link.js';
import { BrowserMethod } from './method.js';
import type { Export, Import, Offer } from './references.js';

const ignore = (): void => {};

/** What outlasts a connection: the calls in both directions, the references, and the stubs. */
export class Session {
  readonly limits: ClientLimits;
  readonly calls: Calls;
  readonly answers: Answers;
  readonly contracts: Contracts;
  readonly stubs = new StubCache((contract, name) => this.createStub({ contract, peer: this, name }));
  readonly named = new Map<string, Offer>();
  readonly exports = new Map<number, Export>();
  /** By thread and id. */
  readonly imports = new Map<string, Import>();
  readonly exportedStreams = new Set<Export>();
  readonly importedStreams = new Set<Import>();
  readonly deadThreads = new Set<number>();
  lastId = 0;
  /** Aborts when the client session ends, and is replaced then. */
  life = new AbortController();
  /** What handlers see of the server during this client session. */
  peer: Peer | undefined;
  /** What the server last said in a WELCOME. */
  terms: Decoded<typeof Welcome> | undefined;
  /** Set while the server has a client session to resume. */
  secret: Uint8Array | undefined;
  /** For references, whose stubs share them. */
  private readonly methodsByContract = new WeakMap<Service, Invocable[]>();
  private releasing = 0;

  /** Through it the server keeps the counts of the exports. */
  readonly keeper = {
    contract: Keeper,
    implementation: {
      release: (thread: number, id: number, count: number) =>
        this.exports.get(id)?.count(thread || MAIN_THREAD, -count),
      died: (thread: number) => {
        this.deadThreads.add(thread);
        for (const entry of this.imports.values())
          if (entry.thread === thread) entry.end('the shard that the object lived on has died');
        for (const entry of this.exports.values()) entry.count();
      },
    },
  } as Offer;

  constructor(
    readonly link: Link,
    readonly settings: SharedSettings,
    readonly clock: Clock,
  ) {
    this.limits = settings.limits;
    this.contracts = new Contracts(settings.limits.maxDepth);
    this.calls = new Calls(this, link);
    this.answers = new Answers(this, link);
  }

  /** See `Caller.endSession`. An export that travels in a call which has yet to be sent stays, for the next. */
  end(code: RpcErrorCode, detail: string, runAnew?: boolean, lastReceived?: number): void {
    const { life } = this;
    this.life = new AbortController();
    this.secret = this.peer = undefined;
    this.deadThreads.clear();
    for (const entry of this.imports.values())
      entry.end('the client session that the reference belongs to has ended');
    this.calls.endSession(code, detail, runAnew, lastReceived);
    for (const entry of this.exports.values()) {
      entry.held.clear();
      entry.count();
    }
    this.answers.endSession();
    life.abort(new RpcError('SESSION_EXPIRED', 'executed', REASONS.SESSION_EXPIRED));
  }

  stubFor(contract: Service, entry: Import, signal: AbortSignal | undefined): object {
    const target: Target = { contract, peer: this, entry };
    if (entry.kind !== 'stream') return (target.stub = this.createStub(target));
    const pull = (...credit: number[]) =>
      this.keepUp(target, 'pull', Flag.LINGERS, credit) as Promise<Batch<ReceivedItem>>;
    const sink = new StreamSink(entry, pull, this.limits.maxFrameBytes, signal);
    return brand(sink, { methods: [], settings: settingsFor(target, Infinity) }, () => void sink.return());
  }

  tellOwner({ thread, id, received }: Import): void {
    // A server that lists ids without end, or answers no release, keeps the rest until the client session ends.
    if (this.releasing > 2 * this.limits.maxReferences + 100_000) return;
    const target = { contract: Keeper, entry: { thread, id: KEEPER_ID } as Import };
    this.releasing++;
    // It fails only if the client session or the thread has ended, and the counts with it.
    void this.keepUp(target, 'release', Flag.BACKGROUND, [MAIN_THREAD, id, received])
      .catch(ignore)
      .then(() => this.releasing--);
  }

  /** A pull or a release, to which no deadline and no interceptor applies. */
  private keepUp(target: Target, name: string, flags: number, args: number[]): Promise<unknown> {
    const { life } = this;
    const method = new BrowserMethod(this, target.contract, undefined, name, flags | Flag.UPKEEP);
    // A release that waited its turn would drop a count of another object in the next client session.
    return persist(
      this.clock,
      () => (life === this.life || target.entry!.gone) && method.call(args, settingsFor(target, Infinity)),
    );
  }

  private createStub(target: Target): object {
    const { contract, name: object, entry } = target;
    const methods =
      (entry && this.methodsByContract.get(contract)) ??
      Object.entries(contract.methods).map(([name, declared]) => {
        const method = dressed(
          new BrowserMethod(this, contract, object, name, 0),
          declared,
          this.settings.interceptors,
        );
        // A class that knows nothing of RPC calls its listeners without awaiting them.
        return entry?.kind === 'callback'
          ? adapted(method, (promise) => (promise.catch(ignore), promise))
          : method;
      });
    if (entry) this.methodsByContract.set(contract, methods);
    return createStub(methods, settingsFor(target, this.settings.timeoutMs));
  }
}
