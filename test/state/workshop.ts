/** Stateful contracts whose calls name what to do, so that many tests can share one server. */
import { method, service, t } from '../../lib/index.js';
import { Monster } from '../fixtures/flatc/monster.js';

export class Declined extends Error {}

/** Each is the name of a step in workshop-handlers.ts, and its arguments. */
const Steps = t.custom(t.string, { encode: JSON.stringify, decode: JSON.parse });
const keyed = (args, result, options) => method([t.string, ...args], result, { shardBy: 0, ...options });

export const Workshop = service(
  'test.Workshop',
  {
    /** These give the list of what their steps returned. */
    write: keyed([Steps], Steps),
    writeToo: keyed([Steps], Steps),
    read: keyed([Steps], Steps, { readonly: true }),
    receive: keyed([Steps], t.void, { internal: true }),
    badResult: keyed([Steps], t.u8),
    follow: keyed([], t.stream(t.string), { readonly: true }),
    tally: keyed([t.map(t.string, t.u32), t.flatbuffer(Monster)], t.u32),
  },
  { errors: [Declined] },
);

export class UserId {
  constructor(text) {
    this.text = text;
  }
}

const UserIdType = t.custom(t.string, { encode: ({ text }) => text, decode: (text) => new UserId(text) });

/** By name: the type of an argument, the path to the key in it, and the type of that key. */
const KEYS = {
  string: [t.string],
  bytes: [t.bytes],
  bool: [t.bool],
  i32: [t.i32],
  u64: [t.u64],
  f32: [t.f32],
  f64: [t.f64],
  date: [t.date],
  enum: [t.enum('red', 7, true)],
  path: [t.struct({ pair: t.tuple(t.bool, t.string) }), ['pair', 1], t.string],
  custom: [UserIdType],
};

export const Counters = Object.fromEntries(
  Object.entries(KEYS).map(([name, [type, path = [], keyType = type]]) => {
    const keyed = (result, options) => method([type], result, { shardBy: [0, ...path], ...options });
    const methods = {
      add: keyed(t.u32),
      addBySending: keyed(t.void),
      count: keyed(t.u32, { readonly: true }),
      key: keyed(keyType, { readonly: true }),
    };
    return [name, service(`test.Counter.${name}`, methods)];
  }),
);

/** Each keeps a collection of the kind that it is named after. */
export const Collections = Object.fromEntries(
  ['array', 'set', 'map', 'record'].map((name) => [
    name,
    service(`test.Collection.${name}`, { add: keyed([t.string, t.bool], t.array(t.string)) }),
  ]),
);
