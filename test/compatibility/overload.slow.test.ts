import assert from 'node:assert/strict';
import { it } from 'node:test';
import { DIALECTS, startWork } from '../admission/support.js';
import { openGate } from '../fixtures/lab.js';
import { until } from '../support/harness.js';
import { newProject } from './projects.js';
import { describeReleases } from './releases.js';

await describeReleases("a client under overload of today's server", (release) => {
  const startClients = (test) => newProject(test, release).startRemote('load-client.js');

  it('has the calls that would be late refused as not executed', async (test) => {
    const { server, cells, addresses, returned } = await startWork(test, { mount: true });
    const clients = await startClients(test);
    const endings = await clients.request('burst', addresses.native, { timeoutMs: 1000 }, 1000, 1, 10);
    await returned();
    const shed = endings.filter((ending) => ending === 'OVERLOADED not-executed').length;
    assert(shed >= 750 && endings[0] === 1, `${shed} calls were shed`);
    assert(cells[1] <= 1000 - shed);
    assert.equal(server.stats().refusals.deadline, shed);
  });

  for (const dialect of DIALECTS) {
    it(`passes another client's backlog (${dialect})`, async (test) => {
      const { server, cells, addresses, join, block } = await startWork(test, { mount: true });
      const clients = await startClients(test);
      const burst = (count) => clients.request('burst', addresses[dialect], { dialect }, count, 2, 0);
      await block(await join(), 1);
      const backlog = burst(10_000);
      await until(() => server.stats().callsInFlight === 10_001);
      const one = burst(1);
      await until(() => server.stats().callsInFlight === 10_002);
      openGate(cells);
      const [place] = await one;
      assert(place < 200, `it ran as call ${place}`);
      assert.equal((await backlog).at(-1), 10_001);
    });
  }
});
