import { method, service, t } from '../../lib/index.js';

export const SECRET = 'users_email_key';

export class OutOfStock extends Error {
  name = 'OutOfStock';
}

export class DatabaseError extends Error {
  name = 'DatabaseError';
  constraint = SECRET;
  constructor() {
    super(`duplicate key violates ${SECRET}`);
  }
}

const Checked = t.custom(t.string, {
  encode: (text) => text,
  decode() {
    throw new DatabaseError();
  },
});

/** Fails in every way that it is asked to. */
export const Shop = service(
  'test.Shop',
  {
    fail: method([t.string], t.struct({ state: t.enum('paid') })),
    failClassic: method([], t.i32, { proc: 7 }),
    failStream: method([t.string], t.stream(t.struct({ state: t.enum('paid') }))),
    take: method([Checked], t.void),
    idOfCall: method([], t.string, { context: true }),
  },
  { errors: [OutOfStock] },
);

/** Has no code but its error class, so a shard could rebuild it. */
export const Stock = service('test.Stock', { fail: method([t.string], t.void) }, { errors: [OutOfStock] });
