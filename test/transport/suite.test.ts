import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { describe, it } from 'node:test';
import { release, withOptions } from '../../lib/index.js';
import handlers from '../fixtures/lab-handlers.js';
import { Lab, newCells, openGate, QuotaError, REASONS } from '../fixtures/lab.js';
import { identity } from '../support/certificates.js';
import { failsWith, inLanes, newClient, newServer, until } from '../support/harness.js';
import { startNode } from '../support/programs.js';
import { quickOrFull } from '../support/scale.js';
import { Parcels, parcels, range } from './parcels.js';
import { skipOf, WAYS, waysAmong } from './ways.js';

const KIBIBYTE = 1024;
const MEBIBYTE = 1024 * KIBIBYTE;
// Around a joined frame, a TLS record, the lengths of a WebSocket frame, and a message.
const SIZES = [0, 1, 125, 4096, 16 * KIBIBYTE, 65_535, 256 * KIBIBYTE - 64, 256 * KIBIBYTE, 3 * MEBIBYTE + 1];

async function start(test, way, percent) {
  const server = newServer(test, { lossy: { percent, seed: 1 } });
  const cells = newCells();
  server.bind(Lab, handlers({ data: cells }));
  server.bind(Parcels, parcels);
  const { address, options } = await WAYS[way](test, server);
  const client = await newClient(test, address, { ...options, lossy: { percent, seed: 2 } });
  return { server, cells, client, address, options, lab: client.get(Lab), stub: client.get(Parcels) };
}

const holdsNoReferences = (side) => Object.values(side.stats().references).every((count) => count === 0);

for (const way of waysAmong(Object.keys(WAYS))) {
  // The other ways share the code that cuts a stream with tcp, or that cuts a WebSocket with ws.
  for (const percent of quickOrFull(way === 'tcp' || way === 'ws' ? [0, 5] : [0], [0, 5])) {
    describe(`over ${way}, ${percent === 0 ? 'clean' : 'lossy'}`, { skip: skipOf(way) }, () => {
      it('carries calls of every size, alone and together', async (test) => {
        const { lab } = await start(test, way, percent);
        const echo = async (size) => {
          const bytes = randomBytes(size);
          assert(bytes.equals(await lab.echo(bytes)), `${size} bytes came back changed`);
        };
        for (const size of SIZES) await echo(size);
        await Promise.all(SIZES.map(echo));
        if (percent === 0 && way === 'ws') await echo(16 * MEBIBYTE - KIBIBYTE);
        await failsWith(lab.echo(new Uint8Array(16 * MEBIBYTE)), 'TOO_LARGE', 'not-executed');
      });

      it('carries errors, references, callbacks and streams', async (test) => {
        const { lab, stub, server, client } = await start(test, way, percent);
        await assert.rejects(lab.fail('listed'), (error) => error instanceof QuotaError && error.limit === 7);
        const tally = await stub.tally();
        for (let n = 1; n <= 20; n++) assert.equal(await tally.add(1), n);
        release(tally);

        const visited = [];
        assert.equal(await stub.each(30, (n) => visited.push(n)), 465);
        const items = [];
        for await (const item of stub.range(2000)) items.push(item);
        assert.deepEqual([visited, items], [[...Array(30).keys()], [...Array(2000).keys()]]);
        assert.equal(await stub.sum(range(2000)), 1_999_000);
        await client.close();
        assert(holdsNoReferences(client));
        // A goodbye that is lost leaves the client session to its lease.
        if (percent === 0) await until(() => holdsNoReferences(server) && server.stats().connections === 0);
      });

      it('cancels a running handler', async (test) => {
        const { lab, cells } = await start(test, way, percent);
        const controller = new AbortController();
        const call = withOptions(lab, { signal: controller.signal }).awaitAbort(1);
        await until(() => REASONS[cells[1]] === 'running');
        controller.abort();
        await failsWith(call, 'CANCELLED', 'unknown');
        await until(() => REASONS[cells[1]] === 'CANCELLED');
      });

      it('runs each call once, in order', async (test) => {
        const { lab, cells, server } = await start(test, way, percent);
        const more = (n) => n < 500 || (percent > 0 && server.stats().reconnections < 5);
        const calls = await inLanes(8, more, async (n) => assert.equal(await lab.count(1), n + 1));
        assert.equal(cells[1], calls);
        if (percent === 0) assert.equal(server.stats().reconnections, 0);
      });
    });
  }

  describe(`over ${way}, at the end`, { skip: skipOf(way) }, () => {
    it('delivers the replies of the calls it has begun, large ones too', async (test) => {
      const { lab, cells, server, client } = await start(test, way, 0);
      const begun = lab.hold(1);
      const large = Array.from({ length: 12 }, () => lab.zeros(MEBIBYTE));
      await until(() => server.stats().calls + server.stats().callsInFlight === 13);
      const closed = server.close();
      const refused = failsWith(lab.count(2), 'CANCELLED', 'not-executed');
      await until(() => server.stats().refused === 1);
      openGate(cells);
      assert.equal(await begun, 1);
      for (const bytes of await Promise.all(large)) assert.equal(bytes.length, MEBIBYTE);
      await closed;
      await client.close();
      await refused;
      assert.deepEqual([cells[2], server.stats().connections, server.stats().sessions], [0, 0, 0]);
    });

    if (way.startsWith('an accepted')) return;
    it('keeps a process alive for a call, and not for an idle client or a closed server', async (test) => {
      const { address, options, cells } = await start(test, way, 0);
      const own = way === 'unix' ? `${address}2` : `${way}://127.0.0.1:0`;
      const tls = options && identity('server');
      const program = startNode(test, [
        'test/transport/exits.ts',
        JSON.stringify({ address, options, own, tls }),
      ]);
      await until(() => cells[1] === 1 || program.ended, 120_000);
      openGate(cells);
      assert.equal(await program.exit, 0, program.stderr);
      assert.match(program.stdout, /^2\n1\n$/m);
    });
  });
}
