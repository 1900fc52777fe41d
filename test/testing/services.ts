import { method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';

export class NotFound extends Error {
  constructor(readonly id: string) {
    super(`no ${id}`);
  }
}

export const Cursor = service('test.Cursor', { next: method([], t.i32) });

export const Users = service(
  'test.Users',
  {
    name: method([t.string], t.string),
    tag: method([t.struct({ at: t.date, tags: t.set(t.string) })], t.map(t.string, t.date)),
    echo: method([t.array(t.string)], t.array(t.string)),
    who: method([], t.string, { context: true }),
    wait: method([], t.void, { context: true }),
    count: method([t.f64], t.stream(t.i32)),
    each: method([t.callback([t.i32], t.i32)], t.i32),
    open: method(
      [],
      t.ref(() => Cursor),
    ),
    secret: method([], t.string, { internal: true }),
  },
  { errors: [NotFound] },
);

export const users = {
  name(id) {
    if (id === 'nobody') throw new NotFound(id);
    return id.toUpperCase();
  },
  tag: ({ at, tags }) => new Map([...tags].map((tag) => [tag, at])),
  echo: (items) => items,
  who: ({ principal, metadata }) => JSON.stringify({ principal, metadata }),
  wait: () => new Promise(() => {}),
  async *count(to) {
    for (let at = 0; at < to; at++) yield at;
  },
  each: async (callback) => (await callback(1)) + (await callback(2)),
  open() {
    let last = 0;
    return { next: () => ++last };
  },
  secret: () => 'hidden',
};

export class Refused extends Error {}

const keyed = { shardBy: 0 };

export const Account = service(
  'test.Account',
  {
    deposit: method([t.string, t.i32], t.i32, keyed),
    transfer: method([t.string, t.string, t.i32], t.void, keyed),
    credit: method([t.string, t.i32], t.void, { ...keyed, internal: true }),
    payIn: method([t.string, t.f64, t.i32], t.void, keyed),
    cancel: method([t.string], t.void, keyed),
    report: method([t.string], t.void, keyed),
    balance: method([t.string], t.i32, { ...keyed, readonly: true }),
    history: method([t.string], t.array(t.i32), { ...keyed, readonly: true }),
  },
  { errors: [Refused] },
);

export const Audit = service('test.Audit', {
  note: method([t.string, t.i32], t.void, keyed),
  notes: method([t.string], t.array(t.string), { ...keyed, readonly: true }),
});

/** @param hooks Run in the handlers of their names, after the state has changed. */
export const account = (hooks = {}) =>
  stateful(Account, {
    state: t.struct({ balance: t.i32, lines: t.u32 }),
    initial: () => ({ balance: 0, lines: 0 }),
    tables: { history: t.i32 },
    handlers: {
      async deposit(id, amount, context) {
        const { state, tables } = context;
        state.balance += amount;
        await tables.history.put(String(state.lines++).padStart(9, '0'), amount);
        await hooks.deposit?.(context);
        return state.balance;
      },
      transfer(id, to, amount, { state, send }) {
        state.balance -= amount;
        send(Account).credit(to, amount);
        if (state.balance < 0) throw new Refused();
      },
      async credit(id, amount, context) {
        context.state.balance += amount;
        await hooks.credit?.(context);
      },
      payIn(id, delayMs, times, { state, send }) {
        state.balance++;
        if (times > 0) send(Account, { delayMs, id: 'pay' }).payIn(id, delayMs, times - 1);
      },
      cancel: (id, { cancelTimer }) => cancelTimer('pay'),
      report: (id, { state, send }) => send(Audit).note('all', state.balance),
      balance: (id, { state }) => state.balance,
      history: async (id, { tables }) => (await tables.history.list()).map(([, amount]) => amount),
    },
  });

export const audit = stateful(Audit, {
  state: t.array(t.string),
  initial: () => [],
  handlers: {
    note: (id, amount, { state, principal }) => void state.push(`${principal}: ${amount}`),
    notes: (id, { state }) => state,
  },
});

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}
