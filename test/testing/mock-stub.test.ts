import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { method, RpcError, service, t, withOptions } from '../../lib/index.js';
import { mockStub, testClient } from '../../lib/testing.js';
import { failsWith } from '../support/harness.js';
import { Account, collect, Cursor, NotFound, Users, users } from './services.js';

describe('mockStub', () => {
  it('calls a mock function with just the arguments', async (test) => {
    const name = test.mock.fn(() => 'Ada');
    assert.equal(await mockStub(Users, { name }).name('1'), 'Ada');
    assert.deepEqual(name.mock.calls[0].arguments, ['1']);
  });

  it('fails a method that was not given, by its name', async () => {
    const stub = mockStub(Users);
    await failsWith(stub.name('1'), 'UNKNOWN_METHOD', 'not-executed', /test.Users.name.*no handler for name/);
    await failsWith(collect(stub.count(1)), 'UNKNOWN_METHOD', 'not-executed', /no handler for count/);
  });

  it('makes a stream of an array or a generator', async () => {
    assert.deepEqual(await collect(mockStub(Users, { count: () => [4, 5] }).count(0)), [4, 5]);
    assert.deepEqual(await collect(await mockStub(Users, { count: users.count }).count(2)), [0, 1]);
  });

  it('works with each option of withOptions', async () => {
    const stub = mockStub(Users, { who: users.who, wait: users.wait });
    assert.equal(await withOptions(stub, { metadata: { a: '1' } }).who(), '{"metadata":{"a":"1"}}');
    await assert.rejects(withOptions(stub, { timeoutMs: 5 }).wait(), { code: 'TIMEOUT' });
    await failsWith(withOptions(stub, { signal: AbortSignal.abort() }).wait(), 'CANCELLED', 'not-executed');
    const bank = mockStub(Account, { deposit: () => 9 });
    assert.equal(await withOptions(bank, { idempotencyKey: 'k' }).deposit('ada', 1), 9);
  });

  it('fails a call with the code and the outcome of an RpcError, and keeps a declared class', async () => {
    const overloaded = new RpcError('OVERLOADED', 'not-executed', 'busy');
    const stub = mockStub(Users, { name: users.name, echo: () => Promise.reject(overloaded) });
    await failsWith(stub.echo([]), 'OVERLOADED', 'not-executed', /busy/);
    await assert.rejects(stub.name('nobody'), NotFound);
  });

  it('refuses a result that no server could give', () =>
    failsWith(mockStub(Users, { name() {} }).name('1'), 'BAD_REPLY', 'executed'));

  it('sees a handler that is replaced later', async (test) => {
    const handlers = { name: () => 'first' };
    const stub = mockStub(Users, handlers);
    assert.equal(await stub.name('1'), 'first');
    test.mock.method(handlers, 'name', () => 'second');
    assert.equal(await stub.name('1'), 'second');
  });

  it('can be passed as a reference', async () => {
    const Reader = service('test.Reader', { read: method([t.ref(() => Cursor)], t.i32) });
    const reader = testClient(Reader, { read: (cursor) => cursor.next() });
    assert.equal(await reader.read(mockStub(Cursor, { next: () => 3 })), 3);
  });

  it('says what is wrong with its arguments', () => {
    assert.throws(() => mockStub({}), /takes a contract/);
    assert.throws(() => mockStub(Users, () => users), /takes an object second/);
  });
});
