/** Never run: inferred.test.ts gives it to the compiler. */
import { type CallContext, createServer, method, service, type ShardSetup, t } from '../../lib/index.js';
import { sqlite, type StateContext, stateful, type Table } from '../../lib/state.js';

class InsufficientFunds extends Error {}

const Account = service(
  'bank.Account',
  {
    deposit: method([t.string, t.i64], t.i64, { shardBy: 0 }),
    transfer: method([t.string, t.string, t.i64], t.void, { shardBy: 0 }),
    credit: method([t.string, t.i64], t.void, { shardBy: 0, internal: true }),
    balance: method([t.string], t.i64, { shardBy: 0, readonly: true }),
  },
  { errors: [InsufficientFunds] },
);

export const account = stateful(Account, {
  state: t.struct({ balance: t.i64 }),
  initial: () => ({ balance: 0n }),
  handlers: {
    deposit: (_id, amount, { state }) => (state.balance += amount),
    transfer(_id, to, amount, { state, send }) {
      if (state.balance < amount) throw new InsufficientFunds();
      state.balance -= amount;
      send(Account).credit(to, amount);
      // @ts-expect-error The amount is a bigint.
      send(Account, { delayMs: 1, id: 'a' }).credit(to, 1);
      // @ts-expect-error The state has no such field.
      state.owner = '';
    },
    credit: (_id, amount, { state }) => void (state.balance += amount),
    // @ts-expect-error The result is a bigint.
    balance: (_id, { state }) => String(state.balance),
  },
});

createServer({ store: sqlite('data/bank.db') }).mount(Account, new URL('./account.js', import.meta.url));

const Order = service('Order', {
  add: method([t.struct({ id: t.u32 }), t.optional(t.string)], t.void, { shardBy: [0, 'id'], context: true }),
  lines: method([t.bool, t.u32], t.stream(t.string), { shardBy: 1, readonly: true }),
});

function close({ state }: StateContext<{ stage: 'open' | 'closed' }>): void {
  state.stage = 'closed';
}

export const order = ({ data }: ShardSetup<string>) =>
  stateful(Order, {
    state: t.struct({ stage: t.enum('open', 'closed'), tags: t.array(t.string), note: t.optional(t.string) }),
    initial: () => ({ stage: 'open', tags: [] }),
    tables: { lines: t.struct({ item: t.string }) },
    version: 2,
    migrate: {
      state: (old, fromVersion) => ({ stage: fromVersion > 0 ? 'open' : 'closed', tags: [old.tag] }),
      tables: { lines: (old) => ({ item: old.name }) },
      messages: (old) => old,
    },
    handlers: {
      async add(_order, item, context) {
        context satisfies CallContext;
        context.key satisfies number;
        context.tables.lines satisfies Table<{ item: string }>;
        context.state = { stage: 'open', tags: [data] };
        close(context);
        await context.tables.lines.put('a', { item: item ?? '' });
        (await context.tables.lines.get('a')) satisfies { item: string } | undefined;
        // @ts-expect-error The item may be missing.
        await context.tables.lines.put('a', { item });
        // @ts-expect-error There is no such table.
        await context.tables.history.delete('a');
        context.send(Order).add({ id: 1 });
        (await context.get(Account).balance('a')) satisfies bigint;
      },
      async *lines(_all, _id, { tables, key }) {
        key satisfies number;
        // @ts-expect-error The key is a number.
        key satisfies string;
        for (const [row, { item }] of await tables.lines.list({ limit: 1 })) yield row + item;
      },
      async [Symbol.asyncDispose]() {},
    },
  });

const Counter = service('Counter', { add: method([t.string], t.u32, { shardBy: 0 }) });

stateful(Counter, { state: t.u32, initial: () => 0, handlers: { add: (_key, context) => ++context.state } });
// @ts-expect-error The state is a number.
stateful(Counter, { state: t.u32, initial: () => '', handlers: { add: () => 0 } });
// @ts-expect-error A handler is missing.
stateful(Counter, { state: t.u32, initial: () => 0, handlers: {} });

const Mixed = t.struct({
  seen: t.map(t.string, t.date),
  tags: t.set(t.string),
  pair: t.tuple(t.u8, t.nullable(t.string)),
  last: t.union({ none: t.void, paid: t.i64 }),
});
stateful(Counter, {
  state: Mixed,
  initial: () => ({ seen: new Map(), tags: new Set<string>(), pair: [0, null], last: { type: 'none' } }),
  migrate: { state: (old) => ({ ...old, last: { type: 'none' } }) },
  handlers: { add: (key, { state }) => state.tags.add(key).size + state.pair[0]++ },
});
stateful(Counter, {
  state: t.struct({ stage: t.enum('open', 'closed') }),
  initial: () => ({ stage: 'open' }),
  migrate: { state: () => ({ stage: 'open' }) },
  handlers: { add: () => 0 },
});
stateful(Counter, {
  state: t.array(t.u8),
  initial: () => [],
  handlers: { add: (_key, { state }) => state.push(1) },
});

// The place of a key types the context, and does not make two methods incompatible.
export let rekeyed = method([t.string, t.string], t.void, { shardBy: 0 });
rekeyed = method([t.string, t.string], t.void, { shardBy: 1 });
