import assert from 'node:assert/strict';
import { it } from 'node:test';
import { connect } from '../../lib/index.js';
import { openGate } from '../fixtures/lab.js';
import { failsWith, until } from '../support/harness.js';
import { PLACES, startLab, startLabServer } from '../support/lab.js';
import { runNode } from '../support/programs.js';

const PROGRAM = 'test/fixtures/exits.ts';

for (const place of PLACES) {
  it(`on ${place} stops accepting, and delivers the replies of the calls it has begun`, async (test) => {
    const { lab, cells, server, address } = await startLab(test, place, {
      client: { reconnectTimeoutMs: 0 },
    });
    const begun = lab.hold(1);
    await until(() => cells[1] === 1);
    const closed = server.close();
    await failsWith(lab.count(2), 'UNAVAILABLE', 'not-executed', /shutting down/);
    await failsWith(connect(address), 'UNAVAILABLE', 'not-executed');
    openGate(cells);
    assert.equal(await begun, 1);
    await closed;
    assert.deepEqual([cells[2], server.stats().connections, server.stats().sessions], [0, 0, 0]);
    await assert.rejects(server.listen(0), /closed/);
  });

  it(`on ${place} is over by its deadline although a handler never ends`, async (test) => {
    const { lab, cells, server } = await startLab(test, place);
    const stuck = failsWith(place === 'mount' ? lab.block(1) : lab.hold(1), 'UNAVAILABLE', 'unknown');
    await until(() => cells[1] === 1);
    await server.close({ timeoutMs: 50 });
    await stuck;
  });
}

it('lets the process exit after close, also with a client left open', async (test) => {
  assert.equal(await runNode(test, [PROGRAM, 'server']), '2\n');
});

it('lets the process exit when listen fails', async (test) => {
  const { address } = await startLabServer(test, 'bind');
  assert.equal(await runNode(test, [PROGRAM, 'failed listen', address]), 'EADDRINUSE\n');
});

it('keeps a process alive for an outstanding call, and not for an idle client', async (test) => {
  const { address, cells } = await startLabServer(test, 'bind');
  const output = runNode(test, [PROGRAM, 'client', address]);
  await until(() => cells[1] === 1);
  await new Promise((resolve) => setTimeout(resolve, 200));
  openGate(cells);
  assert.equal(await output, '1\n');
});
