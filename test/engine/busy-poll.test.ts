import assert from 'node:assert/strict';
import { it } from 'node:test';
import { ReplyPoll } from '../../lib/client/reply-poll.js';
import { BusyPoll } from '../../lib/server/busy-poll.js';

function rig(longestMs = 0.4) {
  const clock = { time: 1000, now: () => clock.time };
  const shard = {
    load: 0,
    lastStarted: 0,
    hasNews: false,
    attentive: false,
    drained: 0,
    setPolling: (attentive) => (shard.attentive = attentive),
    takeReplies: () => ((shard.hasNews = false), shard.drained++),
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

it('does not poll when short and long pauses take turns', () => {
  const { work } = rig();
  work(0.05);
  const polls = Array.from({ length: 20 }, (_, n) => work(n % 2 === 0 ? 1 : 0.05, 1));
  assert.deepEqual(polls.slice(10), Array(10).fill(false));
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

it('polls for a large batch only while its shard starts calls, and for a small one regardless', () => {
  /** Whether it still polls in each of the turns after some work. */
  const polls = (load, startsPerTurn) => {
    const { work, clock, poll, shard } = rig();
    shard.load = load;
    work(0.05);
    return startsPerTurn.map((starts) => {
      clock.time += 0.025;
      shard.lastStarted += starts;
      return poll.goesOn([shard]);
    });
  };
  assert.deepEqual(polls(100, [5, 5, 5]), [true, true, true]);
  assert.deepEqual(polls(100, [5, 5, 0]), [true, true, false]);
  assert.deepEqual(polls(100, [0]), [false]);
  assert.deepEqual(polls(4, [0, 0, 0]), [true, true, true]);
});

it('a client polls for the replies to a batch only while they come soon', () => {
  const deferred = [];
  const clock = { time: 1000, now: () => clock.time, defer: (task) => deferred.push(task) };
  const poll = new ReplyPoll(clock, 0.4);
  /** The turns, of 0.05 ms each, that it polls for in the last of 20 round trips. */
  const turnsFor = (calls, replyMs, chained = true) => {
    let turns;
    for (let trip = 0; trip < 20; trip++) {
      const due = clock.time + replyMs;
      if (!chained) poll.endTurn(false, calls);
      poll.endTurn(true, calls);
      for (turns = 0; deferred.length > 0 && clock.time + 0.05 < due; turns++) {
        clock.time += 0.05;
        deferred.pop()();
      }
      clock.time = due;
      poll.heard();
      deferred.pop()?.();
      assert.equal(deferred.length, 0);
    }
    return turns;
  };
  assert.deepEqual([turnsFor(4, 0.07), turnsFor(256, 0.22), turnsFor(256, 3)], [0, 4, 0]);
  // Calls made by a timer are no closed loop, however many are outstanding.
  assert.equal(turnsFor(256, 0.22, false), 0);
});

it('never polls when it is turned off', () => {
  assert.equal(rig(0).work(0), false);
});
