import { method, service, t } from 'shardrpc';

export class Overdrawn extends Error {
  // A minifier renames the class, and the wire knows it by this name.
  static get name() {
    return 'Overdrawn';
  }
}

export const Sample = t.struct({
  text: t.string,
  big: t.i64,
  bytes: t.bytes,
  when: t.date,
  tags: t.map(t.string, t.array(t.f64)),
  note: t.optional(t.string),
});

export const Tally = service('test.Tally', { add: method([t.i32], t.i32) });

export const Bank = service(
  'test.Bank',
  {
    echo: method([Sample], Sample),
    withdraw: method([t.i32], t.void),
    hang: method([], t.void),
    open: method([], t.ref(Tally)),
    apply: method([t.callback([t.i32], t.i32), t.i32], t.i32),
    double: method([t.stream(t.i32)], t.stream(t.i32)),
    whoAmI: method([], t.string, { context: true }),
    record: method([t.i32], t.i32),
  },
  { errors: [Overdrawn] },
);
