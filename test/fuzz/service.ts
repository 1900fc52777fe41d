/** A contract and calls on it that between them use every kind of PDU. */
import { method, release, RpcError, service, t, withOptions } from '../../lib/index.js';

export class Refused extends Error {}

export const THROWN = [
  () => Object.assign(new Refused('no'), { code: 7, big: 123n, when: new Date(5), bytes: Uint8Array.of(1) }),
  () => new AggregateError([new TypeError('a'), null], 'b', { cause: new Map([[1, new Set([true])]]) }),
  () => new RpcError('TIMEOUT', 'unknown', 'too late'),
  () => new Error('outer', { cause: new DOMException('inner', 'AbortError') }),
  () => ({ list: [undefined, 'text', -5n] }),
];

const Item = service('fuzz.Item', { name: method([], t.string) });
const Row = t.struct({ name: t.string, small: t.u8, tags: t.array(t.string), sizes: t.map(t.string, t.u64) });

const contractFrom = (name, proc) =>
  service(
    name,
    {
      echo: method([t.string, t.bytes], t.bytes, { shardBy: 0, proc }),
      rows: method([t.array(Row), t.i32], t.array(Row), { shardBy: 1, proc: proc + 1, idempotent: true }),
      fail: method([t.u8], t.void, { proc: proc + 2 }),
      slow: method([], t.void, { proc: proc + 3, context: true }),
      callBack: method([t.callback([t.string], t.string)], t.string),
      open: method([], t.ref(Item)),
      nameOf: method([t.ref(Item)], t.string),
      askPeer: method([], t.string, { context: true }),
      double: method([t.stream(t.i32)], t.stream(t.i32)),
    },
    { errors: [Refused] },
  );

export const CONTRACTS = { mounted: contractFrom('fuzz.Mounted', 10), bound: contractFrom('fuzz.Bound', 20) };

export const handlersFor = (clock) => ({
  echo: (_key, bytes) => bytes,
  rows: (rows) => rows,
  fail(which) {
    throw THROWN[which % THROWN.length]();
  },
  slow: () => new Promise((resolve) => clock.after(8, resolve)),
  callBack: (callback) => callback('ping').finally(() => release(callback)),
  open: () => ({ name: () => 'theirs' }),
  nameOf: async (item) => item.name(),
  askPeer: ({ peer }) => peer.get(Item).name(),
  async *double(numbers) {
    for await (const number of numbers) yield (number * 2) | 0;
  },
});

const ROW = { name: 'é', small: 1, tags: ['a', 'bcd'], sizes: new Map([['k', 5n]]) };

/** Each gets `{ stub, client, world, call }`, and passes every call that has a deadline through `call`. */
const classic = [
  ({ stub, call, world }) => call(stub.echo('key', new Uint8Array(world.pick([0, 1, 3, 13, 13, 5000])))),
  ({ stub, call }) => call(stub.rows([ROW, ROW], 3)),
  ({ stub, call, world }) => call(stub.fail(world.below(THROWN.length))),
  ({ stub, call, world }) => call(withOptions(stub, { timeoutMs: world.pick([3, 30]) }).slow()),
];

const native = [
  ...classic,
  ({ stub, call }) => call(withOptions(stub, { metadata: { trace: 'abc' } }).slow()),
  ({ stub, call }) => call(stub.callBack((text) => text)),
  ({ stub, call }) => call(stub.callBack(() => Promise.reject(THROWN[1]()))),
  ({ stub, call }) => call(stub.nameOf({ name: () => 'ours' })),
  async ({ stub, call }) => {
    const item = await call(stub.open());
    await Promise.all([call(item.name()), call(stub.nameOf(item))]);
    release(item);
  },
  async ({ stub, call, client }) => {
    const item = { name: () => 'named' };
    client.bind(Item, item);
    await Promise.all([call(stub.askPeer()), call(stub.nameOf(item))]);
  },
  async ({ stub, call, world }) => {
    const last = world.pick([2, 100]);
    async function* numbers() {
      yield* [1, 2, 3];
    }
    for await (const number of await call(stub.double(numbers()))) if (number === last) break;
  },
];

export const SCRIPTS = { classic, native };
