import { availableParallelism, totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { flagOption } from '../contract/option-types.js';
import { assertKnownKeys } from '../contract/service.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';
import { Log, type Logger } from '../session/log.js';
import { MAX_CREDIT_BYTES } from '../session/native/pdu.js';
import {
  SHARED_BOUNDS,
  BUSY_POLL_US,
  numberSetting,
  resolveLimits,
  type SharedLimits,
} from '../session/settings.js';
import type { ShardLimits } from '../shard/watchdog.js';
import { type Lossy, lossyFrom, type LossyOption } from '../transport/lossy.js';
import { nodeClock } from '../transport/node-clock.js';
import { type AuthenticationOptions, Authenticator } from './authentication.js';
import { type CountSettings, countSettingsOf } from './call-count.js';
import { type ErrorReporting, errorReportingOf, type HandlerErrorOptions } from './error-reports.js';
import { InterceptorList } from './interceptors.js';
import { standardErrorLogger } from './standard-error.js';

/** The limits of stateful services. */
export interface StateLimits {
  /** How long a handler may hold its key. */
  readonly maxKeyHoldMs: number;
  /** Memory for the states that the shards cache, all together. */
  readonly maxStateCacheBytes: number;
  /** The size of one key's state, encoded. */
  readonly maxStateBytes: number;
  /** The size of one row of a table, and of the arguments of one message. */
  readonly maxRowBytes: number;
  /** The messages and timers that one key has sent, and that have not been applied. */
  readonly maxPendingMessages: number;
  /** How long the result of a call with an `idempotencyKey` is kept. */
  readonly idempotencyKeyMs: number;
}

/** `docs/reference/limits.md` gives each default, and what happens at the limit. */
export interface ServerLimits extends SharedLimits, ShardLimits, StateLimits {
  /** One budget for all requests that are arriving or have not started, and all replies that are kept or unsent. */
  readonly maxMemoryBytes: number;
  /** Bytes of the unanswered requests of all clients. One client may take as much as it leaves free. */
  readonly maxQueuedBytes: number;
  /** Memory for the replies of a client that has stopped taking them, and for the kept replies of all classic clients. */
  readonly maxKeptReplyBytes: number;
  readonly maxConnections: number;
  readonly maxSessions: number;
  /** How long a new connection may take to say who it is. */
  readonly handshakeTimeoutMs: number;
  /** How long one frame may take to arrive. */
  readonly frameTimeoutMs: number;
}

/** What `sqlite` and `memory` return. */
export interface Store {
  /** Such as `sqlite(data/app.db)`. */
  readonly description: string;
}

export interface ServerOptions extends AuthenticationOptions, HandlerErrorOptions {
  /** Threads for mounted services. Defaults to the available cores less one, and at least 1. */
  readonly shards?: number;
  readonly limits?: Partial<ServerLimits>;
  /** How long a client session outlasts its client's silence. Defaults to 120,000. */
  readonly leaseMs?: number;
  /**
   * The longest pause that a busy server with shards polls through in place of sleeping, which buys throughput and
   * latency with CPU time. Defaults to 400, and on one core to 0, which turns it off.
   */
  readonly busyPollUs?: number;
  /**
   * Gives each call an async context of its own. Defaults to true. False saves a little CPU time, and is safe only
   * if no handler or interceptor uses an `AsyncLocalStorage`.
   */
  readonly asyncContext?: boolean;
  /** Tells clients what the server offers, as `shardrpc list` and `call` need. Defaults to true. */
  readonly reflection?: boolean;
  /** Cuts connections on purpose, in place of `RPC_LOSSY`. */
  readonly lossy?: LossyOption;
  /** Logs the calls per method and the size of the reply window every so many calls, in place of `RPC_COUNT`. */
  readonly countEvery?: number;
  /** pino, `console` or the like. Without one, errors go to standard error. */
  readonly logger?: Logger;
  /** Where stateful services keep their data: `sqlite(path)`, `postgres(url)` or `memory()`, from `shardrpc/state`. */
  readonly store?: Store;
  /** Run around each call, the first outermost. With `mount`, each must be a module whose default export it is. */
  readonly interceptors?: readonly (ServerInterceptor | URL | string)[];
}

export interface ServerSettings extends ErrorReporting {
  readonly shards: number;
  readonly limits: ServerLimits;
  readonly leaseMs: number;
  readonly busyPollUs: number;
  readonly sendStacks: boolean;
  readonly asyncContext: boolean;
  readonly reflection: boolean;
  readonly lossy: Lossy | undefined;
  readonly log: Log;
  readonly authenticator: Pick<Authenticator, 'check' | 'isSame' | 'mayResume'> | undefined;
  readonly interceptors: InterceptorList;
  readonly count: CountSettings | undefined;
  /** How much of a client's requests may be queued before it must wait. */
  readonly creditBytes: number;
  /** How much a client may have to read or acknowledge before its next call must wait. */
  readonly maxOwedBytes: number;
  /** How much one that has stopped reading may leave unread before it is disconnected. */
  readonly maxUnreadBytes: number;
}

const MEBIBYTE = 1024 * 1024;

const BOUNDS = {
  ...SHARED_BOUNDS,

  // `memoryBudgetFor` has the default.
  maxMemoryBytes: { default: 0, min: MEBIBYTE },
  maxQueuedBytes: { default: 512 * MEBIBYTE, min: 16 * 1024 },
  // Eight replies of the largest size.
  maxKeptReplyBytes: { default: 128 * MEBIBYTE, min: MEBIBYTE },
  // Longer than a collection or any handler that a client would wait for, and within one period of a usual probe.
  stuckShardMs: { default: 5000, min: 10 },
  maxShardStallMs: { default: Infinity, min: 10 },
  maxShardHeapBytes: { default: Infinity, min: MEBIBYTE },
  maxConnections: { default: 100_000, min: 1 },
  maxSessions: { default: 100_000, min: 1 },
  handshakeTimeoutMs: { default: 10_000, min: 1 },
  // The largest frame at about a megabit per second.
  frameTimeoutMs: { default: 120_000, min: 1 },

  maxKeyHoldMs: { default: 30_000, min: 1 },
  maxStateCacheBytes: { default: 64 * MEBIBYTE, min: 0 },
  // A state is decoded and encoded for each call, so what grows belongs in a table.
  maxStateBytes: { default: 2 * MEBIBYTE, min: 64, max: 256 * MEBIBYTE },
  maxRowBytes: { default: 2 * MEBIBYTE, min: 64, max: 256 * MEBIBYTE },
  maxPendingMessages: { default: 100_000, min: 1 },
  idempotencyKeyMs: { default: 24 * 60 * 60 * 1000, min: 1, max: 2 ** 48 },
};

// The defaults above are for a heap of this size. A waiting call or a reference takes about a kilobyte of it.
const FULL_HEAP_BYTES = 2048 * MEBIBYTE;
// With this share, two of the largest frames still fit one client's part of the queue, and 10,000 clients connect.
const LEAST_SHARE = 1 / 8;
const HEAP_BOUND = [
  'maxQueuedBytes',
  'maxReferences',
  'maxStreams',
  'maxConnections',
  'maxSessions',
] as const;

/** Halves the defaults that bound the heap each time that the heap is halved, so that they refuse before it is full. */
function boundsFor(heapBytes: number): typeof BOUNDS {
  const share = Math.min(1, Math.max(LEAST_SHARE, 2 ** Math.floor(Math.log2(heapBytes / FULL_HEAP_BYTES))));
  const bounds = { ...BOUNDS };
  for (const name of HEAP_BOUND) bounds[name] = { ...BOUNDS[name], default: BOUNDS[name].default * share };
  return bounds;
}

// Replies may take twice the budget, and what has been freed waits for the collector.
const BUDGET_SHARE = 1 / 8;
// More would only make queues longer.
const AMPLE_BUDGET_BYTES = 1024 * MEBIBYTE;

/** The default of `maxMemoryBytes`. It leaves room for the largest request, and for other limits that were raised. */
export function memoryBudgetFor(
  memoryBytes: number,
  { maxFrameBytes, maxQueuedBytes, maxKeptReplyBytes }: Omit<ServerLimits, 'maxMemoryBytes'>,
): number {
  const ampleBytes = Math.max(AMPLE_BUDGET_BYTES, maxQueuedBytes + maxKeptReplyBytes);
  return Math.floor(Math.max(4 * maxFrameBytes, Math.min(memoryBytes * BUDGET_SHARE, ampleBytes)));
}

/** The machine's memory, or a container's limit. Without one, Node reports nothing, 0 or a huge number. */
function usableMemoryBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}

export const SERVER_OPTIONS: readonly (keyof ServerOptions)[] = [
  'shards',
  'limits',
  'leaseMs',
  'busyPollUs',
  'sendStacks',
  'asyncContext',
  'exposeErrors',
  'onError',
  'lossy',
  'countEvery',
  'logger',
  'interceptors',
  'authenticate',
  'samePrincipal',
  'reflection',
  'store',
];

export function resolveServerOptions(options: ServerOptions): ServerSettings {
  assertKnownKeys(options, SERVER_OPTIONS, 'createServer()');
  const limits = resolveLimits(boundsFor(getHeapStatistics().heap_size_limit), options.limits);
  limits.maxMemoryBytes ||= memoryBudgetFor(usableMemoryBytes(), limits);
  const log = new Log(
    options.logger === undefined ? standardErrorLogger(nodeClock, 'shardrpc') : options.logger,
  );
  const { asyncContext = true } = options;
  if (typeof asyncContext !== 'boolean') throw new TypeError('asyncContext must be true or false');
  const cores = availableParallelism();
  return {
    shards: numberSetting('shards', options.shards, { default: Math.max(1, cores - 1), min: 1, max: 1024 }),
    limits,
    // As long as a call's default deadline, so that an outage which a call survives does not end its session.
    leaseMs: numberSetting('leaseMs', options.leaseMs, { default: 120_000, min: 20, max: 2 ** 32 - 1 }),
    busyPollUs: numberSetting('busyPollUs', options.busyPollUs, {
      ...BUSY_POLL_US,
      ...(cores === 1 && { default: 0 }),
    }),
    sendStacks: flagOption('sendStacks', options.sendStacks, false),
    asyncContext,
    ...errorReportingOf(options, log),
    reflection: flagOption('reflection', options.reflection, true, false),
    lossy: lossyFrom(options.lossy, process.env),
    log,
    authenticator: Authenticator.from(options, log),
    interceptors: new InterceptorList(options.interceptors),
    count: countSettingsOf(options.countEvery, process.env.RPC_COUNT, options.logger),
    creditBytes: Math.floor(
      Math.min(MAX_CREDIT_BYTES, limits.maxQueuedBytes / 4, limits.maxMemoryBytes / 16),
    ),
    maxOwedBytes: Math.floor(Math.min(16 * MEBIBYTE, limits.maxKeptReplyBytes / 4)),
    maxUnreadBytes: 2 * (limits.maxKeptReplyBytes + limits.maxFrameBytes),
  };
}
