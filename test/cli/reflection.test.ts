import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Reflection } from '../../lib/contract/reflection.js';
import { method, service, t } from '../../lib/index.js';
import { failsWith, serve } from '../support/harness.js';

const Item = service('demo.Item', { size: method([], t.u32) });
const Shelf = service('demo.Shelf', { take: method([], t.ref(Item)) });
const shelf = { take: () => ({ size: () => 1 }) };

it('lists what is bound at that moment, and each contract once', async (test) => {
  const { server, client } = await serve(test, Shelf, shelf);
  server.bind(Shelf, shelf, { name: 'top' });
  server.bind(Shelf, shelf, { name: 'bottom' });
  server.unbind('top');
  const { objects, contracts } = await client.get(Reflection).list();
  assert.deepEqual(
    objects,
    ['demo.Shelf', 'bottom'].map((name) => ({ name, contract: 0, mounted: false })),
  );
  assert.deepEqual(
    contracts.map(({ name }) => name),
    ['demo.Shelf', 'demo.Item'],
  );
});

it('can be turned off', async (test) => {
  const { client } = await serve(test, Shelf, shelf, { server: { reflection: false } });
  await failsWith(client.get(Reflection).list(), 'UNKNOWN_METHOD', 'not-executed');
});
