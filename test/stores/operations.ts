/** The makings of commits, for tests that speak to a `StoreConnection`. */
import { OPEN } from '../../lib/state/store.js';

export const NOW = 1_800_000_000_000;
export const ALL = Number.MAX_SAFE_INTEGER;
export const EVERY_BYTE = String.fromCharCode(...Array(256).keys());
export const EMPTY = { messages: 0, timers: 0, deadLetters: 0, nextDueAt: Infinity, nextExpiryAt: Infinity };

export const at = (key, service = 's') => ({ service, key });
export const stored = (value, revision = 1) => ({ revision, value });
export const putRow = (address, table, row, value) => ({
  type: 'putRow',
  at: address,
  table,
  row,
  stored: value === undefined ? undefined : stored(value),
});
export const message = (value, more = {}) => ({
  to: at('to'),
  from: at('from'),
  hash: -(2 ** 31),
  method: 'm',
  principal: undefined,
  timerId: undefined,
  ...stored(value),
  ...more,
});
export const send = (value, more) => ({ type: 'send', message: message(value, more), dueAt: undefined });
export const timer = (value, dueAt, more) => ({ ...send(value, { timerId: '', ...more }), dueAt });
export const promote = (now, limit = 1000) => ({ type: 'promote', now, limit });
export const expire = (now, keepUntil = now, limit = 1000) => ({ type: 'expire', now, keepUntil, limit });
export const putResult = (address, idempotencyKey, result, expiresAt) => ({
  type: 'putResult',
  at: address,
  idempotencyKey,
  result,
  expiresAt,
});
export const batch = (parts) => ({ states: [], operations: [], records: [], ...parts });

/** A connection that owns the slot 0. */
export async function own(store, owner = 'owner') {
  const connection = await store[OPEN]();
  const owned = {
    connection,
    claim: await connection.claim(0, owner, false),
    async commit(parts, recordsExpireAt = NOW) {
      const claim = { ...owned.claim, sequence: owned.claim.sequence + 1 };
      await connection.commit({ claims: [claim], batches: [parts].flat().map(batch), recordsExpireAt });
      owned.claim = claim;
    },
    apply: (...operations) => owned.commit({ operations }),
    read: async (...query) => (await connection.read([query]))[0],
    messages: async () => (await owned.read('messages', 0, ALL, 1000)).items,
    values: async () => (await owned.messages()).map(({ value }) => value),
  };
  return owned;
}
