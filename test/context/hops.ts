import { method, service, t } from '../../lib/index.js';

export class Refused extends Error {}

const keyed = (args, result, options) =>
  method([t.string, ...args], result, { shardBy: 0, context: true, ...options });

/** The name of an object, and a key. */
const Stop = t.tuple(t.string, t.string);
const Seen = t.struct({
  principal: t.optional(t.string),
  metadata: t.record(t.string),
  deadline: t.f64,
  callId: t.string,
});

export const Hops = service(
  'test.Hops',
  {
    /** Calls the first of the stops with the rest, and the last does the action. Returns what each handler saw. */
    visit: keyed([t.array(Stop), t.string], t.array(Seen)),
    /** Calls `hidden` of the named object. */
    callHidden: keyed([t.string], t.string),
    hidden: keyed([], t.string, { internal: true }),
  },
  { errors: [Refused] },
);

export const Vault = service('test.Vault', {
  shown: method([], t.string),
  hidden: method([], t.string, { internal: true }),
});

export const Door = service('test.Door', {
  open: method([], t.ref(Vault)),
  openThroughContext: method([], t.string, { context: true }),
});

/** Indexes of the counters that a server's handlers share with its test. */
export const Cell = { WAITING: 0, ABORTED: 1, GATE: 2, DEATHS: 3 };
