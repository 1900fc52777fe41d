import { method, service, t } from '../../lib/index.js';

const Name = t.custom(t.string, { encode: (parts) => parts.join('/'), decode: (text) => text.split('/') });
const Order = t.struct({ notes: t.array(t.string), user: t.struct({ age: t.u8, id: t.u64 }) });

/** The types of the arguments, where the key is, and the arguments for a number from 0 to 15. */
export const KEYS = {
  string: [[t.string], 0, (n) => [`clé ${n} 🙂`]],
  bytes: [[t.bytes], 0, (n) => [Uint8Array.of(255, n)]],
  bool: [[t.bool], 0, (n) => [n % 2 === 0]],
  i8: [[t.i8], 0, (n) => [n - 8]],
  u16: [[t.u16], 0, (n) => [65_535 - n]],
  i32: [[t.i32], 0, (n) => [(n - 8) * 100_003]],
  u32: [[t.u32], 0, (n) => [2 ** 32 - 1 - n]],
  i64: [[t.i64], 0, (n) => [BigInt(n - 8) * 2n ** 40n + 1n]],
  u64: [[t.u64], 0, (n) => [2n ** 64n - 1n - BigInt(n)]],
  custom: [[Name], 0, (n) => [['home', String(n)]]],
  field: [[Order], [0, 'user', 'id'], (n) => [{ notes: ['a', ''], user: { age: 3, id: BigInt(n) } }]],
  item: [[t.tuple(t.bytes, t.i16)], [0, 1], (n) => [[new Uint8Array(n), -n]]],
  behind: [
    [t.map(t.string, t.array(t.i16)), Name, t.bool, t.string, t.i32],
    3,
    (n) => [new Map([['a', [1, n]]]), ['b'], true, `key ${n}`, 0],
  ],
};

/** Each method returns its shard, and how many calls with these arguments that shard has had. */
export const Keyed = service(
  'test.Keyed',
  Object.fromEntries(
    Object.entries(KEYS).map(([name, [args, shardBy]], at) => [
      name,
      method(args, t.tuple(t.i32, t.i32), { shardBy, proc: 100 + at }),
    ]),
  ),
);

export default function handlers({ shard }) {
  const counts = new Map();
  const counter =
    (name) =>
    (...args) => {
      const key = name + JSON.stringify(args, (_, value) => (typeof value === 'bigint' ? `${value}` : value));
      counts.set(key, (counts.get(key) ?? 0) + 1);
      return [shard, counts.get(key)];
    };
  return Object.fromEntries(Object.keys(KEYS).map((name) => [name, counter(name)]));
}
