/** The calls of the workloads. Arguments differ from call to call, so that a reply which reaches the wrong one is caught. */
import { performance } from 'node:perf_hooks';
import type { Order } from './api.js';
import { compute } from './handlers.js';
import type { Calls } from './loads.js';
import type { Script } from './replay.js';

const SOME = 61;

export const inc: Calls<number> = {
  make: (api, n) => api.inc(n),
  isRight: (reply, n) => reply === n + 1,
  timedEvery: SOME,
};
export const incKeyed: Calls<number> = { ...inc, make: (api, n) => api.incKeyed(n) };

const TEXTS = Array.from({ length: 127 }, (_, n) => Buffer.alloc(1024, `${n} shardrpc `).toString());

export const echo: Calls<string> = {
  make: (api, n) => api.echo(TEXTS[n % TEXTS.length]),
  isRight: (reply, n) => reply === TEXTS[n % TEXTS.length],
  timedEvery: SOME,
};

const ORDERS = Array.from({ length: 127 }, (_, n): Order => ({
  id: 1_000_000 + n,
  placedAt: 1_750_000_000_000.5 + n,
  status: n % 2 === 0 ? 'confirmed' : 'shipped',
  paid: n % 3 > 0,
  note: `Leave it at gate ${n}, please`,
  customer: {
    id: 5000 + n,
    name: `Customer ${n}`,
    email: `customer${n}@example.com`,
    vip: n % 5 === 0,
    address: { street: `${n} Harbour Road`, city: 'Wellington', zip: `${6000 + n}`, country: 'NZ' },
  },
  item: { sku: `SKU-${n}-BLUE`, quantity: 1 + (n % 9), price: 19.99 + n, weight: 0.35 },
  totals: { net: 59.97 + n, tax: 8.99, gross: 68.96 + n },
}));

// `isDeepStrictEqual` would take longer than the call.
function sameOrder(a: Order, b: Order): boolean {
  const here = a.customer.address;
  const there = b.customer.address;
  return (
    a.id === b.id &&
    a.placedAt === b.placedAt &&
    a.status === b.status &&
    a.paid === b.paid &&
    a.note === b.note &&
    a.customer.id === b.customer.id &&
    a.customer.name === b.customer.name &&
    a.customer.email === b.customer.email &&
    a.customer.vip === b.customer.vip &&
    here.street === there.street &&
    here.city === there.city &&
    here.zip === there.zip &&
    here.country === there.country &&
    a.item.sku === b.item.sku &&
    a.item.quantity === b.item.quantity &&
    a.item.price === b.item.price &&
    a.item.weight === b.item.weight &&
    a.totals.net === b.totals.net &&
    a.totals.tax === b.totals.tax &&
    a.totals.gross === b.totals.gross
  );
}

export const order: Calls<Order> = {
  make: (api, n) => api.order(ORDERS[n % ORDERS.length]),
  isRight: (reply, n) => sameOrder(reply, ORDERS[n % ORDERS.length]),
  timedEvery: SOME,
};

export function bytes(length: number): Calls<Uint8Array> {
  const blocks = Array.from({ length: 5 }, (_, n) => Buffer.alloc(length, `${n} shardrpc `));
  return {
    make: (api, n) => api.bytes(blocks[n % blocks.length]),
    isRight: (reply, n) => blocks[n % blocks.length].equals(reply),
    timedEvery: 1,
  };
}

export const incScript: Script = {
  method: 'inc',
  calls: Array.from({ length: 127 }, (_, n) => ({ args: [n], result: n + 1 })),
};

/** How many steps of `compute` take this long here, at best. */
export function stepsFor(durationUs: number): number {
  const steps = 100_000;
  const timesMs = Array.from({ length: 200 }, (_, seed) => {
    const start = performance.now();
    return compute(seed, steps) === seed ? Infinity : performance.now() - start;
  });
  return Math.round((steps * durationUs) / 1000 / Math.min(...timesMs));
}

export function computeScript(steps: number): Script {
  const calls = Array.from({ length: 17 }, (_, seed) => ({
    args: [seed, steps],
    result: compute(seed, steps),
  }));
  return { method: 'compute', calls };
}

export function computing(steps: number): Calls<number> {
  const { calls } = computeScript(steps);
  return {
    make: (api, n) => api.compute(n % calls.length, steps),
    isRight: (reply, n) => reply === calls[n % calls.length].result,
    timedEvery: 1,
  };
}
