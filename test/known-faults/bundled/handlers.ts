import { isMainThread } from 'node:worker_threads';
// A shard needs the code of the contract's `t.custom`.
import './contract.js';

export default { hostOf: (url) => `${url.host} on ${isMainThread ? 'the main thread' : 'a shard'}` };
