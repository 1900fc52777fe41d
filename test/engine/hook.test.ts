import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Context } from '../../lib/dispatch/context.js';
import { FailureError } from '../../lib/dispatch/failure-error.js';
import { Handler } from '../../lib/dispatch/handler.js';
import { method, service, t } from '../../lib/index.js';
import { noAsyncContexts } from '../../lib/session/async-context.js';
import { nodeClock } from '../../lib/transport/node-clock.js';
import { gate } from '../support/harness.js';

const Job = service('test.Job', { run: method([], t.void) });

function run(interceptor, implementation, wrapper) {
  const handler = new Handler(Job, 'run', implementation, {
    name: 'job',
    shards: 0,
    interceptors: [interceptor],
  });
  const settings = { clock: nodeClock, asyncContexts: noAsyncContexts };
  const caller = { idPrefixOf: () => '' };
  return handler.run([], new Context(settings, { deadline: Infinity }, {}, caller), wrapper);
}

it("lets an interceptor try again after a hook's refusal, which stays the call's failure", async () => {
  const failure = { code: 'NOT_OWNER', outcome: 'not-executed', detail: 'elsewhere' };
  const refuse = () => {
    throw new FailureError(failure);
  };
  const retry = (_call, next) => next().catch((error) => (assert.equal(error.code, 'NOT_OWNER'), next()));
  await assert.rejects(run(retry, assert.fail, refuse), (error) => error.failure.code === 'NOT_OWNER');
});

it('never starts a handler that a hook kept waiting until an interceptor had refused the call', async () => {
  const turn = gate();
  let late;
  let runs = 0;
  const giveUp = (_call, next) => {
    late = next();
    throw new Error('too slow');
  };
  const call = run(
    giveUp,
    () => runs++,
    (start) => turn.then(start),
  );
  await assert.rejects(call, (error) => error instanceof FailureError && error.cause.message === 'too slow');
  turn.open();
  await assert.rejects(late, /ended before its handler/);
  assert.equal(runs, 0);
});
