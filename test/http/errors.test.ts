import assert from 'node:assert/strict';
import { it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { OutOfStock, SECRET as ROW, Stock } from '../operations/shop.js';
import { newClient, until } from '../support/harness.js';
import { Cell, Desk, SECRET } from './desk.js';
import { begin, callsTo, newDesk, finish, isProblem, linesOf, onEachBackend } from './support.js';

/** Asserts that the problem hides the secret, and that one line of the log has it under the same id. */
async function isLoggedOnce({ errors, post }, problem, reason = SECRET) {
  assert(!JSON.stringify(problem).includes(reason));
  assert.match(problem.callId, /\w/);
  await until(() => errors.some(({ callId }) => callId === problem.callId), 5000);
  // Whatever else the failure logs comes before the answer to a later call.
  await post('touch');
  const logged = errors.splice(0).filter(({ callId }) => callId !== undefined);
  assert.deepEqual(
    logged.map(({ callId }) => callId),
    [problem.callId],
  );
  assert(`${logged[0].message} ${logged[0].err?.stack ?? logged[0].err}`.includes(reason), logged[0].message);
}

onEachBackend((start) => {
  for (const place of ['bind', 'mount', 'mount without implement'])
    it(`on ${place}`, async (test) => {
      const desk = await start(test, { place });
      const { post, errors } = desk;
      const lastOfStream = async (how) => linesOf((await post('count', [2, 1, how])).text)[2].error;

      await test.test('a declared error has its name and properties, and no foreign cause', async () => {
        const problem = await isProblem(
          post('fail', ['declared']),
          422,
          'HANDLER_FAILED',
          /^none left$/,
          'executed',
        );
        for (const each of [problem, await lastOfStream('declared')]) {
          assert.deepEqual(
            [each.status, each.name, each.properties.sku],
            [422, 'SoldOut', String(2n ** 60n)],
          );
          assert(!JSON.stringify(each).includes(SECRET));
        }
        assert.equal((await post('fail', ['cycle'])).json.name, 'SoldOut');
        assert.deepEqual(errors, []);
      });

      for (const how of ['foreign', 'text', 'namesake'])
        await test.test(`any other is masked, and logged once: ${how}`, async () => {
          const problem = await isProblem(post('fail', [how]), 500, 'HANDLER_FAILED', /callId/, 'executed');
          assert.deepEqual([problem.name, problem.properties], [undefined, undefined]);
          await isLoggedOnce(desk, problem);
          await isLoggedOnce(desk, await lastOfStream(how));
        });

      await test.test('so is a result that does not fit', async () => {
        await isLoggedOnce(
          desk,
          await isProblem(post('fail', ['result']), 500, 'BAD_REPLY', /callId/, 'executed'),
          'Date',
        );
      });
    });

  it("shows any error with exposeErrors: 'all'", async (test) => {
    const { post } = await start(test, { server: { exposeErrors: 'all' } });
    const problem = await isProblem(
      post('fail', ['foreign']),
      500,
      'HANDLER_FAILED',
      /users_email/,
      'executed',
    );
    assert.deepEqual([problem.name, problem.properties], ['TypeError', { table: SECRET }]);
    assert.equal(linesOf((await post('count', [0, 1, 'foreign'])).text)[0].error.detail, SECRET);
    assert.equal((await post('fail', ['declared'])).status, 422);
  });

  it('masks nothing for a WebSocket client of the same port', async (test) => {
    const { address, post } = await start(test);
    assert(!(await post('fail', ['foreign'])).text.includes(SECRET));
    await assert.rejects((await newClient(test, address)).get(Desk).fail('foreign'), { message: SECRET });
  });

  it('gives a masked error to onError in place of the log', async (test) => {
    const seen = [];
    const onError = (error, { callId }) => seen.push([error.message, callId]);
    const { post, errors } = await start(test, { server: { onError } });
    const { callId } = (await post('fail', ['foreign'])).json;
    await until(() => seen.length > 0);
    assert.deepEqual([seen, errors], [[[SECRET, callId]], []]);
  });

  it('tells of a shard that dies in a call or in a stream', async (test) => {
    const desk = await start(test, { place: 'mount' });
    await isProblem(desk.post('fail', ['die']), 500, 'SHARD_CRASHED', /callId/, 'executed');
    const response = await begin(desk.url('count'), { method: 'POST', body: [1, 1, 'later die'] });
    await until(() => response.readableLength > 0);
    desk.set(Cell.RELEASED);
    const [first, { error }, ...rest] = linesOf((await finish(response)).text);
    assert.deepEqual([first, rest], [{ item: '0' }, []]);
    assert.match(error.code, /SHARD_CRASHED|OBJECT_GONE/);
    await desk.isEmpty();
  });
});

it('tells the declared errors of a module whose contract a shard need not import', async (test) => {
  const { server } = newDesk(test);
  // The handler module loads the one, and the shard knows the errors of the other only by their names.
  const Unseen = service('test.Unseen', { fail: method([t.string], t.void) }, { errors: [OutOfStock] });
  for (const contract of [Stock, Unseen])
    server.mount(contract, new URL('../operations/shop-handlers.ts', import.meta.url));
  const { address } = await server.listen('http://127.0.0.1:0');
  for (const [{ name }, foreign] of [
    [Stock, ['database', 'namesake']],
    [Unseen, ['database', 'rpc']],
  ]) {
    const { post } = callsTo(address, name);
    const { json, text } = await post('fail', ['declared']);
    assert.deepEqual(
      [json.status, json.name, json.properties.sku, text.includes(ROW)],
      [422, 'OutOfStock', 7, false],
    );
    for (const how of foreign)
      await isProblem(post('fail', [how]), 500, 'HANDLER_FAILED', /callId/, 'executed');
  }
});
