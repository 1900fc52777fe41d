import assert from 'node:assert/strict';
import { it } from 'node:test';
import { closeShared, configureShared, getShared, method, service, t } from '../../lib/index.js';
import { failsWith } from '../support/harness.js';
import { Ledger } from './ledger.js';
import { started, startRestartable } from './rig.js';

const Plain = service('test.Plain', { ping: method([], t.void) });

it("a shared client's stateful calls outlast the default wait for a connection, but not a chosen one", async (test) => {
  const rig = await startRestartable(test);
  test.after(closeShared);
  for (const contract of [Ledger, Plain]) configureShared(contract, rig.relay.address);
  const ledger = getShared(Ledger);
  await ledger.add('a', 1);
  rig.relay.dropping.replies = true;
  const committed = started(ledger.add('a', 10));
  await rig.answered(2);
  rig.relay.refusing = true;
  rig.relay.cut();
  const unsent = started(ledger.add('a', 100));
  await assert.rejects(getShared(Plain).ping(), { code: 'UNAVAILABLE' });
  await rig.restart();
  assert.deepEqual(await Promise.all([committed, unsent]), [11, 111]);

  await closeShared();
  configureShared(Ledger, rig.relay.address, { reconnectTimeoutMs: 5000 });
  await ledger.add('a', 1);
  rig.relay.dropping.replies = true;
  const interrupted = started(ledger.add('a', 1));
  await rig.answered(4);
  rig.relay.refusing = true;
  rig.relay.cut();
  await failsWith(interrupted, 'UNAVAILABLE', 'unknown');
});
