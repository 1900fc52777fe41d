import assert from 'node:assert/strict';
import { it } from 'node:test';
import { z } from 'zod';
import { implement, method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { mockStub, testClient } from '../../lib/testing.js';
import { failsWith } from '../support/harness.js';

const Name = z.string().trim().min(2);
const serviceOf = (type) =>
  service('test.Greeter', { greet: method([t.string, type], t.string, { shardBy: 0 }) });
const Greeter = serviceOf(t.string);
const handlers = { greet: (key, name) => `Hello, ${name}` };
const schemas = { greet: [undefined, Name] };
const state = { state: t.bool, initial: () => false };

for (const [form, open] of Object.entries({
  'implement()': () => testClient(Greeter, implement(Greeter, handlers, { schemas })),
  'implement() with a function': () =>
    testClient(
      Greeter,
      implement(Greeter, async () => handlers, { schemas }),
    ),
  'stateful()': () => testClient(Greeter, stateful(Greeter, { ...state, handlers, schemas })),
  't.schema': () => testClient(serviceOf(t.schema(Name)), handlers),
  't.schema in a mock': () => mockStub(serviceOf(t.schema(Name)), handlers),
})) {
  it(`the rules of ${form} hold as on a server`, async () => {
    const greeter = open();
    assert.equal(await greeter.greet('k', ' Ada '), 'Hello, Ada');
    const { issues } = await failsWith(greeter.greet('k', 'A'), 'BAD_ARGUMENTS', 'not-executed');
    assert.equal(issues.length, 1);
  });
}

it('a mock needs no schemas for a validated method, as a generated contract has, and gets the input', async () => {
  const Validated = service('test.Greeter', {
    greet: method([t.string, t.string], t.string, { validated: true }),
  });
  assert.equal(await mockStub(Validated, handlers).greet('k', ' A'), 'Hello,  A');
});
