import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect as connectSocket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { Duplex, PassThrough } from 'node:stream';
import { it } from 'node:test';
import { connect } from '../../lib/index.js';
import { Lab } from '../fixtures/lab.js';
import { newClient, scratchFolder } from '../support/harness.js';
import { startLabServer } from '../support/lab.js';
import { startNode } from '../support/programs.js';

const works = async (test, address) =>
  assert.equal(await (await newClient(test, address)).get(Lab).inc(1), 2);
const hasIPv6 = Object.values(networkInterfaces()).some((list) =>
  list.some(({ address }) => address === '::1'),
);

it('takes every form of a TCP address, and listens on loopback for a bare port', async (test) => {
  const { address } = await startLabServer(test, 'bind');
  const [host, port] = address.split(':');
  assert.equal(host, '127.0.0.1');
  for (const form of [Number(port), port, address, `localhost:${port}`, `tcp://${address}`])
    await works(test, form);
});

it('listens on IPv6', { skip: !hasIPv6 && 'this machine has no ::1' }, async (test) => {
  const { server } = await startLabServer(test, 'bind');
  const { address } = await server.listen('[::1]:0');
  assert.match(address, /^\[::1\]:\d+$/);
  await works(test, address);
});

it('connects through a function that opens any duplex stream', async (test) => {
  const { address } = await startLabServer(test, 'bind');
  await works(test, async () => {
    const socket = connectSocket(Number(address.split(':')[1]), '127.0.0.1');
    const [readable, writable] = [socket.pipe(new PassThrough()), new PassThrough()];
    writable.pipe(socket).on('error', (error) => readable.destroy(error));
    return Duplex.from({ readable, writable });
  });
});

it('says what an address looks like', async () => {
  for (const bad of ['', 'host', 'ftp://host:80', 'unix:', '::1:80', 1.5, -1]) {
    await assert.rejects(connect(bad), /is not an address\. Use a port/);
  }
  await assert.rejects(connect(70_000), /over 65535/);
  await assert.rejects(connect(`unix:/${'x'.repeat(200)}`), /at most 10\d bytes/);
});

it('rejects a second listen on a port', async (test) => {
  const { server, address } = await startLabServer(test, 'bind');
  await assert.rejects(server.listen(address), { code: 'EADDRINUSE' });
  await works(test, address);
});

it('replaces a stale Unix socket, but neither a live one nor another file', async (test) => {
  const path = join(scratchFolder(test), 'a b.sock');
  const source = `require('net').createServer().listen(process.argv[1], () => console.log('up'))`;
  const owner = startNode(test, ['--input-type=commonjs', '-e', source, path]);
  await owner.says(/up/);
  const { server } = await startLabServer(test, 'bind');
  await assert.rejects(server.listen(`unix:${path}`), { code: 'EADDRINUSE' });
  owner.child.kill('SIGKILL');
  await owner.exit;
  assert(existsSync(path));
  await works(test, (await server.listen(`unix:${path}`)).address);

  writeFileSync(`${path}.txt`, 'mine');
  await assert.rejects(server.listen(`unix:${path}.txt`), { code: 'EADDRINUSE' });
  assert.equal(readFileSync(`${path}.txt`, 'utf8'), 'mine');
  await server.close();
  assert(!existsSync(path));
});
