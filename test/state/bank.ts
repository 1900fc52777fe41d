import { method, service, t } from '../../lib/index.js';

export class InsufficientFunds extends Error {}

const keyed = (args, result, options) => method([t.string, ...args], result, { shardBy: 0, ...options });

export const Account = service(
  'test.Account',
  {
    deposit: keyed([t.i64], t.i64),
    slowDeposit: keyed([t.i64], t.i64),
    transfer: keyed([t.string, t.i64, t.optional(t.u32)], t.void),
    credit: keyed([t.i64], t.void, { internal: true }),
    balance: keyed([], t.i64, { readonly: true }),
    history: keyed([], t.array(t.tuple(t.string, t.i64)), { readonly: true }),
    balanceOf: keyed([t.string], t.i64, { readonly: true }),
    crashOnce: keyed([], t.i64),
    crash: keyed([], t.void),
  },
  { errors: [InsufficientFunds] },
);
