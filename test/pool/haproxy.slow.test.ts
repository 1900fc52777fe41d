import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { failsWith, inLanes, newClient, scratchFolder, until } from '../support/harness.js';
import { skipWithout } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { Desk, newFleet, range } from './support.js';

/** HAProxy inherits a socket that is already listening, so there is no port to guess and no start to wait for. */
async function startHaproxy(test, backends) {
  const config = join(scratchFolder(test), 'haproxy.cfg');
  const lines = [
    'global',
    '  nbthread 1',
    '  maxconn 100',
    'listen rpc',
    '  mode tcp',
    '  bind fd@3',
    '  balance roundrobin',
    ...['connect', 'client', 'server'].map((kind) => `  timeout ${kind} 60s`),
    ...backends.map((address, at) => `  server s${at} ${address}`),
  ];
  writeFileSync(config, `${lines.join('\n')}\n`);
  const door = createServer();
  await once(door.listen(0, '127.0.0.1'), 'listening');
  const { port } = door.address();
  const child = spawn('haproxy', ['-db', '-f', config], {
    stdio: ['ignore', 'ignore', 'inherit', door._handle.fd],
  });
  door.close();
  test.after(() => child.kill('SIGKILL'));
  return port;
}

/** The relays lie between HAProxy and the servers, where they show which one a connection has reached. */
async function startProxied(test, dialect) {
  const fleet = newFleet(test);
  const relays = {};
  for (const name of 'ab')
    relays[name] = await startRelay(test, await fleet.start(name, { listen: { dialect } }));
  const port = await startHaproxy(test, [relays.a.address, relays.b.address]);
  return { fleet, relays, port, desk: (await newClient(test, port, { dialect })).get(Desk) };
}

for (const dialect of ['native', 'classic']) {
  describe(`two ${dialect} servers behind HAProxy`, { skip: skipWithout('haproxy', 'haproxy') }, () => {
    it('fail the unanswered calls as unknown when a reconnect lands on the other', async (test) => {
      const { fleet, relays, desk } = await startProxied(test, dialect);
      assert.deepEqual([relays.a.connections, relays.b.connections], [1, 0]);
      relays.a.dropping.replies = true;
      // Half are over and have lost their replies, and half are still in their handlers.
      const ids = range(20);
      const failed = ids.map((id) =>
        failsWith(id % 2 === 0 ? desk.any(id) : desk.hold(id), 'SERVER_RESTARTED', 'unknown'),
      );
      await until(() => ids.every((id) => fleet.ran(id).length === 1));
      relays.a.cut();
      await Promise.all(failed);
      assert.equal(relays.b.connections, 1);
      fleet.gate.open();
      const answer = await desk.any(20);
      assert.deepEqual(range(21, fleet.ran), [...ids.map(() => ['a']), [answer]]);
    });

    it('run an idempotent call anew', async (test) => {
      const { fleet, relays, desk } = await startProxied(test, dialect);
      const reply = desk.holdAgain(1);
      await until(() => fleet.ran(1).length === 1);
      relays.a.cut();
      await until(() => fleet.ran(1).length === 2);
      assert.equal(relays.b.connections, 1);
      fleet.gate.open();
      assert.equal(await reply, fleet.ran(1)[1]);
    });

    it('run no call twice and give true outcomes, under load with repeated cuts', async (test) => {
      const { fleet, relays, port, desk } = await startProxied(test, dialect);
      const results = [];
      let answered = 0;
      let cutting = true;
      const cutOften = async () => {
        for (let cuts = 0; cuts < 30; cuts++) {
          const before = answered;
          await until(() => answered >= before + 100);
          // Another client shifts the rotation, so that some reconnects land on the same server.
          if (cuts % 3 === 0) await (await newClient(test, port, { dialect })).close();
          for (const relay of Object.values(relays)) relay.cut();
        }
      };
      await Promise.all([
        inLanes(
          32,
          () => cutting,
          async (id) => {
            results[id] = await desk.keyed(id % 7, id).then(
              (name) => (answered++, { name }),
              (error) => ({ error }),
            );
          },
        ),
        cutOften().finally(() => (cutting = false)),
      ]);
      await Promise.all(Object.values(fleet.servers).map((server) => server.close({ timeoutMs: 200 })));
      for (const [id, { name, error }] of results.entries()) {
        const ran = fleet.ran(id);
        if (error === undefined) assert.deepEqual(ran, [name]);
        else if (error.outcome === 'not-executed') assert.deepEqual(ran, []);
        else assert(error.outcome === 'unknown' && ran.length <= 1, `${error.message}: it ran on ${ran}`);
      }
      const lost = results.filter(
        ({ error }, id) => error?.code === 'SERVER_RESTARTED' && fleet.ran(id).length > 0,
      );
      assert(lost.length > 0, 'no call that had run met the other server');
      test.diagnostic(`${results.length} calls, of which ${lost.length} ran and lost their replies`);
    });
  });
}
