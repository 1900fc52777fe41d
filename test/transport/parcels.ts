import { method, service, t } from '../../lib/index.js';

const Tally = service('test.Tally', { add: method([t.i32], t.i32) });

/** What takes more than a request and a reply. */
export const Parcels = service('test.Parcels', {
  tally: method([], t.ref(Tally)),
  each: method([t.i32, t.callback([t.i32], t.i32)], t.i32),
  range: method([t.i32], t.stream(t.i32)),
  sum: method([t.stream(t.i32)], t.i32),
});

export async function* range(count) {
  for (let n = 0; n < count; n++) yield n;
}

export const parcels = {
  tally() {
    let total = 0;
    return { add: (by) => (total += by) };
  },
  async each(count, visit) {
    let sum = 0;
    for (let n = 0; n < count; n++) sum += await visit(n);
    return sum;
  },
  range,
  async sum(numbers) {
    let sum = 0;
    for await (const n of numbers) sum += n;
    return sum;
  },
};
