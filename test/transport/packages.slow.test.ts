import assert from 'node:assert/strict';
import { it } from 'node:test';
import { loadUws } from '../../lib/transport/websocket/packages.js';
import { without, withPackages } from '../support/packages.js';
import { runNode } from '../support/programs.js';

const [OFFICIAL, UNOFFICIAL] = ['uWebSockets.js', '@trufflesuite/uws-js-unofficial'];
const THROWS = "throw new Error('no binary for this platform')";
const NEEDS_UWS = { skip: (await loadUws()) === undefined && 'uWebSockets.js has no build for this Node' };
const LISTENS = /^result: ws:/m;

const listen = (test, packages, ...args) =>
  runNode(test, [...packages, 'test/transport/listens.ts', ...args]);

it('listens with ws alone, and has nothing to warn of', async (test) => {
  assert.match(await listen(test, without(UNOFFICIAL)), /^listening at \S+\nresult: ws:/);
});

it('listens with uWebSockets.js alone, past an official build that throws', NEEDS_UWS, async (test) => {
  const output = await listen(test, withPackages({ ws: null, [OFFICIAL]: THROWS }));
  assert.match(output, /uWebSockets.js serves/);
  assert.match(output, LISTENS);
});

it('listens with ws where uWebSockets.js throws on load, and logs why', async (test) => {
  const output = await listen(test, withPackages({ [OFFICIAL]: THROWS, [UNOFFICIAL]: THROWS }));
  assert.match(output, /uWebSockets.js fails to load: no binary for this platform/);
  assert.match(output, LISTENS);
});

it('says what to install, and what failed to load, if no package serves', async (test) => {
  const output = await listen(test, withPackages({ ws: null, [OFFICIAL]: THROWS, [UNOFFICIAL]: null }));
  assert.match(output, /failed: .*no binary for this platform.*npm install ws$/m);
});

it('shares a port among the workers of node:cluster', async (test) => {
  assert.match(await listen(test, [], 'cluster'), LISTENS);
});

it('says why uWebSockets.js alone cannot share it', NEEDS_UWS, async (test) => {
  assert.match(
    await listen(test, without('ws'), 'cluster'),
    /failed: .*EADDRINUSE.*node:cluster.*npm install ws/,
  );
});

it('outlives a thread that ends while it listens', async (test) => {
  assert.match(await listen(test, [], 'thread'), LISTENS);
});
