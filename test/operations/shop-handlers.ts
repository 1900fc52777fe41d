import { RpcError } from '../../lib/index.js';
import { DatabaseError, OutOfStock, SECRET } from './shop.js';

const THROWN = {
  database: () => new DatabaseError(),
  uncloneable: () => new DatabaseError(),
  text: () => SECRET,
  rpc: () => new RpcError('OVERLOADED', 'not-executed', SECRET),
  namesake: () => new (class OutOfStock extends Error {})(SECRET),
  huge: () => Object.assign(new DatabaseError(), { rows: new Array(200_000).fill(0) }),
  declared: () =>
    Object.assign(new OutOfStock('none left', { cause: new DatabaseError() }), {
      sku: 7,
      tried: [{ error: new DatabaseError() }],
      first: new OutOfStock('none there', { cause: { row: SECRET } }),
    }),
};

function failInShop(how) {
  if (how === 'result') return { state: SECRET };
  if (how === 'later') return Promise.reject(new DatabaseError());
  if (how === 'getter')
    return {
      get state() {
        throw new DatabaseError();
      },
    };
  if (how === 'die') return new Promise(() => setImmediate(() => failInShop('database')));
  throw THROWN[how]();
}

export default {
  fail: failInShop,
  failClassic: () => failInShop('database'),
  async *failStream(how) {
    yield { state: 'paid' };
    yield failInShop(how);
  },
  take() {},
  idOfCall(context) {
    throw new Error(context.callId);
  },
};
