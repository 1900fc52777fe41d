import assert from 'node:assert/strict';
import { it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { memory } from '../../lib/state.js';
import { Tally } from '../failover/tally.js';
import { newClient, newServer, until } from '../support/harness.js';
import { Cell, newCells, SECRET } from './desk.js';
import { callsTo, isProblem, newDesk } from './support.js';
import { Till } from './till.js';

it("takes Idempotency-Key for a client's idempotencyKey", async (test) => {
  const server = newServer(test, { shards: 1, store: memory(), authenticate: () => 'ada' });
  const data = { name: 'only', signals: new Int32Array(new SharedArrayBuffer(12)) };
  server.mount(Tally, new URL('../failover/tally.ts', import.meta.url), { data });
  const { address } = await server.listen('http://127.0.0.1:0');
  const { post, get } = callsTo(address, Tally.name);
  const add = (amount, key) => post('add', ['a', amount], { 'idempotency-key': key });
  const stub = (await newClient(test, address)).get(Tally);
  assert.equal(await withOptions(stub, { idempotencyKey: 'first' }).add('a', 1), 1);
  assert.equal((await add(10, 'second')).json, 11);
  assert.equal((await add(1, 'first')).json, 1);
  assert.equal(await withOptions(stub, { idempotencyKey: 'second' }).add('a', 10), 11);
  await isProblem(add(2, 'first'), 409, 'IDEMPOTENCY_CONFLICT');
  assert.equal((await get('total?0=a')).json, 11);
});

it('masks what a stateful handler throws, also when a client was the first to get it', async (test) => {
  const { server, errors } = newDesk(test, { server: { store: memory() } });
  const cells = newCells();
  server.mount(Till, new URL('./till.ts', import.meta.url), { data: cells });
  const { address } = await server.listen('http://127.0.0.1:0');
  const stub = withOptions((await newClient(test, address)).get(Till), { idempotencyKey: 'a' });
  const fail = (how) => callsTo(address, Till.name).post('fail', [how], { 'idempotency-key': 'a' });
  await assert.rejects(stub.fail('declared'), ({ cause }) => cause.message === SECRET);
  const replayed = await fail('declared');
  assert.deepEqual([replayed.status, replayed.json.name, cells[Cell.RUNS]], [422, 'SoldOut', 1]);
  assert(!replayed.text.includes(SECRET));
  for (const how of ['foreign', 'namesake']) {
    await assert.rejects(stub.fail(how), { message: SECRET });
    const { callId } = await isProblem(fail(how), 500, 'HANDLER_FAILED', /callId/, 'executed');
    await until(() => errors.some((line) => line.callId === callId));
  }
  assert.equal(errors.length, 2);
  const plain = callsTo(address).post('touch', [], { 'idempotency-key': 'a' });
  await isProblem(plain, 400, 'BAD_ARGUMENTS', /neither stateful nor idempotent/);
});
