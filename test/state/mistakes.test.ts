import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { createServer, method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { newServer } from '../support/harness.js';
import { Counters } from './workshop.js';

const keyed = (args, result = t.void) => method(args, result, { shardBy: 0 });
const Plain = service('test.Plain', { add: keyed([t.string]) });
const VALID = { state: t.u32, initial: () => 0, handlers: { add() {} } };

describe('stateful()', () => {
  it('names what is wrong with a contract', () => {
    for (const [methods, message] of [
      [{}, /has no method, and so no key/],
      [{ add: keyed([t.enum(1, '1')]) }, /cannot have both 1 and "1"/],
      [{ add: method([t.string], t.void) }, /test\.Bad\.add needs shardBy/],
      [
        { add: keyed([t.string]), get: keyed([t.u32]) },
        /key of test\.Bad\.get is u32, and that of test\.Bad\.add is string/,
      ],
      [{ add: keyed([t.string], t.stream(t.u8)) }, /add has references, callbacks or streams/],
      [{ add: keyed([t.string, t.callback([], t.void)]) }, /Only a readonly method may/],
    ])
      assert.throws(() => stateful(service('test.Bad', methods), VALID), message);
    assert.throws(() => stateful(VALID), /takes a contract made by service\(\)/);
  });

  it('names what is wrong with its options', () => {
    for (const [options, message] of [
      [{ table: {} }, /no option "table"/],
      [{ state: { count: t.u32 } }, /The state of test\.Plain must be a type from t/],
      [{ state: t.array(t.ref(Plain)) }, /The state of test\.Plain has references/],
      [{ initial: 0 }, /initial of test\.Plain must be a function/],
      [{ tables: t.string }, /tables of test\.Plain must be an object of types/],
      [{ tables: { log: 'string' } }, /The table log of test\.Plain must be a type/],
      [{ handlers: {} }, /lacks the method add/],
      [{ version: 1.5 }, /version of test\.Plain must be a whole number/],
      [{ migrate: () => 0 }, /migrate takes its options as an object/],
      [{ migrate: { state: 1 } }, /migrate\.state must be a function/],
      [{ migrate: { tables: { log: () => 0 } } }, /migrate\.tables has no option "log"/],
      [{ migrate: { messages: { add: 1 } } }, /migrate\.messages\.add must be a function/],
    ])
      assert.throws(() => stateful(Plain, { ...VALID, ...options }), message);
  });
});

describe('a stateful service', () => {
  it('cannot be bound', (test) => {
    assert.throws(() => newServer(test).bind(Plain, stateful(Plain, VALID)), /is stateful.*mount its module/);
  });

  it('needs a store, and the error names them', async (test) => {
    const server = newServer(test, { shards: 1 });
    server.mount(Counters.bool, new URL('./counter-handlers.ts', import.meta.url), { data: 'bool' });
    await assert.rejects(server.listen(0), /has no store.*sqlite\(.*memory\(\)/);
    assert.throws(() => createServer({ store: 'bank.db' }), /sqlite\(path\), postgres\(url\) or memory\(\)/);
  });
});
