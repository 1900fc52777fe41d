import { isDeepStrictEqual } from 'node:util';
import { assertKnownKeys, type Service, type Stub } from '../contract/service.js';
import { withOptions } from '../dispatch/stub.js';
import { isPlainData } from '../server/authentication.js';
import { resolveServerOptions, type ServerOptions } from '../server/options.js';
import { standardErrorLogger } from '../server/standard-error.js';
import type { Clock } from '../session/clock.js';
import { memory } from '../state/memory/store.js';
import type { StateEngine } from '../state/server/state-engine.js';
import { OPEN, type OpenableStore, type StoreStatus } from '../state/store.js';
import type { Connection } from '../transport/connection.js';
import type { Served } from './served.js';
import { type RunTerms, ServerRun } from './server-run.js';
import { TestLink } from './test-link.js';
import { TestTime } from './test-time.js';

/** Who makes a stub's calls. */
export interface TestCaller {
  /** What the server's `authenticate` would have returned. It must be plain data. */
  readonly principal?: unknown;
  /** Goes with each call, as with `withOptions`. */
  readonly metadata?: Readonly<Record<string, string>>;
}

/** What is left in the store. */
export interface MessageCounts {
  /** Those that wait for another try, or behind one that does. */
  readonly messages: number;
  readonly timers: number;
  readonly deadLetters: number;
}

/** The server behind a stub from `testClient`. */
export interface TestServer {
  /** A stub for any of its services, or for another caller. What is not given is as for `testClient`. */
  get<S extends Service>(service: S, options?: TestCaller & { readonly name?: string }): Stub<S>;
  /** Applies the pending messages and the timers that are due, and then those that their handlers send. */
  deliver(): Promise<MessageCounts>;
  /** Moves the server's time on, and delivers each message and timer at its moment. `Date` does not move. */
  advance(ms: number): Promise<MessageCounts>;
  /** Kills the server, and starts another on its store. Calls wait for that one. */
  crash(): void;
}

interface TestServerOptions extends TestCaller, Pick<ServerOptions, 'interceptors' | 'limits' | 'logger'> {
  readonly data?: unknown;
}

/** By the `Target.peer` of their stubs. */
export const testServers = new WeakMap<object, TestServer>();

export class LocalServer implements TestServer {
  readonly #time = new TestTime(() => this.#hasCalls());
  readonly #terms: RunTerms;
  readonly #caller: TestCaller;
  /** One for each principal. Its credentials are its index. */
  readonly #clients: { readonly principal: unknown; readonly link: TestLink }[] = [];
  #run: ServerRun;
  #lastAdvance: Promise<unknown> = Promise.resolve();

  constructor(services: readonly Served[], options: TestServerOptions = {}) {
    const { principal, metadata, interceptors, limits, data } = options;
    const time = this.#time;
    // A message that fails is only a warning, and has no caller to tell.
    const { logger = standardErrorLogger(time.createClock(), 'shardrpc', { warnings: true }) } = options;
    const settings = {
      ...resolveServerOptions({ interceptors, limits, logger, shards: 1, busyPollUs: 0, sendStacks: true }),
      lossy: undefined,
      count: undefined,
      authenticator: {
        check: (index?: string) => Promise.resolve({ principal: this.#clients[Number(index)].principal }),
        isSame: isDeepStrictEqual,
        mayResume: () => true,
      },
    };
    this.#caller = { principal, metadata };
    this.#terms = { settings, time, services, data, store: (memory() as OpenableStore)[OPEN]() };
    this.#run = this.#start();
  }

  get<S extends Service>(service: S, options: TestCaller & { readonly name?: string } = {}): Stub<S> {
    assertKnownKeys(options, ['principal', 'metadata', 'name'], 'get()');
    const { principal, metadata, name } = { ...this.#caller, ...options };
    return withOptions(this.#linkOf(principal).server.get(service, name), { metadata });
  }

  deliver(): Promise<MessageCounts> {
    return this.advance(0);
  }

  advance(ms: number): Promise<MessageCounts> {
    if (!(Number.isFinite(ms) && ms >= 0))
      return Promise.reject(new RangeError('advance() takes a finite number of milliseconds, from 0 up'));
    const advance = (): Promise<MessageCounts> => this.#advance(ms);
    return (this.#lastAdvance = this.#lastAdvance.then(advance, advance));
  }

  crash(): void {
    this.#run.crash();
    this.#run = this.#start();
    for (const { link } of this.#clients) link.reconnect();
  }

  #start(): ServerRun {
    const run = new ServerRun(this.#terms);
    // Each call and each `advance` reports it.
    run.ready.catch(() => {});
    return run;
  }

  #hasCalls(): boolean {
    return this.#run.hasCalls || this.#clients.some(({ link }) => link.caller.outstanding > 0);
  }

  #linkOf(principal: unknown): TestLink {
    const known = this.#clients.find((client) => client.principal === principal);
    if (known !== undefined) return known.link;
    if (!isPlainData(principal))
      throw new TypeError('A principal must be plain data, with no functions or instances of classes');
    const connect = async (clock: Clock): Promise<Connection> => (await this.#ready()).run.accept(clock);
    const link = new TestLink(this.#time, this.#clients.length, connect);
    this.#clients.push({ principal, link });
    testServers.set(link.server, this);
    return link;
  }

  /** The run that has not crashed. */
  async #ready(): Promise<{ run: ServerRun; engine: StateEngine }> {
    for (;;) {
      const run = this.#run;
      const engine = await run.ready;
      if (run === this.#run) return { run, engine: engine! };
    }
  }

  async #advance(ms: number): Promise<MessageCounts> {
    const time = this.#time;
    let status = await this.#deliverAfter(0);
    for (let leftMs = ms; leftMs > 0;) {
      const nextMs = Math.min(status.nextDueAt - time.wallClock(), time.untilNextTimerMs);
      const stepMs = Math.min(leftMs, Math.max(1, Math.ceil(nextMs)));
      leftMs -= stepMs;
      status = await this.#deliverAfter(stepMs);
    }
    const { messages, timers, deadLetters } = status;
    return { messages, timers, deadLetters };
  }

  /** Skips that much time, and lets the engine deliver until it has nothing to do. */
  async #deliverAfter(ms: number): Promise<StoreStatus> {
    const { run, engine } = await this.#ready();
    const settle = (): Promise<void> => this.#time.turns.settle(() => run !== this.#run || !run.isDelivering);
    engine.resume();
    this.#time.skip(ms);
    await settle();
    // The engine's counts are those of its last poll.
    engine.wake();
    await settle();
    engine.drain();
    return run === this.#run ? engine.stats().status : this.#deliverAfter(0);
  }
}
