import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import * as v from 'valibot';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod/v3';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { implement, method, service, t } from '../../lib/index.js';
import { memory } from '../../lib/state.js';
import { failsWith, newClient, newServer, serve } from '../support/harness.js';
import { handlers, Notes, schemas } from './notes.js';

const MODULE = new URL('./notes-module.ts', import.meta.url);
const mounted = (test, data) =>
  serve(test, Notes, MODULE, { mount: { data }, server: { shards: 1, store: memory() } });

async function assertChecks(notes) {
  assert.equal(await notes.save('ann', { title: ' Milk ' }, true), 'Milk');
  const refused = notes.save('ann', { title: ' ' }, true);
  const { issues } = await failsWith(
    refused,
    'BAD_ARGUMENTS',
    'not-executed',
    /argument note\.title: Too small/,
  );
  assert.deepEqual(issues, [
    { message: 'Too small: expected string to have >=1 characters', path: ['note', 'title'] },
  ]);
}

describe('schemas that come with the handlers', () => {
  it('check a bound object, which can be unbound', async (test) => {
    const implementation = implement(Notes, handlers, { schemas });
    const { stub, server } = await serve(test, Notes, implementation);
    await assertChecks(stub);
    assert.equal(server.unbind(implementation), true);
  });

  for (const form of ['object', 'function', 'stateful'])
    it(`check a mounted module: ${form}`, async (test) => assertChecks((await mounted(test, form)).stub));

  for (const balanced of [false, true])
    it(`check an object that a client has bound${balanced ? ' for several servers' : ''}`, async (test) => {
      const Back = service('test.Back', { call: method([], t.void, { context: true }) });
      const { address } = await serve(test, Back, { call: ({ peer }) => assertChecks(peer.get(Notes)) });
      const client = await newClient(test, balanced ? [address] : address);
      assert.throws(() => client.bind(Notes, handlers), /is validated/);
      client.bind(Notes, implement(Notes, handlers, { schemas }));
      await client.get(Back).call();
    });

  it('cannot be left out for a validated method', async (test) => {
    const advice = /test\.Notes\.save is validated, and its handlers came without schemas.*implement\(/;
    const server = newServer(test);
    assert.throws(() => server.bind(Notes, handlers), advice);
    assert.throws(() => server.bind(Notes, implement(Notes, handlers, { schemas: { save: [] } })), advice);
    for (const form of ['plain', 'no schemas', 'stateful without schemas'])
      await assert.rejects(mounted(test, form), advice);
    await assert.rejects(mounted(test, 'nested'), /give the schemas to that/);
  });

  it('change no signature', () => {
    const [plain, validated] = [false, true].map((validated) => method([t.string], t.void, { validated }));
    assert.equal(describeMethod(validated).json, describeMethod(plain).json);
  });

  it('are refused if they fit no method or argument', () => {
    const given = (schemas) => () => implement(Notes, handlers, { schemas });
    assert.throws(given({ safe: [] }), /has no option "safe"\. It has: save/);
    assert.throws(given({ save: z.string() }), /must be an array/);
    assert.throws(given({ save: new Array(4).fill(z.string()) }), /each of its 3 arguments/);
    assert.throws(
      given({ save: [{ type: 'string' }] }),
      /argument 0 of test.Notes.save must be a Standard Schema/,
    );
    assert.throws(() => implement(Notes, handlers, { schema: {} } as never), /has no option "schema"/);
  });

  const Echo = service('test.Echo', { echo: method([t.optional(t.nullable(t.string))], t.string) });
  for (const [title, schema, ofAbsent] of [
    ['zod', z.string().min(2), 'undefined'],
    ['zod with a default', z.string().min(2).default('none'), '"none"'],
    ['zod with a coercion', z.coerce.string().min(2), 'undefined'],
    ['zod with an async refinement', z.string().refine(async (text) => text.length > 1), 'undefined'],
    ['zod/mini', mini.string().check(mini.minLength(2)), 'undefined'],
    ['zod 3', z3.string().min(2).default('none'), '"none"'],
    ['valibot', v.pipe(v.string(), v.minLength(2)), 'undefined'],
    ['valibot with a default', v.optional(v.pipe(v.string(), v.minLength(2)), 'none'), '"none"'],
    [
      'async valibot',
      v.pipeAsync(
        v.string(),
        v.checkAsync(async (text) => text.length > 1),
      ),
      'undefined',
    ],
  ] as const)
    it(`let an argument be absent or null where the contract does: ${title}`, async (test) => {
      const echo = (value) => String(JSON.stringify(value));
      const { stub } = await serve(test, Echo, implement(Echo, { echo }, { schemas: { echo: [schema] } }));
      assert.deepEqual(
        [await stub.echo(), await stub.echo(null), await stub.echo('ab')],
        [ofAbsent, 'null', '"ab"'],
      );
      const { issues } = await failsWith(stub.echo('a'), 'BAD_ARGUMENTS', 'not-executed', /argument 0: /);
      assert.deepEqual(issues[0].path, [0]);
    });
});
