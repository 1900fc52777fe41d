import { connect, createServer, method, service, t } from 'shardrpc';
import type { Peer } from '../api.js';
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

export const HANDLERS = new URL('../handlers.js', import.meta.url);

export interface Setup {
  readonly bind?: boolean;
  readonly shards?: number;
  readonly dialect?: 'classic';
  readonly webSocket?: boolean;
}

/** With every other default, so at-most-once is on. */
export function shardrpc({ bind, shards, dialect, webSocket }: Setup): Peer {
  const addressOf = (port: number): string => `${webSocket ? 'ws://' : ''}127.0.0.1:${port}`;
  return {
    async serve() {
      const server = createServer({ shards });
      if (bind) server.bind(Bench, handlers);
      else server.mount(Bench, HANDLERS);
      const { address } = await server.listen(addressOf(0), { dialect });
      return parseInt(address.split(':').at(-1)!);
    },
    connect: async (port) => (await connect(addressOf(port), { dialect })).get(Bench),
  };
}
