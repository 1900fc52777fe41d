/** A service that reports the async context of each piece of code that runs for a call. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { implement, method, service, t } from '../../lib/index.js';

export const user = new AsyncLocalStorage();
export const current = () => user.getStore() ?? 'nobody';

/** Collects the context of each of its conversions. */
const Stamped = t.custom(t.array(t.string), {
  encode: (seen) => [...seen, current()],
  decode: (seen) => [...seen, current()],
});
const Question = t.callback([], t.string);
const Child = service('test.Child', { whoAmI: method([], t.string) });

export const Scoped = service('test.Scoped', {
  actAs: method([t.string], t.void),
  whoAmI: method([], t.string),
  stamp: method([], Stamped),
  count: method([t.u32], t.stream(t.string), { context: true }),
  wait: method([t.callback([], t.void)], t.void, { context: true }),
  late: method([t.u32], t.array(t.string)),
  child: method([], t.ref(Child)),
  ask: method([Question], t.string),
  askTwice: method([Question], t.array(t.string)),
  askObject: method([t.ref(Child)], t.string),
  keep: method([Question], t.void),
  askKept: method([], t.string),
  upload: method([t.stream(t.string), t.u32], t.array(t.string)),
});

const late = [];
let kept;

export const handlers = {
  actAs: (name) => user.enterWith(name),
  whoAmI: current,
  stamp: () => nextTurn([]),
  async *count(items, { signal }) {
    signal.addEventListener('abort', () => late.push(`abort ${current()}`));
    try {
      for (let at = 0; at < items; at++) yield current();
    } finally {
      late.push(`finally ${current()}`);
    }
  },
  wait: (started, { signal }) =>
    new Promise((resolve) => {
      signal.addEventListener('abort', () => resolve(void late.push(`abort ${current()}`)));
      void started();
    }),
  async late(count) {
    while (late.length < count) await nextTurn();
    return late.splice(0).sort();
  },
  child: () => ({ whoAmI: current }),
  ask: (question) => question(),
  askTwice: async (question) => [await question(), await question()],
  askObject: (object) => object.whoAmI(),
  keep: (question) => void (kept = question),
  askKept: () => kept(),
  async upload(items, count) {
    const seen = [];
    for await (const item of items) if (seen.push(item) === count) break;
    return seen;
  },
};

export default implement(Scoped, handlers);
