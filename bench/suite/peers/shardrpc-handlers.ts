import { implement, method, service, t } from 'shardrpc';
import handlers from '../handlers.js';

const Order = t.struct({
  id: t.u32,
  placedAt: t.f64,
  status: t.string,
  paid: t.bool,
  note: t.string,
  customer: t.struct({
    id: t.u32,
    name: t.string,
    email: t.string,
    vip: t.bool,
    address: t.struct({ street: t.string, city: t.string, zip: t.string, country: t.string }),
  }),
  item: t.struct({ sku: t.string, quantity: t.u32, price: t.f64, weight: t.f64 }),
  totals: t.struct({ net: t.f64, tax: t.f64, gross: t.f64 }),
});

export const Bench = service('bench.Bench', {
  inc: method([t.i32], t.i32, { proc: 23 }),
  echo: method([t.string], t.string, { proc: 22 }),
  bytes: method([t.bytes], t.bytes, { proc: 24 }),
  order: method([Order], Order),
  incKeyed: method([t.i32], t.i32, { shardBy: 0 }),
  compute: method([t.i32, t.i32], t.i32),
  incSlowly: method([t.i32], t.i32),
});

export default implement(Bench, handlers);
