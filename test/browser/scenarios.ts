// Runs in the page. Each scenario returns what it saw, for client.test.ts to judge.
import { connect, outcomeOf, release, RpcError, withOptions } from 'shardrpc';
import { Bank, Overdrawn } from './contract.js';

const failureOf = (call) =>
  call.then(
    () => 'it did not fail',
    (error) => error,
  );
const verdictOf = async (call) => {
  const error = await failureOf(call);
  return [error instanceof RpcError, error.code, error.outcome];
};
const upTo = (count) => Array.from({ length: count }, (_, at) => at);

async function withBank(address, options, use) {
  const client = await connect(address, { credentials: 'ada', ...options });
  try {
    return await use(client.get(Bank), client);
  } finally {
    await client.close();
  }
}

globalThis.scenarios = {
  /** Leaves a client open, with a call in flight. */
  async stay(address) {
    const bank = (await connect(address, { credentials: 'ada' })).get(Bank);
    globalThis.stayed = { bank, hanging: verdictOf(bank.hang()) };
    return bank.whoAmI();
  },

  values: (address) =>
    withBank(address, {}, async (bank) => {
      // Larger than one WebSocket message.
      const bytes = Uint8Array.from(upTo(600_000));
      const tags = new Map([['a', [0.5, -1]]]);
      const back = await bank.echo({ text: 'żółw 🐢', big: -(2n ** 63n), bytes, when: new Date(1e12), tags });
      return { ...back, tags: [...back.tags], bytes: back.bytes.join() === bytes.join() };
    }),

  errors: (address) =>
    withBank(address, {}, async (bank) => {
      const [own, builtIn] = [await failureOf(bank.withdraw(5)), await failureOf(bank.withdraw(-1))];
      const controller = new AbortController();
      const cancelled = verdictOf(withOptions(bank, { signal: controller.signal }).hang());
      controller.abort();
      return {
        own: [own instanceof Overdrawn, own.message, own.missing, outcomeOf(own)],
        builtIn: builtIn instanceof RangeError,
        badValue: await verdictOf(bank.withdraw(0.5)),
        cancelled: (await cancelled)[1],
        late: (await verdictOf(withOptions(bank, { timeoutMs: 20 }).hang()))[1],
      };
    }),

  references: (address) =>
    withBank(address, {}, async (bank) => {
      const tally = await bank.open();
      const totals = [await tally.add(2), await tally.add(3)];
      release(tally);
      return { totals, released: await verdictOf(tally.add(1)), applied: await bank.apply((n) => n * n, 7) };
    }),

  streams: (address) =>
    withBank(address, {}, async (bank) => {
      async function* numbers() {
        yield* upTo(2000);
      }
      const items = [];
      for await (const item of bank.double(numbers())) items.push(item);
      return items;
    }),

  credentials: async (address) => ({
    renewed: await withBank(address, { credentials: async () => 'ada' }, (bank) => bank.whoAmI()),
    wrong: await verdictOf(connect(address, { credentials: 'eve' })),
    none: await verdictOf(connect(address)),
  }),

  loss: (address) =>
    withBank(address, {}, async (bank, client) => {
      let cuts = 0;
      client.on('state', (state) => (cuts += state === 'reconnecting'));
      return { results: await Promise.all(upTo(200).map((n) => bank.record(n))), cuts };
    }),

  connect: (address) => verdictOf(withBank(address, {}, (bank) => bank.record(0))),
  tcp: async () => String(await failureOf(connect('127.0.0.1:1'))),
};
