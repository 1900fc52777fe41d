import assert from 'node:assert/strict';
import { it } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { Redialer } from '../../lib/client/redialer.js';
import { nodeClock } from '../../lib/transport/node-clock.js';

const CLIENTS = 400;
const ATTEMPTS = 14;

/** How long a client waits after each refused attempt. Its randomness is the real one, and its timers are not. */
async function backOffs() {
  let latest;
  const clock = {
    now: () => 0,
    random: () => nodeClock.random(),
    after: (delayMs, ring) => (latest = { delayMs, ring, cancel() {} }),
  };
  const redialer = new Redialer(() => Promise.reject(new Error('refused')), clock, 10_000, { onDown() {} });
  const delays = [];
  for (redialer.open(); delays.length < ATTEMPTS; latest.ring()) {
    await turn();
    delays.push(latest.delayMs);
  }
  redialer.stop();
  return delays;
}

it('spreads out the clients that lost their server together, at every attempt', async () => {
  const clients = await Promise.all(Array.from({ length: CLIENTS }, backOffs));
  const longest = [];
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const delays = clients.map((each) => each[attempt]);
    longest.push(Math.max(...delays));
    const tenths = Array(11).fill(0);
    for (const delay of delays) tenths[Math.floor((10 * delay) / longest[attempt])]++;
    // An even spread puts 40 in each tenth, and 100 is ten standard deviations more.
    assert(Math.max(...tenths) < CLIENTS / 4, `attempt ${attempt} is bunched: ${tenths}`);
  }
  assert(longest.at(-1) > 100 * longest[0], `it does not back off: ${longest}`);
  assert(longest.at(-1) < 2 * longest.at(-3), `it backs off without end: ${longest}`);
});
