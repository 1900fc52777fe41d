import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/harness.js';
import { keyOn, sever, startPool } from './support.js';

describe('a call that was never sent goes to another server', () => {
  it('when reconnectTimeoutMs runs out for its own', async (test) => {
    const { desk, relays } = await startPool(test, 'ab', { client: { reconnectTimeoutMs: 300 } });
    const key = await keyOn(desk, 'a');
    relays.a.cut();
    relays.a.dropping.requests = true;
    await until(() => relays.a.connections === 2);
    assert.equal(await desk.keyed(key, 1), 'b');
  });

  it('when its own refuses the credentials', async (test) => {
    const { desk, relays, fleet } = await startPool(test, 'ab');
    const key = await keyOn(desk, 'a');
    relays.a.target = await fleet.start('c', { authenticate: () => fleet.gate.then(() => assert.fail()) });
    relays.a.cut();
    await until(() => relays.a.connections === 2);
    const answer = desk.keyed(key, 1);
    fleet.gate.open();
    assert.equal(await answer, 'b');
  });

  it('in the classic dialect, when a proxy accepts for a server that is gone', async (test) => {
    const dialect = { dialect: 'classic' };
    const { desk, relays } = await startPool(test, 'ab', {
      server: { listen: dialect },
      client: { ...dialect, timeoutMs: 20_000 },
    });
    const key = await keyOn(desk, 'a');
    sever(relays.a);
    await until(() => relays.a.refused > 0);
    const answers = [];
    for (const last = relays.a.refused + 10; relays.a.refused < last; await sleep(1))
      answers.push(desk.keyed(key, answers.length));
    assert.deepEqual(new Set(await Promise.all(answers)), new Set(['b']));
  });
});
