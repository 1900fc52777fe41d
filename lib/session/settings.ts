import { quote } from '../contract/errors.js';
import { assertKnownKeys } from '../contract/service.js';

export interface Bounds {
  readonly default: number;
  readonly min: number;
  readonly max?: number;
}

export const BUSY_POLL_US: Bounds = { default: 400, min: 0, max: 10_000 };

/** A whole number within its bounds, or `Infinity` where there is no upper one. */
export function numberSetting(
  name: string,
  value: unknown,
  { default: fallback, min, max = Infinity }: Bounds,
): number {
  if (value === undefined) return fallback;
  if (typeof value === 'number' && value >= min && value <= max) return Math.floor(value);
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new RangeError(
    `${name} must be a number ${range}, but it is ${typeof value === 'number' ? value : `a ${typeof value}`}`,
  );
}

/** One of `choices`, of which the first is the default. */
export function choiceSetting<const Choice extends string>(
  name: string,
  value: unknown,
  choices: readonly Choice[],
): Choice {
  if (value === undefined || choices.includes(value as Choice))
    return (value as Choice | undefined) ?? choices[0];
  const given = typeof value === 'string' ? quote(value) : `a ${typeof value}`;
  throw new RangeError(`${name} must be ${choices.map(quote).join(' or ')}, but it is ${given}`);
}

export function resolveLimits<Name extends string>(
  bounds: Readonly<Record<Name, Bounds>>,
  given: Partial<Record<NoInfer<Name>, number>> = {},
): Record<Name, number> {
  const names = Object.keys(bounds) as Name[];
  assertKnownKeys(given, names, 'limits');
  const entries = names.map((name) => [name, numberSetting(`limits.${name}`, given[name], bounds[name])]);
  return Object.fromEntries(entries) as Record<Name, number>;
}

/** The limits that clients and servers have alike. */
export interface SharedLimits {
  /** The largest request or reply. */
  readonly maxFrameBytes: number;
  /** How deep tables may nest in one value. */
  readonly maxDepth: number;
  /** References that one thread has given to one peer, and also those that it holds of that peer. */
  readonly maxReferences: number;
  /** How many of those may be streams. */
  readonly maxStreams: number;
  /** Calls from one peer that this side has not answered. */
  readonly maxCallsInFlight: number;
}

export const SHARED_BOUNDS = {
  // Larger values belong in a stream: a frame is held whole, several times over, on its way.
  maxFrameBytes: { default: 16 * 1024 * 1024, min: 4096, max: 2 ** 30 },
  // Far deeper than documents go, and far from the end of the stack.
  maxDepth: { default: 128, min: 8, max: 1000 },
  // Per client session and thread, in each direction. A reference takes about a kilobyte, and a stream up to 2 MiB.
  maxReferences: { default: 100_000, min: 1 },
  maxStreams: { default: 10_000, min: 1 },
  // Room for every waiter of a busy lock service behind one client.
  maxCallsInFlight: { default: 100_000, min: 1 },
};
