import assert from 'node:assert/strict';
import { it } from 'node:test';
import { inspect } from 'node:util';
import { callIdOf, createServer, withOptions } from '../../lib/index.js';
import { failsWith, newClient, scratchFolder, serve, until } from '../support/harness.js';
import { PLACES } from '../support/lab.js';
import handlers from './shop-handlers.js';
import { OutOfStock, SECRET, Shop, Stock } from './shop.js';
import { recordingLogger } from './support.js';

const MODULE = new URL('./shop-handlers.ts', import.meta.url);
const GUARD = new URL('./shop-guard.ts', import.meta.url);

const rejectionOf = (call) => call.then(assert.fail, (error) => error);
const shown = (error) => inspect(error, { depth: null, showHidden: true });

async function drain(stream) {
  for await (const item of stream) assert.equal(item.state, 'paid');
}

async function openShop(test, place, options) {
  const reports = [];
  const logger = recordingLogger();
  const onError = (error, call) => reports.push({ error, call });
  const server = { shards: 1, interceptors: [GUARD], onError, logger, ...options };
  const served = await serve(test, Shop, place === 'mount' ? MODULE : handlers, { server });
  /** Makes a call that fails, and returns what its caller and `onError` got. */
  const failure = async (call) => {
    const seen = await rejectionOf(call);
    await until(() => reports.length > 0);
    assert.equal(reports.length, 1);
    return { seen, ...reports.pop() };
  };
  return { ...served, reports, logger, failure };
}

for (const place of PLACES) {
  it(`on ${place} shows onError each error with its stack and its call`, async (test) => {
    const { server, stub, failure } = await openShop(test, place, { authenticate: () => ({ name: 'ann' }) });
    const { seen, error, call } = await failure(withOptions(stub, { metadata: { a: 'b' } }).idOfCall());
    assert.equal(seen.message, error.message);
    assert.deepEqual(call, {
      service: 'test.Shop',
      method: 'idOfCall',
      object: 'test.Shop',
      callId: error.message,
      shard: place === 'mount' ? 0 : undefined,
      principal: { name: 'ann' },
      metadata: { a: 'b' },
      declared: false,
    });
    for (const how of ['database', 'later', 'huge', 'uncloneable']) {
      const { seen, error } = await failure(stub.fail(how));
      assert.deepEqual([seen.constraint, error.constraint], [SECRET, SECRET]);
      assert.match(error.stack, /failInShop/);
    }
    const declared = await failure(stub.fail('declared'));
    assert(declared.error instanceof OutOfStock && declared.call.declared);
    assert.match(declared.error.cause.stack, /failInShop/);
    assert.equal((await failure(stub.fail('text'))).error, SECRET);
    assert.equal((await failure(stub.fail('result'))).error.code, 'BAD_REPLY');

    const streamed = await failure(drain(stub.failStream('database')));
    assert.deepEqual([streamed.call.method, streamed.error.constraint], ['failStream', SECRET]);

    const { address } = await server.listen(0, { dialect: 'classic', allowUnauthenticated: true });
    const classic = await newClient(test, address, { dialect: 'classic' });
    assert.match((await failure(classic.get(Shop).failClassic())).error.stack, /failInShop/);
    await classic.close();
  });

  it(`on ${place} lets no undeclared error's text reach a caller`, async (test) => {
    const { stub, failure, reports, logger } = await openShop(test, place, { exposeErrors: 'declared' });
    const guarded = withOptions(stub, { metadata: { folder: scratchFolder(test) } });
    const ways = [
      ...['database', 'later', 'text', 'rpc', 'namesake'].map((how) => [
        () => stub.fail(how),
        'HANDLER_FAILED',
      ]),
      [() => stub.fail('result'), 'BAD_REPLY'],
      [() => stub.fail('getter'), 'BAD_REPLY'],
      [() => drain(stub.failStream('database')), 'HANDLER_FAILED'],
      [() => drain(stub.failStream('getter')), 'BAD_REPLY'],
      [() => stub.take('a'), 'BAD_ARGUMENTS', 'not-executed'],
      [() => stub.fail('guard'), 'HANDLER_FAILED', 'not-executed'],
      [() => guarded.fail('inner call'), 'UNAVAILABLE', 'not-executed'],
    ];
    for (const [make, code, outcome = 'executed'] of ways) {
      const { seen, error, call } = await failure(make());
      assert.deepEqual([seen.code, seen.outcome], [code, outcome]);
      assert(!shown(seen).includes(SECRET), shown(seen));
      assert(seen.message.endsWith(call.callId), seen.message);
      if (call.method !== 'failStream') assert.equal(callIdOf(seen), call.callId);
      assert(shown(error).includes(SECRET), shown(error));
    }

    const { seen } = await failure(stub.fail('declared'));
    assert(seen instanceof OutOfStock && seen.first instanceof OutOfStock);
    assert.deepEqual([seen.message, seen.sku], ['none left', 7]);
    assert(!shown(seen).includes(SECRET), shown(seen));

    await failsWith(stub.fail('deny'), 'PERMISSION_DENIED', 'not-executed', /only for staff/);
    assert.deepEqual(reports, []);

    if (place === 'bind') return;
    assert(!shown(await failsWith(stub.fail('die'), 'SHARD_CRASHED', 'executed')).includes(SECRET));
    assert(logger.errors[0].includes(SECRET));
  });
}

it('knows the declared classes of a plain export, and without onError logs what it withholds', async (test) => {
  const logger = recordingLogger();
  const { stub } = await serve(test, Stock, MODULE, {
    server: { shards: 1, exposeErrors: 'declared', logger },
  });
  await assert.rejects(stub.fail('declared'), OutOfStock);
  const { message } = await failsWith(stub.fail('database'), 'HANDLER_FAILED', 'executed');
  await until(() => logger.errors.length > 0);
  const id = message.split(' ').at(-1);
  assert.deepEqual(logger.errors, [
    `test.Stock.fail failed in the call ${id}: duplicate key violates ${SECRET}`,
  ]);
});

it('is not harmed by an onError that throws, rejects or changes the error', async (test) => {
  const { stub, logger } = await openShop(test, 'bind', {
    onError(error) {
      if (error === SECRET) return Promise.reject(new Error('rejected'));
      error.message = 'changed';
      throw new Error('thrown');
    },
  });
  await assert.rejects(stub.fail('database'), /duplicate key/);
  await failsWith(stub.fail('text'), 'HANDLER_FAILED', 'executed');
  assert.deepEqual(logger.errors, ['onError threw: thrown', 'onError threw: rejected']);
});

it('refuses wrong options', () => {
  assert.throws(() => createServer({ exposeErrors: 'none' }), /exposeErrors must be "all" or "declared"/);
  assert.throws(() => createServer({ onError: 'log' }), /onError must be a function/);
});
