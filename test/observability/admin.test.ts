import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { GATE, Lab, openGate } from '../fixtures/lab.js';
import { newServer, until } from '../support/harness.js';
import { startLab } from '../support/lab.js';
import { withPackages, without } from '../support/packages.js';
import { runNode } from '../support/programs.js';
import { get } from './support.js';

const probe = (url) => get(url).then(({ status, body }) => [status, body]);

it('is on loopback, alive at once, and ready when the server listens', async (test) => {
  const server = newServer(test);
  const { address } = await server.listenAdmin();
  assert.match(address, /^http:\/\/127\.0\.0\.1:\d+$/);
  assert.deepEqual(await probe(`${address}/healthz`), [200, 'ok\n']);
  assert.deepEqual(await probe(`${address}/readyz`), [503, 'starting\n']);
  await server.listen(0);
  assert.deepEqual(await probe(`${address}/readyz?verbose`), [200, 'ready\n']);
});

it('is not ready while draining, and stays up until the drain is over', async (test) => {
  const { server, lab, cells } = await startLab(test, 'bind');
  const { address } = await server.listenAdmin();
  const held = lab.hold(GATE + 1);
  await until(() => cells[GATE + 1] === 1);
  const closing = server.close({ timeoutMs: 60_000 });
  assert.deepEqual(await probe(`${address}/readyz`), [503, 'draining\n']);
  assert.deepEqual(await probe(`${address}/healthz`), [200, 'ok\n']);
  assert.match((await get(`${address}/metrics`)).body, /^shardrpc_calls_in_flight 1$/m);
  openGate(cells);
  await Promise.all([held, closing]);
  await assert.rejects(server.listenAdmin(), /closed/);
});

it('shows only its probes under a name that it was not given', async (test) => {
  const { address } = await newServer(test).listenAdmin(0, { hosts: ['RPC.test'] });
  const statusOf = async (path, host) => (await get(address + path, { headers: { host } })).status;
  for (const path of ['/', '/metrics', '/stats.json']) {
    for (const host of ['other.test', 'localhost.other.test:80', 'rpc.test.other.test'])
      assert.equal(await statusOf(path, host), 403);
    for (const host of ['localhost:1', '[::1]:1', 'rpc.TEST:1'])
      assert.equal(await statusOf(path, host), 200);
  }
  assert.equal(await statusOf('/healthz', 'other.test'), 200);
  assert.equal(await statusOf('/readyz', 'other.test'), 503);
  assert.equal((await get(`${address}/healthz`, { setHost: false })).status, 200);
});

it('refuses other paths, methods, addresses and options', async (test) => {
  const server = newServer(test);
  const { address } = await server.listenAdmin();
  assert.equal((await get(`${address}/%`)).status, 404);
  assert.equal((await get(address, { method: 'POST' })).status, 405);
  assert.equal((await get(address, { method: 'HEAD' })).body, '');
  await assert.rejects(server.listenAdmin(address), { code: 'EADDRINUSE' });
  await assert.rejects(server.listenAdmin('tls://127.0.0.1:0'), /plain HTTP/);
  await assert.rejects(server.listenAdmin(0, { hosts: ['rpc.test:80'] }), /without ports/);
  await assert.rejects(server.listenAdmin(0, { host: [] }), /host/);
});

it('does not start listening if the server closes meanwhile', async (test) => {
  const server = newServer(test);
  await Promise.all([assert.rejects(server.listenAdmin(), /closed/), server.close()]);
});

it('serves the metrics of the calls so far', async (test) => {
  const { server, lab } = await startLab(test, 'bind');
  const { address } = await server.listenAdmin();
  await lab.inc(1);
  const { headers, body } = await get(`${address}/metrics`);
  assert.match(headers['content-type'], /version=0\.0\.4/);
  assert(body.includes(`shardrpc_calls_total{object="${Lab.name}",method="test.Lab.inc"} 1\n`));
});

it('works without prom-client but for /metrics, and drops its connections at close', async (test) => {
  const program = `
    import { once } from 'node:events';
    import { connect } from 'node:net';
    import { createServer } from './build/lib/index.js';
    import { get } from './build/test/observability/support.js';
    const server = createServer();
    const { address } = await server.listenAdmin();
    const idle = connect(new URL(address).port, '127.0.0.1').on('error', () => {}).resume();
    await once(idle, 'connect');
    const metrics = await get(address + '/metrics');
    console.log(metrics.status, metrics.body.trim(), (await get(address)).status);
    await server.close();
    // One that is never closed does not hold the process either.
    await createServer().listenAdmin();`;
  const output = await runNode(test, [
    ...without('prom-client', '@prometheus-io/client'),
    '--input-type=module',
    '-e',
    program,
  ]);
  assert.match(output, /501.* npm install (prom-client|@prometheus-io.client) .*200/);
});

it('serves /metrics with @prometheus-io/client, the new name of prom-client', async (test) => {
  const renamed = `export { Registry } from '${pathToFileURL(createRequire(import.meta.url).resolve('prom-client'))}';`;
  const program = `import { createServer } from './build/lib/index.js';
    const { address } = await createServer().listenAdmin();
    console.log(await (await fetch(address + '/metrics')).text());`;
  const packages = withPackages({ 'prom-client': null, '@prometheus-io/client': renamed });
  assert.match(
    await runNode(test, [...packages, '--input-type=module', '-e', program]),
    /^shardrpc_sessions 0$/m,
  );
});
