/** Runs the handlers in the guide to databases, on shards and against PostgreSQL. */
import assert from 'node:assert/strict';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { freePort } from '../../examples/cluster/etcd.js';
import { scratchFolder, until } from '../support/harness.js';
import { holdLocks, newPostgres, NO_POSTGRES, sql } from '../support/postgres.js';
import { ROOT, runNode, startNode } from '../support/programs.js';
import { read, sampleOf, tokensOf } from './pages.js';

const client = (port: number): string => `
import { connect } from 'shardrpc';
import { Payments } from './contract.js';

const client = await connect(${port}, { connectTimeoutMs: 60_000 });
await client.get(Payments).record('ada', 250);
console.log(String(await client.get(Payments).total('ada')));
await client.close();
`;

it('records a payment once though its server dies before the reply', { skip: NO_POSTGRES }, async (test) => {
  const { url } = await newPostgres(test, {});
  await sql(url, tokensOf(read('docs/guides/databases.md'), 'code').find(({ lang }) => lang === 'sql').text);

  const [folder, port] = [scratchFolder(test), await freePort()];
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/shardrpc'), 'junction');
  symlinkSync(join(ROOT, 'node_modules/pg'), join(folder, 'node_modules/pg'), 'junction');
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type: 'module' }));
  writeFileSync(join(folder, 'client.ts'), client(port));
  for (const name of ['contract.ts', 'payments.ts', 'server.ts'])
    writeFileSync(join(folder, name), sampleOf('databases', name).replace('8888', `${port}`));
  const startServer = () => startNode(test, [join(folder, 'server.ts')], { DATABASE_URL: url });

  // Both servers' inserts wait for this lock, and the database runs the first although its server is gone.
  const lock = await holdLocks(test, url, 'LOCK TABLE payments');
  const first = startServer();
  const output = runNode(test, [join(folder, 'client.ts')]);
  await until(async () => (await lock.waiters()) === 1, 60_000);
  first.child.kill('SIGKILL');
  await first.exit;
  const second = startServer();
  await until(async () => (await lock.waiters()) === 2, 60_000);
  await lock.release();

  assert.equal(await output, '250\n');
  second.child.kill('SIGKILL');
  await second.exit;
  await lock.client.end();
});
