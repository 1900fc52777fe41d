import { method, service, t } from '../../lib/index.js';

export class Money {
  constructor(cents) {
    this.cents = cents;
  }
}

const money = t.custom(t.i32, { encode: ({ cents }) => cents, decode: (cents) => new Money(cents) });

export const Till = service('test.Till', {
  double: method([money], money, { proc: 0x7001 }),
  /** Throws as soon as its deadline has passed. */
  giveUp: method([], t.void, { context: true }),
});

export const till = {
  double: ({ cents }) => new Money(cents * 2),
  giveUp({ signal }) {
    return new Promise((_, reject) => (signal.onabort = () => reject(new Error('gave up'))));
  },
};
