import type { method, service, t } from 'shardrpc';

/** What a contract is made with. A release has its own. */
export interface Builders {
  readonly method: typeof method;
  readonly service: typeof service;
  readonly t: typeof t;
}

// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types -- its type is the contract
export function contractWith({ method, service, t }: Builders) {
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

  return service('bench.Bench', {
    inc: method([t.i32], t.i32, { proc: 23 }),
    echo: method([t.string], t.string, { proc: 22 }),
    bytes: method([t.bytes], t.bytes, { proc: 24 }),
    order: method([Order], Order),
    incKeyed: method([t.i32], t.i32, { shardBy: 0 }),
    compute: method([t.i32, t.i32], t.i32),
  });
}
