import type { Failure } from '../contract/errors.js';
import { checkRecord, flagOption, warnOfType } from '../contract/option-types.js';
import { DEFAULT_TIMEOUT_MS } from '../dispatch/stub.js';
import { assertKnownKeys } from '../contract/service.js';
import type { ClientInterceptor } from '../dispatch/interceptors.js';
import type { ClientCallIds } from '../session/call-id.js';
import { Log, type Logger } from '../session/log.js';
import { PING_INTERVAL_MS } from '../session/native/liveness.js';
import {
  BUSY_POLL_US,
  choiceSetting,
  SHARED_BOUNDS,
  numberSetting,
  resolveLimits,
  type SharedLimits,
} from '../session/settings.js';
import { type Lossy, lossyFrom, type LossyOption } from '../transport/lossy.js';

/** `docs/reference/limits.md` gives each default, and what happens at the limit. */
export interface ClientLimits extends SharedLimits {
  /** Bytes of the requests that have not settled. */
  readonly maxQueuedBytes: number;
}

export interface ClientOptions {
  /** What the server's `authenticate` gets: any JSON value, or a function that gives one for each new connection. */
  readonly credentials?: unknown;
  /** `'classic'` is the protocol of the yfs library. */
  readonly dialect?: 'native' | 'classic';
  /** How long each call may take. Defaults to 120,000, and `Infinity` sets no deadline. */
  readonly timeoutMs?: number;
  /**
   * Keeps trying to connect for this long. Without it, `connect` fails as soon as the address refuses, and
   * otherwise after 10,000.
   */
  readonly connectTimeoutMs?: number;
  /**
   * Calls that have waited this long for a connection, or for a closing server's successor, fail with `UNAVAILABLE`.
   * With 0 they fail when an attempt to connect does, or a closing server refuses them. By default they wait until their deadline.
   */
  readonly reconnectTimeoutMs?: number;
  /** If false, a broken connection fails its calls, and the server keeps no replies. Defaults to true. */
  readonly retransmit?: boolean;
  /** A connection that is silent for two such intervals is replaced. Defaults to 5,000. */
  readonly pingIntervalMs?: number;
  readonly limits?: Partial<ClientLimits>;
  /** Cuts connections on purpose, in place of `RPC_LOSSY`. */
  readonly lossy?: LossyOption;
  /** pino, `console` or the like. Without one, nothing is logged. */
  readonly logger?: Logger;
  /** Run around each call, the first outermost. */
  readonly interceptors?: readonly ClientInterceptor[];
  /** Adds to each error's stack the frames of the code that made the call, at some cost to every call. Defaults to false. */
  readonly asyncStackTraces?: boolean;
}

/** Makes the proof in the HELLO of one server of a cluster to another, and checks the answer. */
export type MemberProver = (
  seed: Uint8Array,
  attempt: number,
) => { readonly proof: Uint8Array; readonly accepts: (answer: Uint8Array) => boolean } | Failure;

export interface ClientSettings {
  readonly log: Log;
  readonly credentials: unknown;
  readonly interceptors: readonly ClientInterceptor[];
  readonly asyncStackTraces: boolean;
  readonly reconnectTimeoutMs: number;
  /** Whether calls to stateful services wait until their deadlines, in spite of that. */
  readonly statefulCallsWait?: boolean;
  readonly timeoutMs: number;
  readonly connectTimeoutMs: number;
  /** Whether `connect` waits for a server that is not there yet. */
  readonly waitsForServer: boolean;
  readonly retransmit: boolean;
  readonly pingIntervalMs: number;
  readonly limits: ClientLimits;
  readonly dialect: 'native' | 'classic';
  readonly tls: object | undefined;
  readonly busyPollUs: number;
  readonly lossy: Lossy | undefined;
  /** Whether a call that a server refuses while it shuts down waits for the next server. */
  readonly outlastsShutdown: boolean;
  /** Whether a classic reconnection counts only once the server has answered on it, as a native one always does. */
  readonly confirmsReconnection?: boolean;
  /** Whether a balancer sends its calls to stateful services again, to whichever server of a cluster has their slot. */
  readonly resendsInCluster?: boolean;
  readonly proveMembership?: MemberProver;
  /** Given by whoever numbers this client's calls in its place: a balancer, or a blocked thread. */
  readonly callIds?: ClientCallIds;
  /** Only a test starts elsewhere than at the dialect's first xid, to get near the wrap. */
  readonly firstXid?: number;
}

const OPTIONS = [
  'dialect',
  'timeoutMs',
  'connectTimeoutMs',
  'retransmit',
  'pingIntervalMs',
  'limits',
  'lossy',
  'logger',
  'credentials',
  'tls',
  'interceptors',
  'asyncStackTraces',
  'reconnectTimeoutMs',
  'busyPollUs',
];
const BOUNDS = { ...SHARED_BOUNDS, maxQueuedBytes: { default: 1024 * 1024 * 1024, min: 4096 } };

export function resolveConnectOptions(
  options: ClientOptions & { readonly tls?: object; readonly busyPollUs?: number },
  variables: Readonly<Record<string, string | undefined>>,
): ClientSettings {
  assertKnownKeys(options, OPTIONS, 'connect()');
  const { interceptors = [], asyncStackTraces = false } = options;
  if (typeof asyncStackTraces !== 'boolean') throw new TypeError('asyncStackTraces must be true or false');
  if (
    !(Symbol.iterator in Object(interceptors)) ||
    [...interceptors].some((each) => typeof each !== 'function')
  ) {
    throw new TypeError('interceptors must be an array of functions');
  }
  if (!Array.isArray(options.interceptors ?? [])) warnOfType('interceptors', 'an array', interceptors);
  checkRecord('tls', options.tls, 'It turns TLS on.');
  if (options.dialect === 'classic' && options.credentials !== undefined)
    throw new TypeError('The classic dialect cannot carry credentials');
  const retransmit = flagOption('retransmit', options.retransmit, true);
  return {
    dialect: choiceSetting('dialect', options.dialect, ['native', 'classic']),
    tls: options.tls,
    busyPollUs: numberSetting('busyPollUs', options.busyPollUs, BUSY_POLL_US),
    credentials: options.credentials,
    log: new Log(options.logger),
    interceptors: [...interceptors],
    asyncStackTraces,
    reconnectTimeoutMs: numberSetting('reconnectTimeoutMs', options.reconnectTimeoutMs, {
      default: Infinity,
      min: 0,
    }),
    timeoutMs: numberSetting('timeoutMs', options.timeoutMs, { default: DEFAULT_TIMEOUT_MS, min: 1 }),
    connectTimeoutMs: numberSetting('connectTimeoutMs', options.connectTimeoutMs, {
      default: 10_000,
      min: 1,
    }),
    waitsForServer: options.connectTimeoutMs !== undefined,
    retransmit,
    outlastsShutdown: retransmit && options.reconnectTimeoutMs !== 0,
    pingIntervalMs: numberSetting('pingIntervalMs', options.pingIntervalMs, {
      default: PING_INTERVAL_MS,
      min: 1,
    }),
    limits: resolveLimits(BOUNDS, options.limits),
    lossy: lossyFrom(options.lossy, variables),
  };
}
