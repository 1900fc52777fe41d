/** The contract that the HTTP suites call, and its handler module. `data` is shared memory with the `Cell`s. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { implement, method, service, t } from '../../lib/index.js';

export const SECRET = 'users_email_key';
export const Cell = { RUNS: 0, WAITING: 1, ABORTED: 2, RELEASED: 3, PRODUCED: 4, ENDED: 5 };
export const newCells = () => new Int32Array(new SharedArrayBuffer(32));

export class SoldOut extends Error {}

const Item = service('test.Item', { name: method([], t.string) });
const Seen = t.struct({
  principal: t.optional(t.string),
  metadata: t.map(t.string, t.string),
  shard: t.optional(t.u32),
});
const Values = t.struct({ big: t.u64, real: t.f64, bytes: t.bytes, when: t.date });
const named = (args, result, more) =>
  method(Object.values(args), result, { names: Object.keys(args), ...more });

export const Desk = service(
  'test.Desk',
  {
    shout: named({ text: t.string }, t.string),
    repeat: named({ text: t.string, times: t.u32 }, t.string, { readonly: true }),
    sum: named({ terms: t.array(t.i32), plus: t.optional(t.i32) }, t.i32, { readonly: true }),
    same: named({ values: Values }, Values),
    big: named({ value: t.u64 }, t.u64),
    touch: method([], t.void),
    look: method([], t.void, { readonly: true }),
    seen: named({ key: t.string }, Seen, { shardBy: 0, context: true }),
    hold: named({ bytes: t.u32 }, t.string, { context: true }),
    fail: named({ how: t.string }, t.date),
    count: named({ to: t.u32, bytes: t.u32, then: t.optional(t.string) }, t.stream(t.string), {
      readonly: true,
      context: true,
    }),
    hidden: method([], t.void, { internal: true }),
    open: method([], t.ref(Item)),
    notify: method([t.callback([], t.void)], t.void),
    upload: method([t.stream(t.i32)], t.void),
  },
  { errors: [SoldOut] },
);

function fail(how) {
  if (how === 'declared')
    throw Object.assign(new SoldOut('none left', { cause: new Error(SECRET) }), {
      sku: 2n ** 60n,
      tried: [new Error(SECRET)],
    });
  if (how === 'namesake') throw new (class SoldOut extends Error {})(SECRET);
  if (how === 'cycle') {
    const order = {};
    throw Object.assign(new SoldOut('none left'), { order: Object.assign(order, { order }) });
  }
  if (how === 'text') throw SECRET;
  if (how === 'result') return { SECRET };
  if (how === 'die') process.exit(1);
  throw Object.assign(new TypeError(SECRET), { table: SECRET });
}

export function deskHandlers(cells) {
  const add = (cell, amount = 1) => void Atomics.add(cells, cell, amount);
  return {
    shout: (text) => (add(Cell.RUNS), `${text.toUpperCase()}!`),
    repeat: (text, times) => text.repeat(times),
    sum: (terms, plus = 0) => terms.reduce((sum, term) => sum + term, plus),
    same: (values) => values,
    big: (value) => value,
    touch: () => add(Cell.RUNS),
    look: () => add(Cell.RUNS),
    seen: (_key, { principal, metadata, shard }) => ({
      principal,
      metadata: new Map(Object.entries(metadata)),
      shard,
    }),
    async hold(bytes, { signal }) {
      add(Cell.WAITING);
      signal.addEventListener('abort', () => add(Cell.ABORTED));
      while (Atomics.load(cells, Cell.RELEASED) === 0) await sleep(2, undefined, { signal });
      return 'x'.repeat(bytes);
    },
    fail,
    async *count(to, bytes, then, { signal, draining }) {
      try {
        for (let at = 0; at < to; at++) {
          add(Cell.PRODUCED);
          yield String(at).padEnd(bytes, '.');
        }
        if (then === 'wait') await (signal.aborted || once(signal, 'abort'));
        else if (then === 'drain') await (draining.aborted || once(draining, 'abort'));
        else if (then?.startsWith('later ')) {
          while (Atomics.load(cells, Cell.RELEASED) === 0) await sleep(2);
          yield then === 'later item' ? 'last' : fail(then.slice(6));
        } else if (then !== undefined) fail(then);
      } finally {
        add(Cell.ENDED);
      }
    },
    hidden() {},
    open: () => ({ name: () => '' }),
    notify() {},
    upload() {},
  };
}

export default implement(Desk, ({ data }) => deskHandlers(data));
