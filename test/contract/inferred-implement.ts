/** Never run: inferred.test.ts gives it to the compiler. */
import type { SlotHooks } from '../../lib/cluster.js';
import {
  type CallContext,
  type Client,
  type Handlers,
  implement,
  type Implementation,
  method,
  type Server,
  service,
  type ShardSetup,
  t,
} from '../../lib/index.js';

declare const server: Server;
declare const client: Client;

const Shop = service('Shop', {
  price: method([t.string], t.tuple(t.u32, t.enum('EUR', 'USD'))),
  call: method([t.u32], t.void, { context: true }),
});
const Other = service('Other', { ping: method([], t.void) });

export const ofObject = implement(Shop, {
  price: (item) => [item.length, 'EUR'],
  async call(id, context) {
    id satisfies number;
    context satisfies CallContext;
    // @ts-expect-error The id is a number.
    id satisfies string;
    await this.price('tea');
  },
}) satisfies Implementation<typeof Shop>;

export const ofFunction = implement(Shop, ({ shard, data }) => {
  // @ts-expect-error Nothing says what the data is.
  data satisfies string;
  return { price: (item) => [item.length + shard, 'USD'], call: (id) => id.toFixed() };
});

export const ofAsyncFunction = implement(Shop, async ({ data }: ShardSetup<{ cents: number }>) => ({
  price: (item) => [data.cents * item.length, 'USD'],
  call: (id) => id.toFixed(),
}));

class Till {
  sales = 0;
  price = (): [number, 'EUR'] => [1, 'EUR'];
  call(): void {}
}
implement(Shop, new Till()).handlers.sales satisfies number;
implement(Shop, () => new Till());

implement(Other, { ping() {}, loadSlot: ({ fence }) => void fence.toFixed() } satisfies Handlers<
  typeof Other
> &
  SlotHooks);

// @ts-expect-error It lacks call.
implement(Shop, { price: () => [1, 'EUR'] });
// @ts-expect-error That is no currency of the contract.
implement(Shop, { price: () => [1, 'GBP'], call() {} });
// @ts-expect-error The item is a string.
implement(Shop, { price: (item: number) => [item, 'EUR'], call() {} });
// @ts-expect-error What it makes lacks ping.
implement(Other, async () => ({}));
// @ts-expect-error A class is not called.
implement(Shop, Till);

server.bind(Shop, ofObject);
client.bind(Shop, ofObject);
// @ts-expect-error It implements Shop.
server.bind(Other, ofObject);
// @ts-expect-error Only a shard calls the function.
server.bind(Shop, ofFunction);
