import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { Decimal } from 'decimal.js';
import { connect } from 'shardrpc';
import { until } from '../support/harness.js';
import { CLI } from './lock-support.js';
import { project, ROOT } from './sources-support.js';
import { FILES } from './team-fixture.js';

describe("a team's project with only marks added", () => {
  const folder = project(FILES);
  const run = (...args) => promisify(execFile)(process.execPath, args, { cwd: folder });
  const gen = (...flags) =>
    run(CLI, 'gen', 'src', '--out', 'gen', '--openapi', '--fbs', '--package', 'shop-client', ...flags);
  const read = (path) => readFileSync(join(folder, 'gen', path), 'utf8');
  let generated, server, client, base, shop;

  async function post(path, args, more = {}) {
    const headers = { 'content-type': 'application/json', connection: 'close', ...more };
    const response = await fetch(`${base}/${path}`, { method: 'POST', headers, body: JSON.stringify(args) });
    return { status: response.status, body: await response.json() };
  }

  before(async () => {
    generated = await gen();
    const flags = [
      '--listen',
      '127.0.0.1:0',
      '--listen',
      'http://127.0.0.1:0',
      '--store',
      'shop.db',
      '--shards',
      '2',
    ];
    server = spawn(process.execPath, [CLI, 'serve', 'gen', ...flags], {
      cwd: folder,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    let output = '';
    server.stdout.on('data', (text) => (output += text));
    await until(() => /at http\S+\n/.test(output) || server.exitCode !== null, 120_000);
    const addresses = output.match(/(?<= at )\S+/g);
    base = addresses[1].replace(/\/$/, '');
    client = await connect(addresses[0]);
    shop = await import(pathToFileURL(join(folder, 'gen/package/index.js')).href);
  });
  after(async () => {
    await client?.close();
    if (server?.kill()) await once(server, 'close');
  });

  test('generates without a warning, and the same again', async () => {
    assert.equal(generated.stderr, '');
    assert.equal((await gen('--check')).stderr, '');
  });

  test('passes tsc --strict, with its brands and its names', async () => {
    const { stdout } = await run(join(ROOT, 'node_modules/typescript/bin/tsc'), '--strict').catch(
      (error) => error,
    );
    assert.equal(stdout, '');
  });

  test('gives a handler what its schema makes of the input', async () => {
    const users = shop.getUsersService(client);
    const { id, ...user } = await users.create({
      email: 'ANN@example.com',
      name: 'Ann',
      bornAt: new Date(5),
    });
    assert.deepEqual(user, { email: 'ann@example.com', name: 'Ann', role: 'member', bornAt: new Date(5) });
    assert.equal((await users.find({ id })).data.name, 'Ann');
    assert.deepEqual(await users.find({ email: 'nobody' }), { data: null, error: 'not found' });
    assert.deepEqual([await users.count(), await users.count({ text: 'Bob' })], [1, 0]);
  });

  test("refuses what breaks a schema's rules before the handler starts, with zod and with valibot", async () => {
    const users = shop.getUsersService(client);
    const count = await users.count();
    const error = await users
      .create({ email: 'no', name: 'Al', address: { city: 'x', zip: '1' } })
      .catch((each) => each);
    assert.deepEqual([error.code, error.outcome], ['BAD_ARGUMENTS', 'not-executed']);
    assert.deepEqual(
      error.issues.map(({ path }) => path.join('.')),
      ['input.email', 'input.address.zip'],
    );
    await assert.rejects(users.count({ text: 'a' }), { code: 'BAD_ARGUMENTS', outcome: 'not-executed' });
    assert.equal(await users.count(), count);
  });

  test('serves the instance that NestJS makes, with DTO classes, Decimal and JSON', async () => {
    const orders = shop.getOrdersService(client);
    const meta = { tags: ['x'.repeat(200_000)], gift: null };
    const order = await orders.create({
      id: 'o1',
      lines: [{ price: new Decimal('0.1'), quantity: 3 }],
      meta,
    });
    assert.deepEqual(order, {
      id: 'o1',
      total: new Decimal('0.3'),
      meta,
      status: 'OPEN',
      placedAt: new Date(0),
      note: 'initialised',
    });
    assert.deepEqual([await orders.totalOf('o1'), await orders.totalOf('o2')], [new Decimal('0.3'), 'none']);
    assert.equal(JSON.parse(read('package/package.json')).peerDependencies['decimal.js'][0], '^');
  });

  test('keeps state, rows and messages for a class and for functions', async () => {
    const wallet = shop.getWallet(client);
    await assert.rejects(wallet.deposit('ann', -1), { code: 'BAD_ARGUMENTS', outcome: 'not-executed' });
    await wallet.deposit('ann', 10);
    await wallet.pay('ann', 'bob', 4);
    await until(async () => (await wallet.statement('bob')).balance === 4);
    assert.deepEqual(await wallet.statement('ann'), { balance: 6, amounts: [10] });
    await assert.rejects(wallet.credit('bob', 1), { code: 'UNKNOWN_METHOD' });
    const visits = shop.getVisits(client);
    assert.deepEqual([await visits.visit('/'), await visits.visit('/')], [1, 2]);
  });

  test('takes a marked error for a declared one, and records it under an idempotency key', async () => {
    const pay = () => post('shop.Wallet/pay', ['cy', 'bob', 5], { 'idempotency-key': 'first' });
    const { status, body } = await pay();
    assert.deepEqual([status, body.name, body.properties], [422, 'Overdrawn', { balance: 0 }]);
    await shop.getWallet(client).deposit('cy', 5);
    assert.equal((await pay()).status, 422);
  });

  test('is called over HTTP', async () => {
    const dto = { id: 'o3', lines: [{ price: '2.50', quantity: 2 }], meta: [1, { a: null }] };
    const { body: order } = await post('shop.Orders.OrdersService/create', [dto]);
    assert.deepEqual([order.total, order.meta], ['5', dto.meta]);
    const refused = await post('shop.Users.UsersService/create', {
      input: { email: 'a@example.com', name: 'A' },
    });
    assert.deepEqual([refused.status, refused.body.issues[0].path], [400, ['input', 'name']]);
    const found = await post('shop.Users.UsersService/find', { where: { email: 'nobody' } });
    assert.deepEqual(found.body, { data: null, error: 'not found' });
  });

  test("has the schemas' constraints in its OpenAPI documents, and no internal method", async () => {
    const served = await (await fetch(`${base}/openapi.json`, { headers: { connection: 'close' } })).text();
    for (const document of [served, read('shop.Users/openapi.json')])
      assert.match(document, /"maxLength": ?40/);
    assert.doesNotMatch(served + read('shop.Wallet/schema.fbs'), /credit/i);
  });
});
