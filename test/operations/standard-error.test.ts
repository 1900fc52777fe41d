import assert from 'node:assert/strict';
import { it } from 'node:test';
import { format } from 'node:util';
import { standardErrorLogger } from '../../lib/server/standard-error.js';
import { failsWith } from '../support/harness.js';
import { startLab } from '../support/lab.js';

function captured(test) {
  const entries = [];
  test.mock.method(console, 'error', (...args) => entries.push(format(...args)));
  return entries;
}

it("prints a shard's death with its stack, and nothing else, when there is no logger", async (test) => {
  const entries = captured(test);
  const { lab } = await startLab(test, 'mount');
  await assert.rejects(lab.fail('builtIn'), RangeError);
  await failsWith(lab.die('timer'), 'SHARD_CRASHED', 'executed');
  assert.equal(entries.length, 1);
  assert.match(entries[0], /^shardrpc: shard 0 died.*thrown from a timer\n {2}at .*lab-handlers/);
});

it('bounds each kind of entry apart, and says how many it left out', (test) => {
  const entries = captured(test);
  const timers = [];
  const logger = standardErrorLogger({ after: (_delayMs, task) => timers.push(task) }, 'app');
  for (let count = 0; count < 1000; count++) logger.error({ callId: count }, 'a call failed');
  logger.warn({}, 'a stranger came');
  logger.error({ shard: 0 }, 'a shard died');
  assert.deepEqual([entries.length, entries.at(-1)], [12, 'app: a shard died']);
  for (const endWindow of timers.splice(0)) endWindow();
  logger.error({ callId: 0 }, 'a call failed');
  assert.deepEqual(entries.slice(12), ['app: left out 990 in the last minute', 'app: a call failed']);
});

it("keeps an entry short, and lets no error's text pass for an entry", (test) => {
  const entries = captured(test);
  const err = new Error('x'.repeat(1e6), { cause: new Error('%s\napp: forged\u001b[2J') });
  standardErrorLogger({ after() {} }, 'app').error({ err }, err.message);
  assert(entries[0].length < 10_000);
  assert.match(entries[0], /\n {2}caused by Error: %s app: forged \[2J\n/);
});
