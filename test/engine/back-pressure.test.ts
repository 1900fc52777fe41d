import assert from 'node:assert/strict';
import { connect as connectSocket } from 'node:net';
import { it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { Lab, openGate } from '../fixtures/lab.js';
import { failsWith, gate, newClient, serve, until } from '../support/harness.js';
import { startLab, startLabServer } from '../support/lab.js';

const MEBIBYTE = 1024 * 1024;

it('makes a fast sender wait for a slow shard, and loses nothing', async (test) => {
  const { lab, cells, server, address } = await startLab(test, 'mount');
  const blocked = lab.block(1);
  const calls = Array.from({ length: 400 }, (_, n) => lab.echo(new Uint8Array(MEBIBYTE / 4).fill(n)));
  await until(() => server.stats().callsInFlight > 30);
  // Long enough for the client to find itself stuck and ask for credit, several times.
  await new Promise((resolve) => setTimeout(resolve, 300));
  assert(
    server.stats().callsInFlight < 80,
    `${server.stats().callsInFlight} calls of 256 KiB reached the server`,
  );
  await newClient(test, address);
  openGate(cells);
  await blocked;
  (await Promise.all(calls)).forEach((bytes, n) => assert.equal(bytes[1000], n & 0xff));
});

it('starts no more calls for a client that does not read its replies', async (test) => {
  const { server, address } = await startLabServer(test, 'bind');
  let socket;
  const open = () => (socket = connectSocket(Number(address.split(':')[1]), '127.0.0.1'));
  const lab = (await newClient(test, open)).get(Lab);
  await lab.zeros(MEBIBYTE);
  socket.pause();
  const calls = Array.from({ length: 200 }, () => lab.zeros(MEBIBYTE).then((bytes) => bytes.length));
  await until(() => server.stats().calls + server.stats().callsInFlight === 201);
  assert.equal(await (await newClient(test, address)).get(Lab).inc(1), 2);
  assert(server.stats().replyWindow.keptBytes < 32 * MEBIBYTE);
  socket.resume();
  assert.deepEqual(new Set(await Promise.all(calls)), new Set([MEBIBYTE]));
});

it('lets a release through behind more waiters than there is credit for', async (test) => {
  const Latch = service('Latch', { wait: method([], t.void), release: method([], t.i32) });
  const latch = gate();
  let waiters = 0;
  const handlers = { wait: () => (waiters++, latch), release: () => (latch.open(), waiters) };
  const { stub } = await serve(test, Latch, handlers);
  const waits = Array.from({ length: 40_000 }, () => stub.wait());
  assert.equal(await stub.release(), 40_000);
  await Promise.all(waits);
});

it('sheds the calls past a limit as not executed', async (test) => {
  const { lab, cells } = await startLab(test, 'bind', { server: { limits: { maxCallsInFlight: 3 } } });
  const held = [lab.hold(1), lab.hold(1), lab.hold(1)];
  await failsWith(lab.hold(1), 'OVERLOADED', 'not-executed', /maxCallsInFlight/);
  openGate(cells);
  assert.deepEqual([await Promise.all(held), cells[1]], [[1, 2, 3], 3]);
});
