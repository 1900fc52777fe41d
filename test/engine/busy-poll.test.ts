import assert from 'node:assert/strict';
import { it } from 'node:test';
import { BusyPoll } from '../../lib/server/busy-poll.js';

function rig(longestMs = 0.4) {
  const clock = { time: 1000, now: () => clock.time };
  const shard = {
    load: 0,
    hasNews: false,
    attentive: false,
    drained: 0,
    attend: (attentive) => (shard.attentive = attentive),
    drain: () => ((shard.hasNews = false), shard.drained++),
  };
  const poll = new BusyPoll(clock, longestMs);
  /** Turns with work, this far apart. Returns whether it polls after the last. */
  const work = (gapMs, turns = 20) => {
    let polling;
    for (let n = 0; n < turns; n++) {
      clock.time += gapMs;
      poll.resumed();
      polling = poll.goesOn([shard]);
    }
    return polling;
  };
  return { clock, shard, poll, work };
}

it('polls only while pauses have been short', () => {
  const { work } = rig();
  assert.deepEqual([work(1), work(0.05), work(1)], [false, true, false]);
});

it('polls through longer pauses for larger batches, up to its limit', () => {
  const { work, shard } = rig();
  shard.load = 1;
  assert.equal(work(0.3), false);
  shard.load = 1000;
  assert.deepEqual([work(0.3), work(0.5)], [true, false]);
});

it('stops when a pause grows long, and takes a reply that came without a wake-up', () => {
  const { work, clock, poll, shard } = rig();
  work(0.05);
  assert(shard.attentive);
  clock.time += 0.1;
  shard.hasNews = true;
  assert.deepEqual([poll.goesOn([shard]), shard.attentive, shard.drained], [false, false, 1]);
});

it('never polls when it is turned off', () => {
  assert.equal(rig(0).work(0), false);
});
