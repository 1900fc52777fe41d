import { method, service, t } from 'shardrpc';
import { withStatus } from 'shardrpc/classic';
import { Player } from '../../../examples/player/contract.js';

export { Player };

export const Counter = service('demo.Counter', { add: method([t.string, t.i32], t.i32, { shardBy: 0 }) });

export const Display = service('demo.Display', { show: method([t.string], t.void) });

export const Factory = service('demo.Factory', {
  create: method([t.string], t.nullable(t.ref(Player))),
  destroy: method([t.ref(Player)], t.void),
});

export const Logs = service('demo.Logs', { tail: method([t.string], t.stream(t.string)) });

export const Store = service('yfs.Store', { get: method([t.string], withStatus(t.bytes), { proc: 0x6002 }) });
