import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import handlers from '../fixtures/lab-handlers.js';
import { Lab, newCells, openGate } from '../fixtures/lab.js';
import { startProxy } from '../known-faults/proxy.js';
import { newClient, newServer, until } from '../support/harness.js';
import { skipOf, WAYS } from './ways.js';

// Each transfer takes five ping intervals at least, and one WebSocket message of the largest size takes more than three.
const PING_INTERVAL_MS = 100;
const STEP_MS = 10;
const STEP_BYTES = 7000;
const PAYLOAD_BYTES = 350_000;

/** Takes bytes at once, as a kernel's buffers do, and passes them on slowly. */
function trickle(from, to) {
  let held = Buffer.alloc(0);
  from.on('data', (bytes) => (held = Buffer.concat([held, bytes])));
  const timer = setInterval(() => {
    if (held.length > 0) to.write(held.subarray(0, STEP_BYTES));
    held = held.subarray(STEP_BYTES);
  }, STEP_MS);
  from.on('close', () => (clearInterval(timer), to.destroy()));
}

async function start(test, way, limits) {
  const [server, cells] = [newServer(test, { limits }), newCells()];
  server.bind(Lab, handlers({ data: cells }));
  const { address, options } = await WAYS[way](test, server);
  const [host] = /127\.0\.0\.1:\d+/.exec(address);
  const proxy = await startProxy(test, host, (near, far) => (trickle(near, far), trickle(far, near)));
  const client = await newClient(test, address.replace(host, proxy.address), {
    ...options,
    pingIntervalMs: PING_INTERVAL_MS,
    timeoutMs: 30_000,
  });
  return { server, cells, lab: client.get(Lab) };
}

describe('a slow link with a short ping interval', { concurrency: true }, () => {
  for (const way of ['tcp', 'tls', 'ws', 'an accepted WebSocket']) {
    it(`carries a large request and its reply over ${way}`, { skip: skipOf(way) }, async (test) => {
      const { lab } = await start(test, way);
      assert.equal((await lab.echo(new Uint8Array(PAYLOAD_BYTES))).length, PAYLOAD_BYTES);
    });
  }

  it('carries a frame for longer than frameTimeoutMs', async (test) => {
    const { lab } = await start(test, 'tcp', { frameTimeoutMs: 400 });
    assert.equal((await lab.echo(new Uint8Array(2 * PAYLOAD_BYTES))).length, 2 * PAYLOAD_BYTES);
  });

  it('carries many small requests that get no reply yet', async (test) => {
    const { lab, cells } = await start(test, 'ws');
    const calls = Array.from({ length: PAYLOAD_BYTES / 50 }, () => lab.hold(1));
    await until(() => cells[1] === calls.length);
    openGate(cells);
    assert.equal((await Promise.all(calls)).at(-1), calls.length);
  });
});
