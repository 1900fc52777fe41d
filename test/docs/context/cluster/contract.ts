export { Store } from '../../../../examples/kv/contract.js';
