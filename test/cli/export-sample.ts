/** Lines of an export, as `docs/internals/stored-format.md` specifies them. */
import { hashKey } from '../../lib/contract/key.js';
import { describe } from '../../lib/contract/signature.js';
import { method, t } from '../../lib/index.js';
import { toBytes } from '../../lib/state/octets.js';
import { encodeUntyped } from '../../lib/state/untyped.js';

const service = 'test.Sample';
const TIME = '2030-01-02T03:04:05.678Z';
export const AT = { service, key: 'Zoë' };

const signature = (...types) => describe(method(types, t.void)).json;
const schema = (revision, type) => ({
  type: 'schema',
  service,
  revision,
  schema: {
    version: revision,
    key: 'string',
    state: signature(type),
    tables: { log: signature(t.string) },
    messages: { note: signature(t.string, t.string) },
  },
});

export const state = (key, value, revision = 1) => ({ type: 'state', service, key, revision, value });
export const row = (key, name, value) => ({
  type: 'row',
  service,
  key,
  table: 'log',
  row: name,
  revision: 1,
  value,
});
export const mail = (text, more = {}) => ({
  from: AT,
  to: AT,
  method: 'note',
  revision: 1,
  args: [AT.key, text],
  ...more,
  hash: hashKey(AT.key),
});
export const deadLetter = (id, text) => ({
  type: 'deadLetter',
  id,
  diedAt: TIME,
  tries: 5,
  error: 'no\0\n',
  ...mail(text),
});

export function exportOf(entries) {
  const all = [schema(1, t.i64), schema(2, t.struct({ ratio: t.f64, tags: t.set(t.string) })), ...entries];
  const header = { format: 'shardrpc-state', version: 1, unicode: 'é€あ' };
  return [header, ...all, { type: 'end', entries: all.length }].map((each) => JSON.stringify(each));
}

export const SAMPLE = exportOf([
  state('', '9223372036854775807'),
  state(AT.key, { ratio: 'NaN', tags: ['b', 'a'] }, 2),
  row(AT.key, '\x01', '日本'),
  deadLetter(7, 'lost'),
  { type: 'message', tries: 2, ...mail('z first', { principal: { id: 1, roles: ['admin'] } }) },
  {
    type: 'message',
    tries: 0,
    ...mail('a second', { principalBase64: toBytes(encodeUntyped(5n)).toString('base64') }),
  },
  { type: 'timer', dueAt: TIME, ...mail('later', { timerId: 'hold' }) },
  { type: 'result', ...AT, idempotencyKey: 'k', expiresAt: TIME, resultBase64: 'AAEC' },
]);
