import { method, service, t } from 'shardrpc';

export class Overdrawn extends Error {}

const Tree = t.struct({ label: t.string, children: t.array(t.lazy(() => Tree)) });

const Everything = t.struct({
  bool: t.bool,
  integers: t.tuple(t.i8, t.u8, t.i16, t.u16, t.i32, t.u32, t.i64, t.u64),
  floats: t.tuple(t.f32, t.f64),
  string: t.string,
  bytes: t.bytes,
  date: t.date,
  array: t.array(t.f64),
  set: t.set(t.string),
  map: t.map(t.i32, t.array(t.bool)),
  record: t.record(t.i64),
  retired: t.retired,
  optional: t.optional(t.i32),
  nullable: t.nullable(t.string),
  enum: t.enum('red', 2, true),
  union: t.union({ none: t.void, radius: t.f64, tree: Tree }),
  oneOf: t.oneOf({ string: t.string, number: t.f64 }, (value) => typeof value),
  custom: t.custom(t.string, { encode: (url) => url.href, decode: (href) => new URL(href) }),
});

export const Counter = service('compat.Counter', { add: method([t.i32], t.i32) });

const keyed = { shardBy: 0 };
const withContext = { shardBy: 0, context: true };

/** The first argument of each method is a key, so that the calls of one scenario meet on one shard. */
export const Probe = service(
  'compat.Probe',
  {
    echo: method([t.string, Everything], Everything, keyed),
    echoBytes: method([t.string, t.bytes], t.bytes, keyed),
    move: method([t.string, t.struct({ x: t.i32 })], t.struct({ x: t.i32 }), keyed),
    describeCall: method(
      [t.string],
      t.struct({ user: t.string, metadata: t.record(t.string), remainingMs: t.f64 }),
      withContext,
    ),
    callId: method([t.string], t.string, withContext),
    fail: method([t.string, t.enum('listed', 'builtIn', 'notAnError', 'badResult')], t.i32, keyed),
    append: method([t.string, t.i32], t.i32, keyed),
    appended: method([t.string], t.array(t.i32), { shardBy: 0, readonly: true }),
    hang: method([t.string], t.void, withContext),
    /** Returns once the event of that name has happened under the key. */
    waitFor: method([t.string, t.string], t.void, keyed),
    newCounter: method([t.string], t.ref(Counter), keyed),
    identify: method([t.string, t.ref(Counter)], t.nullable(t.ref(Counter)), keyed),
    unbindCounter: method([t.string], t.void, keyed),
    addTo: method([t.string, t.ref(Counter), t.i32], t.i32, keyed),
    addToNamed: method([t.string, t.i32], t.i32, withContext),
    callBack: method([t.string, t.i32, t.callback([t.i32], t.i32)], t.array(t.i32), keyed),
    count: method([t.string, t.i32, t.enum('end', 'throw', 'endless')], t.stream(t.i32), keyed),
    collect: method([t.string, t.stream(t.string)], t.array(t.string), keyed),
  },
  { errors: [Overdrawn] },
);

/** What a client might have in place of `Probe`, after changes that are allowed and changes that are not. */
export const ChangedProbe = service('compat.Probe', {
  move: method(
    [t.string, t.struct({ x: t.i32, y: t.optional(t.i32) }), t.optional(t.string)],
    t.struct({ x: t.i32, y: t.optional(t.i32) }),
    keyed,
  ),
  append: method([t.string, t.string], t.i32, keyed),
  missing: method([], t.void),
});
