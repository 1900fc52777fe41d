import { method, service, t } from 'shardrpc';

export { Store } from '../../../../examples/kv/contract.js';

export const Account = service('bank.Account', { deposit: method([t.string, t.i64], t.i64, { shardBy: 0 }) });
