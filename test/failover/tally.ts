/** A stateful counter, and its handler module. `data` has the name of the server, and the `Signal`s of a test. */
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';

export class Refused extends Error {}

/** Words in shared memory. While `HOLD` is 1, the slow methods wait. */
export const Signal = { RUNS: 0, WAITING: 1, HOLD: 2, DEATHS: 3 };

const keyed = (args, result, more) => method([t.string, ...args], result, { shardBy: 0, ...more });
const Seen = t.struct({
  server: t.string,
  principal: t.string,
  tag: t.optional(t.string),
  callId: t.string,
  text: t.string,
});

export const Tally = service(
  'test.Tally',
  {
    add: keyed([t.i32], t.i32),
    slowAdd: keyed([t.i32], t.i32),
    total: keyed([], t.i32, { readonly: true }),
    slowTotal: keyed([], t.i32, { readonly: true }),
    server: keyed([], t.string, { readonly: true }),
    /** Sends `secretAdd` to another key. */
    give: keyed([t.string, t.i32, t.optional(t.u32)], t.void),
    /** The same with a timer that replaces the last. */
    giveLast: keyed([t.string, t.u32], t.void),
    /** Adds 1 to another key through `context.get`. */
    addTo: keyed([t.string], t.i32),
    /** Sets a timer for itself, for ever. */
    tick: keyed([], t.void),
    /** The first ends its thread soon after it has returned, and the second at once. */
    dieSoon: keyed([], t.void, { readonly: true }),
    die: keyed([], t.void),
    secretAdd: keyed([t.i32], t.i32, { internal: true }),
    refuse: keyed([], t.void, { internal: true }),
    /** Goes on through `context.get` to each of the keys, and returns what the last one sees. */
    hop: keyed([t.array(t.string), t.string], Seen),
    peek: keyed([t.array(t.string), t.string], Seen, { internal: true }),
  },
  { errors: [Refused] },
);

export default ({ data: { name, signals } }) => {
  async function held({ signal }) {
    Atomics.add(signals, Signal.WAITING, 1);
    try {
      while (Atomics.load(signals, Signal.HOLD) === 1) await sleep(2, undefined, { signal });
    } finally {
      Atomics.sub(signals, Signal.WAITING, 1);
    }
  }
  const add = (_key, amount, { state }) => (Atomics.add(signals, Signal.RUNS, 1), (state.total += amount));
  function peek(_key, [next, ...rest], text, { get, principal, metadata, callId }) {
    if (next !== undefined) return get(Tally).peek(next, rest, text);
    return { server: name, principal: inspect(principal), tag: metadata.tag, callId, text };
  }
  return stateful(Tally, {
    state: t.struct({ total: t.i32 }),
    initial: () => ({ total: 0 }),
    handlers: {
      add,
      secretAdd: add,
      slowAdd: (key, amount, context) => held(context).then(() => add(key, amount, context)),
      total: (_key, { state }) => state.total,
      // It does not heed its signal.
      slowTotal: (_key, { state }) => held({}).then(() => state.total),
      server: () => name,
      give: (_key, to, amount, delayMs, { send }) => send(Tally, { delayMs }).secretAdd(to, amount),
      giveLast: (_key, to, delayMs, { send }) => send(Tally, { delayMs, id: 'last' }).secretAdd(to, 1),
      addTo: (_key, to, { get }) => get(Tally).add(to, 1),
      tick: (key, { state, send }) => (state.total++, send(Tally, { delayMs: 20 }).tick(key)),
      dieSoon: () =>
        void (Atomics.add(signals, Signal.DEATHS, 1) === 0 && sleep(20).then(() => process.exit(1))),
      die: () => (Atomics.add(signals, Signal.DEATHS, 1), process.exit(1)),
      refuse() {
        throw new Refused('no');
      },
      hop: peek,
      peek,
    },
  });
};
