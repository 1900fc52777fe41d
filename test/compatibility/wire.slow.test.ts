import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../support/programs.js';
import { newProject, poll, PROGRAMS, Project } from './projects.js';
import { bothWays, describeReleases } from './releases.js';

const scenarios = await import(pathToFileURL(join(PROGRAMS, 'scenarios.js')).href);

// By its path, because under the condition `browser` the name `ws` leads to a module that only throws.
const webSocketModule = new URL('wrapper.mjs', pathToFileURL(createRequire(join(ROOT, '/')).resolve('ws')))
  .href;

const PLACES = ['bound', 'mounted'];
const LOSSY = { RPC_LOSSY: '5' };
const BOUNDED = { timeout: 150_000 };

/** For each kind of client: its scenarios, and how to start it against a server's addresses. */
const CLIENTS = {
  'the Node client': {
    group: 'native',
    start: (project, { tcp }, env) => project.startRemote('client.js', { address: tcp }, { env }),
  },
  'the Node client over ws://': {
    group: 'native',
    start: (project, { ws }, env) => project.startRemote('client.js', { address: ws }, { env }),
  },
  'the browser export': {
    group: 'native',
    start: (project, { ws }, env) =>
      project.startRemote(
        'client.js',
        { address: ws, webSocketModule, options: { lossy: Number(env.RPC_LOSSY ?? 0) } },
        { flags: ['--conditions=browser'] },
      ),
  },
  'the classic client': {
    group: 'classic',
    start: (project, { classic }, env) =>
      project.startRemote('client.js', { address: classic, options: { dialect: 'classic' } }, { env }),
  },
};

function describeClient(kind, clientVersion, serverVersion, env) {
  const { group, start } = CLIENTS[kind];
  const isLossy = env === LOSSY;
  const title = `${kind} of ${clientVersion.name} with the server of ${serverVersion.name}`;

  describe(isLossy ? `${title}, under RPC_LOSSY` : title, () => {
    let projects, server, client;
    before(async () => {
      projects = [new Project(serverVersion), new Project(clientVersion)];
      server = await projects[0].startRemote('server.js', {}, { env });
      client = await start(projects[1], server.addresses, env);
    });
    after(() => Promise.all(projects.map((project) => project.remove())));

    for (const each of group === 'native' && !isLossy ? [group, 'steady'] : [group]) {
      for (const scenario of Object.keys(scenarios[each])) {
        it(`${scenario}, bound and on shards`, BOUNDED, async () => {
          await Promise.all(PLACES.map((place) => client.request('run', each, scenario, place)));
        });
      }
    }

    if (isLossy) {
      it('has reconnected, and answered requests that were sent again', BOUNDED, async () => {
        // The cuts are random, so the calls go on until one has had that effect.
        await poll(async () => {
          const { reconnections } = await client.request('stats');
          const { duplicates } = await server.request('stats');
          if (reconnections > 0 && duplicates.INPROGRESS + duplicates.DONE > 0) return true;
          await client.request('run', group, 'runs each call once, in order', 'mounted');
          return false;
        });
      });
    } else {
      it('has kept its connection', async () =>
        assert.equal((await client.request('stats')).reconnections, 0));
    }

    it('leaves no reference or call behind, and lets both processes end', BOUNDED, async () => {
      for (const side of [client, server]) {
        await poll(async () => {
          const { references, callsInFlight } = await side.request('stats');
          return references.exported + references.imported + callsInFlight === 0;
        });
      }
      await client.stop();
      await server.stop();
    });
  });
}

await describeReleases('the wire', (release) => {
  for (const [clientVersion, serverVersion] of bothWays(release)) {
    for (const kind of Object.keys(CLIENTS)) {
      for (const env of [{}, LOSSY]) describeClient(kind, clientVersion, serverVersion, env);
    }

    it(`keeps a client of ${clientVersion.name} when its server is replaced by ${serverVersion.name}`, async (test) => {
      const project = newProject(test, clientVersion);
      const first = await project.startRemote('server.js');
      const address = first.addresses.tcp;
      const client = await project.startRemote('client.js', { address });
      const hanging = client.request('call', 'mounted', 'hang', 'key');
      await client.request('call', 'mounted', 'waitFor', 'key', 'started');
      await first.kill();
      await newProject(test, serverVersion).startRemote('server.js', { address });
      assert.deepEqual(await hanging, { code: 'SERVER_RESTARTED', outcome: 'unknown' });
      assert.equal(await client.request('call', 'mounted', 'append', 'key', 7), 1);
    });

    it(`lets the command line of ${clientVersion.name} list and call a server of ${serverVersion.name}`, async (test) => {
      const { addresses } = await newProject(test, serverVersion).startRemote('server.js');
      const project = newProject(test, clientVersion);
      const login = ['--credentials', '{"user": "ada", "password": "open"}'];
      const run = (...args) => project.run(project.command(...args, ...login));
      assert.match(await run('list', addresses.tcp), /compat\.Probe[^]*count\(.*\): stream<i32>/);
      const call = ['call', addresses.tcp, 'compat.Probe.move', 'key', '{"x": 1}', '--name', 'mounted'];
      assert.deepEqual(JSON.parse(await run(...call)), { x: 2 });
    });
  }
});
