import assert from 'node:assert/strict';
import { join } from 'node:path';
import { it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { withOptions } from '../../lib/index.js';
import { describeReleases } from '../compatibility/releases.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { Ledger } from './ledger.js';
import { started, startRestartable } from './rig.js';

/** The release's main entry point, and the contract as that declares it. */
async function load({ folder }) {
  const rpc = await import(pathToFileURL(join(folder, 'dist/lib/index.js')).href);
  const { method, service, t } = rpc;
  const contract = service(Ledger.name, {
    add: method([t.string, t.i32], t.i32, { shardBy: 0 }),
    addAfterDeath: method([t.string], t.i32, { shardBy: 0 }),
  });
  return { rpc, contract };
}

await describeReleases('stateful calls', (release) => {
  it("of a released client outlast a shard's death, leave no record, and are in doubt after a restart", async (test) => {
    const { rpc, contract } = await load(release);
    const rig = await startRestartable(test);
    const client = await rpc.connect(rig.relay.address);
    test.after(() => client.close());
    const ledger = client.get(contract);
    assert.equal(await ledger.addAfterDeath('a'), 1);
    rig.relay.dropping.replies = true;
    const add = started(ledger.add('a', 1));
    await until(() => rig.server.stats().store.committedCalls === 2);
    await until(async () => (await rig.store.recordRows()) === 0);
    await rig.restart();
    await assert.rejects(add, { code: 'SERVER_RESTARTED', outcome: 'unknown' });
    assert.equal(await ledger.add('a', 0), 2);
  });

  it('are not sent again to a released server, which is given no idempotencyKey either', async (test) => {
    const { rpc, contract } = await load(release);
    const rig = await startRestartable(test);
    const ledger = (await newClient(test, rig.relay.address)).get(Ledger);
    const old = rpc.createServer();
    test.after(() => old.close({ timeoutMs: 200 }));
    let runs = 0;
    old.bind(contract, { add: () => ++runs, addAfterDeath: () => ++runs });
    const { address } = await old.listen(0);
    rig.relay.dropping.replies = true;
    const add = started(ledger.add('a', 1));
    await rig.answered(1);
    rig.relay.target = address;
    rig.relay.cut();
    await failsWith(add, 'SERVER_RESTARTED', 'unknown', /does not have the store/);
    const tag = (call, next) => ((call.metadata.tag = 'yes'), next());
    const others = [
      await newClient(test, [address]),
      await newClient(test, address, { interceptors: [tag] }),
    ];
    for (const stub of [ledger, ...others.map((client) => client.get(Ledger))]) {
      const keyed = withOptions(stub, { idempotencyKey: 'once' });
      await failsWith(keyed.add('a', 1), 'BAD_ARGUMENTS', 'not-executed', /too old/);
    }
    assert.equal(await ledger.add('a', 1), 1);
  });
});
