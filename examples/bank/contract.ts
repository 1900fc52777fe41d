import { method, service, t } from 'shardrpc';

export class InsufficientFunds extends Error {}

/** A line of an account's history. The amount is negative if the money left. */
export const Entry = t.struct({ other: t.string, amount: t.i64, at: t.date });

export const Account = service(
  'bank.Account',
  {
    deposit: method([t.string, t.i64], t.i64, { shardBy: 0 }),
    transfer: method([t.string, t.string, t.i64], t.void, { shardBy: 0 }),
    credit: method([t.string, t.string, t.i64], t.void, { shardBy: 0, internal: true }),
    /** Sets money aside for some milliseconds. A second hold adds to the first, and the time starts again. */
    hold: method([t.string, t.i64, t.u32], t.void, { shardBy: 0 }),
    expireHold: method([t.string], t.void, { shardBy: 0, internal: true }),
    balance: method([t.string], t.struct({ available: t.i64, held: t.i64 }), { shardBy: 0, readonly: true }),
    /** The newest lines, newest first. */
    history: method([t.string, t.u32], t.array(Entry), { shardBy: 0, readonly: true }),
  },
  { errors: [InsufficientFunds] },
);
