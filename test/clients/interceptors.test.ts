import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { createServer, outcomeOf, release, RpcError, withOptions } from '../../lib/index.js';
import { Lab, QuotaError } from '../fixtures/lab.js';
import zooHandlers from '../fixtures/zoo-handlers.js';
import { Zoo } from '../fixtures/zoo.js';
import { failsWith, newServer, serve, until } from '../support/harness.js';
import { LAB_MODULE, PLACES, startLab } from '../support/lab.js';

const STEERED = new URL('./steered-interceptor.ts', import.meta.url);
const ZOO_MODULE = new URL('../fixtures/zoo-handlers.ts', import.meta.url);
const acting = (stub, act, options) => withOptions(stub, { metadata: { act }, ...options });
const quota = (outcome) => (error) => error instanceof QuotaError && outcomeOf(error) === outcome;
const emptied = (...sides) =>
  until(() => sides.every((side) => Object.values(side.stats().references).every((count) => count === 0)));

for (const place of PLACES) {
  it(`a server's interceptor on ${place}`, async (test) => {
    const { lab, cells } = await startLab(test, place, { server: { interceptors: [STEERED] } });

    await test.test('sees the call, and changes its arguments, result or error', async () => {
      const message = JSON.stringify(['test.Lab', 'inc', 'test.Lab', [1], place === 'mount' ? 0 : null]);
      await assert.rejects(acting(lab, 'describe').inc(1), (error) => error.message.includes(message));
      assert.equal(await acting(lab, 'change').inc(2), -21);
      assert.equal(await acting(lab, 'recover').fail('listed'), 7);
      assert.equal((await acting(lab, 'nothing').seen()).metadata.act, 'nothing');
      await assert.rejects(lab.fail('listed'), quota('executed'));
    });

    await test.test('refuses or answers a call without its handler', async () => {
      await assert.rejects(acting(lab, 'refuse').count(1), quota('not-executed'));
      await failsWith(acting(lab, 'deny').count(1), 'UNAUTHENTICATED', 'not-executed', /who are you/);
      assert.equal(await acting(lab, 'answer').count(1), 99);
      assert.equal(cells[1], 0);
      await assert.rejects(acting(lab, 'regret').count(1), quota('executed'));
    });

    await test.test('cannot run a handler twice, or after its call has ended', async () => {
      await assert.rejects(acting(lab, 'twice').count(2), (error) => outcomeOf(error) === 'executed');
      await acting(lab, 'keep').count(2);
      await assert.rejects(acting(lab, 'useKept').count(2), /after the call had ended/);
      const controller = new AbortController();
      const waiting = acting(lab, 'outwait', { signal: controller.signal }).count(2);
      await lab.where('any');
      controller.abort();
      await failsWith(waiting, 'CANCELLED', 'unknown');
      await failsWith(acting(lab, 'outwaited').count(2), 'CANCELLED', 'not-executed');
      assert.equal(cells[2], 1);
    });

    await test.test('may leave a failing next() unawaited', async () => {
      assert.equal(await acting(lab, 'forget').fail('later'), 0);
      assert.equal(await lab.inc(1), 2);
    });
  });

  it(`interceptors on ${place} see calls on references, and a refusal leaks none`, async (test) => {
    const seen = [];
    const note = (call, next) => (seen.push(`${call.service}.${call.method} ${call.object}`), next());
    const {
      stub: zoo,
      server,
      client,
    } = await serve(test, Zoo, place === 'bind' ? zooHandlers : ZOO_MODULE, {
      server: { shards: 1, interceptors: [STEERED] },
      client: { interceptors: [note] },
    });
    const rex = await zoo.adopt('Rex');
    await assert.rejects(acting(rex, 'describe').name(), /"test.Animal","name",null/);
    release(rex);
    let sum = 0;
    for await (const n of zoo.count(100)) sum += n;
    assert.equal(sum, 4950);
    assert.deepEqual(seen, [
      'test.Zoo.adopt test.Zoo',
      'test.Animal.name undefined',
      'test.Zoo.count test.Zoo',
    ]);
    await failsWith(
      acting(zoo, 'deny').ask(() => 1, 1),
      'UNAUTHENTICATED',
      'not-executed',
    );
    await assert.rejects(
      acting(zoo, 'refuse').ask(() => 1, 1),
      (error) => outcomeOf(error) === 'not-executed',
    );
    await emptied(server, client);
  });
}

it('runs interceptors with the first outermost, and keeps the order of calls', async (test) => {
  const log = [];
  const named = (name) => async (_, next) => {
    log.push(`>${name}`);
    const result = await next();
    log.push(`<${name}`);
    return result;
  };
  const { lab } = await startLab(test, 'bind', {
    client: { interceptors: [named('a'), named('b')] },
    server: { interceptors: [named('c'), STEERED, named('d')] },
  });
  await lab.inc(1);
  assert.equal(log.join(' '), '>a >b >c >d <d <c <b <a');
  const sums = Array.from({ length: 100 }, (_, n) => n + 1);
  assert.deepEqual(await Promise.all(sums.map(() => lab.count(1))), sums);
});

describe("a server's interceptors are checked:", () => {
  it('a function cannot go with mount', (test) => {
    const server = newServer(test, { interceptors: [(_, next) => next()] });
    assert.throws(() => server.mount(Lab, LAB_MODULE), /A function cannot go to a shard/);
    assert.throws(() => createServer({ interceptors: ['./relative.js'] }), /URL or an absolute path/);
    assert.throws(() => createServer({ interceptors: STEERED }), /must be an array/);
  });

  it('a module that does not load fails listen', async (test) => {
    for (const [module, why] of [
      ['./missing.ts', /Cannot load the interceptor .*missing/],
      ['./till.ts', /default export is not a function/],
    ]) {
      const server = newServer(test, { interceptors: [new URL(module, import.meta.url)] });
      server.mount(Lab, LAB_MODULE);
      await assert.rejects(server.listen(0), why);
    }
  });
});

describe("a client's interceptor", () => {
  const start = (test, interceptor) => startLab(test, 'bind', { client: { interceptors: [interceptor] } });

  it('changes arguments, metadata and results, for that call alone', async (test) => {
    const { lab } = await start(test, async (call, next) => {
      call.metadata.trail += '!';
      if (call.method !== 'inc') return next();
      call.args = [call.args[0] * 10];
      return -(await next());
    });
    assert.equal(await lab.inc(2), -21);
    const tagged = withOptions(lab, { metadata: { trail: 'a' } });
    for (let n = 0; n < 2; n++) assert.equal((await tagged.seen()).metadata.trail, 'a!');
  });

  it('cannot pass off a Map or a promise as no metadata', async (test) => {
    const wrong = [new Map([['user', 'ada']]), Promise.resolve({ user: 'ada' })];
    const { lab } = await start(test, (call, next) => ((call.metadata = wrong[call.args[0]]), next()));
    for (const at of [0, 1]) await assert.rejects(lab.inc(at), { name: 'TypeError', message: /metadata/ });
  });

  it('throws its own errors, with an outcome that is true of the call', async (test) => {
    const { lab, cells } = await start(test, async ({ args: [cell] }, next) => {
      if (cell > 2) await next();
      throw cell % 2 === 1 ? new QuotaError(1) : new RpcError('OVERLOADED', 'unknown', 'slow down');
    });
    await assert.rejects(lab.count(1), quota('not-executed'));
    await failsWith(lab.count(2), 'OVERLOADED', 'not-executed');
    await assert.rejects(lab.count(3), quota('executed'));
    await failsWith(lab.count(4), 'OVERLOADED', 'executed');
    assert.deepEqual([...cells.slice(1, 5)], [0, 0, 1, 1]);
  });

  it('makes another call with each next(), but none after the call has ended', async (test) => {
    let kept;
    const { lab, cells } = await start(test, async (_, next) => (await (kept = next)(), next()));
    assert.equal(await lab.count(1), 2);
    await assert.rejects(kept(), /after the call had ended/);
    assert.equal(cells[1], 2);
  });
});
