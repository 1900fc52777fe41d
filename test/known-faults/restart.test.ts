import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Lab, openGate } from '../fixtures/lab.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { PLACES, startLabServer } from '../support/lab.js';
import { startProxy } from './proxy.js';

for (const place of PLACES) {
  it(`on ${place} settles its calls and goes on when a proxy hides that the server has restarted`, async (test) => {
    const { server, cells, address } = await startLabServer(test, place);
    const proxy = await startProxy(test, address, (client, upstream) => {
      client.on('data', (bytes) => upstream.write(bytes));
      upstream.on('data', (bytes) => client.write(bytes));
    });
    const lab = (await newClient(test, proxy.address, { pingIntervalMs: 250 })).get(Lab);
    const started = failsWith(lab.hold(1), 'SERVER_RESTARTED', 'unknown');
    await until(() => cells[1] === 1);

    // The client's connection stays open, and leads nowhere.
    proxy.target = undefined;
    for (const upstream of proxy.upstreams) upstream.destroy();
    openGate(cells);
    await server.close({ timeoutMs: 200 });
    await until(() => proxy.refused >= 2);
    const unsent = lab.count(2).catch((error) => error.outcome);
    proxy.target = (await startLabServer(test, place, {}, cells)).address;

    await started;
    assert.equal(await lab.count(3), 1);
    assert.deepEqual([await unsent, cells[1], cells[2]], [1, 1, 1]);
  });
}
