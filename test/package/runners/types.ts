/** It is only compiled. */
import { mock } from 'node:test';
import { jest } from '@jest/globals';
import { implement, type Stream, type Stub, withOptions } from 'shardrpc';
import { mockStub, testClient, testServerOf } from 'shardrpc/testing';
import { expectTypeOf, vi } from 'vitest';
import account from './bank/account.js';
import { Account } from './bank/contract.js';
import { Signup, Users } from './contract.js';
import signup from './signup.js';

const users = mockStub(Users, { email: (id) => id.toUpperCase(), all: () => ['ada'] });
expectTypeOf(users).toEqualTypeOf<Stub<typeof Users>>();
expectTypeOf(withOptions(users, { timeoutMs: 1 })).toEqualTypeOf(users);
expectTypeOf(await users.all()).toEqualTypeOf<Stream<string>>();
mockStub(Users);
mockStub(Users, {
  async *all() {
    yield 'ada';
  },
});
mockStub(Users, { email: vi.fn(), all: vi.fn(() => ['ada']) });
mockStub(Users, { email: vi.fn().mockResolvedValue('a') });
mockStub(Users, { email: jest.fn(), all: jest.fn(() => ['ada']) });
mockStub(Users, { email: mock.fn(), all: mock.fn(() => ['ada']) });
mockStub(Signup, { welcome: ({ metadata }) => void metadata.tenant.length });
// @ts-expect-error No such method.
mockStub(Users, { mail: () => '' });
// @ts-expect-error A wrong result.
mockStub(Users, { email: vi.fn(() => 1) });
// @ts-expect-error The same from jest.
mockStub(Users, { email: jest.fn(() => 1) });
// @ts-expect-error The same from node:test.
mockStub(Users, { email: mock.fn(() => 1) });
// @ts-expect-error A wrong item.
mockStub(Users, { all: () => [1] });
// @ts-expect-error A wrong argument.
await users.email(1);

expectTypeOf(testClient(Account, account)).toEqualTypeOf<Stub<typeof Account>>();
expectTypeOf(testServerOf(users).get(Signup)).toEqualTypeOf<Stub<typeof Signup>>();
testClient(Users, { email: (id) => id.toUpperCase(), all: () => [] });
testClient(Users, ({ data }) => ({ email: (id) => id + data.domain, all: () => [] }), {
  data: { domain: '' },
});
testClient(Account, async () => account, { services: [users, signup] });
testClient(
  Signup,
  implement(Signup, async () => ({ welcome() {} })),
  { services: { users, account }, interceptors: [(call, next) => call.method && next()] },
);
// @ts-expect-error A method is missing.
testClient(Users, { email: () => '' });
// @ts-expect-error The handlers of another contract.
testClient(Users, account);
