import { implement } from 'shardrpc';
import { Store } from './contract.js';

// Each shard loads this module once. A key always reaches the same shard, so nothing needs a lock.
const values = new Map<string, string>();

export default implement(Store, {
  get: (key) => values.get(key),
  put: (key, value) => void values.set(key, value),
  append(key, text) {
    const value = (values.get(key) ?? '') + text;
    values.set(key, value);
    return value.length;
  },
});
